"""An `Estimate` in arithmetic and comparisons, against its plain value."""

import datetime as dt
import math
import operator
import pickle
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

from beamsketch.sketches import KLL, Estimate

NAMES = "add sub mul truediv floordiv mod pow lt le gt ge eq ne"
BINARY = [divmod, *(getattr(operator, name) for name in NAMES.split())]
UNARY = [round, abs, operator.neg, operator.pos, math.floor, math.ceil, math.trunc, np.sqrt]


@pytest.mark.parametrize("operation", BINARY)
@pytest.mark.parametrize("value", [7, 2.5])
def test_operators_use_the_value_on_either_side(operation, value):
    estimate = Estimate(value, 0, 100)
    for other in (7, 2.5, True, np.int64(7), np.float32(2.5), np.float64(3)):
        for got, expected in [
            (operation(estimate, other), operation(value, other)),
            (operation(other, estimate), operation(other, value)),
        ]:
            assert got == expected and type(got) is type(expected)


@pytest.mark.parametrize("operation", [*UNARY, lambda number: round(number, 1)])
@pytest.mark.parametrize("value", [7, 2.56])
def test_rounding_and_signs_use_the_value(operation, value):
    got, expected = operation(Estimate(value, 0, 100)), operation(value)
    assert got == expected and type(got) is type(expected)


def test_sums_arrays_and_large_integers():
    a, b = Estimate(2**60 + 1, 0, math.inf), Estimate(4, 3, 5)
    assert sum([a, b]) == a + b == 2**60 + 5 and a > 2**60 and b < Decimal("4.1")
    assert Fraction(1, 3) * b == b * Fraction(1, 3) == Fraction(4, 3)
    for shares in (np.array([2, 6]) / b, pd.Series([2, 6]) / b):
        assert shares.dtype == float and shares.tolist() == [0.5, 1.5]
    assert (np.array([b, Estimate(4, 0, 9)]) == b).tolist() == [True, False]
    for refused in (lambda: b + "1", lambda: b < "1", lambda: [0] * b, lambda: b > None):
        with pytest.raises(TypeError):
            refused()


def test_two_estimates_compare_by_their_bounds_too():
    wide, narrow = Estimate(0, -5, 5), Estimate(0, -1, 1)
    assert wide != narrow and sorted([narrow, wide]) == [wide, narrow] and wide
    assert len({wide, narrow, pickle.loads(pickle.dumps(wide))}) == 2
    assert wide == 0 and hash(wide) == hash(0) and wide != "0"


def test_an_estimate_of_times_works_as_a_time():
    noon, hour, sketch = dt.datetime(2026, 1, 5, 12), dt.timedelta(hours=1), KLL()
    sketch.add(noon)
    median = sketch.quantile(0.5)
    assert noon - hour < median < noon + hour and median == noon
    assert median + hour == noon + hour and (noon + hour) - median == hour
    with pytest.raises(TypeError):
        assert median > 100
