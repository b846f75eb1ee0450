"""Exact counts and sums, against `fractions`."""

import datetime as dt
import math
import pickle
import random
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from untrusted import sealed

from beamsketch import sketches as sk
from beamsketch.sketches.base.column_factory import RowError, load_column, unpack_column
from beamsketch.sketches.totals import exact_sum_column, sums, terms

ROWS = 400


def exact(item):
    """The documented rule, by way of `repr`."""
    if isinstance(item, float) and abs(item) < 1e15:
        _, digits, exponent = Decimal(repr(item)).normalize().as_tuple()
        if len(digits) <= 15 and exponent >= -18:
            return Fraction(repr(item))
    return Fraction(item)


def edge_floats():
    decades = [float(f"{digits}e{e}") for digits in (1, 10**15 - 1) for e in range(-36, 24)]
    floats = [*decades, *(2.0**e for e in range(-112, 66)), 5e-324, 1.7e308, 0.0]
    return [
        near for x in floats for near in (x, -x, math.nextafter(x, 0), math.nextafter(x, 2 * x))
    ]


def decimals(draw, kind):
    limits = (10 ** draw.randint(1, kind.precision) for _ in range(ROWS))
    return pa.array([Decimal(f"{draw.randrange(1 - n, n)}e-{kind.scale}") for n in limits], kind)


def each_row(make):
    return lambda draw: [make(draw) for _ in range(ROWS)]


COLUMNS = {
    "small": each_row(lambda draw: draw.randint(-5, 5)),
    "int64": each_row(lambda draw: draw.choice([-(2**63), 2**63 - 1, draw.getrandbits(55)])),
    "uint64": lambda draw: pa.array([draw.getrandbits(64) for _ in range(ROWS)], pa.uint64()),
    "huge": each_row(lambda draw: draw.randint(-1, 1) * 7 ** draw.randrange(500)),
    "prices": each_row(lambda draw: draw.randint(-(10**5), 10**5) / 100),
    "short": each_row(lambda draw: float(f"{draw.randint(-999, 999)}e{draw.randint(-20, 14)}")),
    "doubles": each_row(lambda draw: draw.gauss(0, 100)),
    "wide": each_row(lambda draw: draw.gauss(0, 1) * 10.0 ** draw.randint(-32, 18)),
    "extreme": each_row(lambda draw: math.ldexp(draw.uniform(-1, 1), draw.randint(-1074, 1024))),
    "ties": each_row(lambda draw: draw.choice([2.0**53, 1.0, 2.0, -1.0, 0.5, 2.0**-90, 0.1])),
    "edges": lambda draw: edge_floats(),
    "float32": lambda draw: pa.array([draw.random() for _ in range(ROWS)], pa.float32()),
    "cents": lambda draw: decimals(draw, pa.decimal128(12, 2)),
    "decimal128": lambda draw: decimals(draw, pa.decimal128(38, 20)),
    "decimal256": lambda draw: decimals(draw, pa.decimal256(76, 38)),
    "fine": lambda draw: decimals(draw, pa.decimal256(76, 70)),
    "padded": lambda draw: decimals(draw, pa.decimal128(12, 2)).cast(pa.decimal128(38, 25)),
    "mixed": each_row(lambda draw: draw.choice([1, 0.1, Decimal(0.1), Fraction(1, 8), 1e23])),  # noqa: RUF032
    "gaps": each_row(lambda draw: draw.choice([None, math.nan, draw.random(), 1e300, 0.25])),
}


def sketch_of(items):
    sketch = sk.ExactSum()
    sketch.add_many(items)
    return sketch


def table_of(empty, keys, items):
    table = sk.SketchTable(empty)
    table.add_many(keys, items)
    return table


def assert_sums(table, keys, items):
    totals, singles = dict.fromkeys(keys, Fraction()), {key: sk.ExactSum() for key in keys}
    for key, item in zip(keys, items, strict=True):
        if item is not None and item == item:
            totals[key] += exact(item)
            singles[key].add(exact(item))
    stored = table.to_arrow()["sketch"].to_pylist()
    for data, row in zip(stored, table.estimate().to_pylist(), strict=True):
        total, single = totals[row["key"]], singles[row["key"]]
        assert data == single.to_bytes() and sk.from_bytes(data).exact_total == total
        own = single.estimate()
        for value, lower, upper in (list(row.values())[1:], (own.value, own.lower, own.upper)):
            if abs(total) > 1.79e308:
                assert lower <= total <= upper
                continue
            assert value == (total if type(value) is int else float(total))
            is_held = total in (value, exact(value))
            assert lower == value == upper if is_held else lower < total < upper


@pytest.fixture
def small_batches(monkeypatch):
    monkeypatch.setattr(terms, "BATCH_ROWS", 150)
    monkeypatch.setattr(exact_sum_column, "_BATCH_GROUPS", 70)


@pytest.mark.parametrize("name", COLUMNS)
@pytest.mark.parametrize("groups", [1, 200])
def test_sums_are_exact_and_rounded_once(name, groups, small_batches):
    draw = random.Random(0)
    column = COLUMNS[name](draw)
    items = column.to_pylist() if isinstance(column, pa.Array) else column
    keys = [draw.randrange(groups) for _ in items]
    table = table_of(sk.ExactSum(), keys, column)
    assert_sums(table, keys, items)
    assert_sums(pickle.loads(pickle.dumps(table)), keys, items)
    whole = sum(exact(item) for item in items if item is not None and item == item)
    assert sketch_of(column).exact_total == whole


@pytest.mark.parametrize("additions", [2**29, 50])
def test_every_kind_of_number_merges_in_any_order(additions, monkeypatch):
    monkeypatch.setattr(sums, "_ADDITIONS_PER_CARRY", additions)
    draw, merged, keys, items = random.Random(1), sk.SketchTable(sk.ExactSum()), [], []
    for name in draw.sample(list(COLUMNS), len(COLUMNS)):
        column = COLUMNS[name](draw)[:150]
        keys += (own := [draw.randrange(400) for _ in range(150)])
        items += column.to_pylist() if isinstance(column, pa.Array) else column
        for part in table_of(sk.ExactSum(), own, column).split(2):
            merged.merge(part)
    assert_sums(merged, keys, items)
    stored = merged.to_arrow()["sketch"].combine_chunks()
    assert unpack_column(sk.ExactSum(), load_column(stored).pack()).to_bytes() == stored


def test_a_float_counts_the_same_alone_and_in_any_column():
    floats = edge_floats()
    table = table_of(sk.ExactSum(), range(len(floats)), np.array(floats))
    for at, sketch in table.items():
        alone = sk.ExactSum()
        alone.add(np.float64(floats[at]))
        assert sketch.exact_total == alone.exact_total == exact(floats[at])


@pytest.mark.parametrize(
    ("items", "total"),
    [
        ([], 0),
        ([0.1, 0.2], 0.3),
        ([0.5, Decimal("0.5")], 1),
        ([1e308, 1e308, 5e-324, -1e308, -1e308], 5e-324),
        ([10**400, 1], 10**400 + 1),
        ([10**400, 0.5], math.inf),
        (np.array([True, True, False]), 2),
        (pd.Series([1, None, 2], dtype="Int64"), 3),
        (pa.chunked_array([[0.1], [None, 0.2]]).dictionary_encode(), 0.3),
        (pa.array([9, 1, None, 2], pa.decimal128(5, 1))[1:], 3),
        (np.array([1500, "NaT"], "m8[ms]"), 1.5),
        (pa.array([dt.timedelta(milliseconds=100)] * 3), 0.3),
    ],
)
def test_a_total_is_an_int_if_it_is_whole(items, total):
    in_table = table_of(sk.ExactSum(), [0] * len(items), items)
    for sketch in (sketch_of(items), *dict(in_table.items()).values()):
        assert sketch.total == total and type(sketch.total) is type(total)


def test_items_that_cancel_are_not_forgotten():
    assert not sk.from_bytes(sketch_of([5, -5]).to_bytes()).is_empty


@pytest.mark.parametrize(
    ("bad", "error"),
    [
        (math.inf, sk.SketchError),
        (Decimal("-Infinity"), sk.SketchError),
        (Decimal("1e-999999999"), sk.SketchError),
        (Fraction(1, 3), sk.SketchError),
        ("1", TypeError),
        (dt.date(2026, 1, 5), TypeError),
    ],
)
def test_a_bad_number_changes_nothing(bad, error, small_batches):
    sketch, table, items = sketch_of([1]), table_of(sk.ExactSum(), [0], [1]), [*[1.0] * 500, bad]
    for add in (
        lambda: sketch.add(bad),
        lambda: sketch.add_many(items),
        lambda: table.add_many(range(501), items),
    ):
        with pytest.raises(error, match="ExactSum takes"):
            add()
    assert sketch.total == 1 and dict(table.items()) == {0: sketch}


@pytest.mark.parametrize("items", [[-12.34], [1 / 3, 0.1], [1e-300, 7]])
def test_a_column_reads_damaged_sums_as_a_single_sketch_does(items):
    body, draw, outcomes = sketch_of(items).to_bytes()[:-4], random.Random(0), set()
    for _ in range(150):
        at = draw.randrange(7, 13)
        data = sealed(body[:at] + bytes([draw.choice([0, 1, 2, 5, 9, 255])]) + body[at + 1 :])
        try:
            expected = sk.from_bytes(data)
        except sk.FormatError:
            outcomes.add("refused")
            with pytest.raises(RowError):
                load_column(pa.array([data]))
        else:
            outcomes.add("read")
            assert load_column(pa.array([data])).to_bytes()[0].as_py() == expected.to_bytes()
    assert len(outcomes) == 2


@pytest.mark.parametrize(
    "items",
    [
        ["a", None, 7, math.nan],
        np.array([1.0, np.nan, 2.0, np.nan]),
        pa.array(["a", None, "a", None], pa.string_view()),
        pa.array(["a", None, "a", None]).dictionary_encode(null_encoding="encode"),
        pd.Series(pd.to_datetime(["2026-01-05", None, "2026-01-06", None])),
    ],
)
def test_counts_leave_out_what_is_missing(items):
    sketch = sk.ExactCount()
    sketch.add_many(items)
    assert sketch.estimate() == sk.Estimate(2, 2, 2)
    answers = table_of(sk.ExactCount(), [0, 0, 0, 1], items).estimate()
    assert answers["estimate"].to_pylist() == answers["upper"].to_pylist() == [2, 0]


def test_a_count_stops_at_64_bits():
    table = table_of(sk.ExactCount(), ["a", "b"], [1, 2])
    for _ in range(62):
        table.merge(table)
    table.add_many(["a"], [1])
    for counts in (table, table["a"]):
        with pytest.raises(sk.WeightError, match="would pass"):
            counts.merge(counts)
    assert table.estimate()["estimate"].to_pylist() == [2**62 + 1, 2**62]
