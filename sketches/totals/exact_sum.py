"""An exact sum of numbers."""

import math
from fractions import Fraction
from typing import Any, Self

import numpy as np

from ..base.sketch import Sketch
from ..core.estimate import Estimate
from ..core.wire import Reader, Writer
from ..hashing.batches import as_columns
from ..stats.bounds import tail_of
from .exact_numbers import read_sum, round_with_bounds, to_fraction, write_sum
from .sums import Sums
from .terms import as_numbers


class ExactSum(Sketch, kind=20):
    """Sums integers, decimals and floats exactly, so that their order makes no difference.

    A float counts as a short decimal if it is the nearest float to one. Short means below 10¹⁵,
    with at most 15 significant digits and 18 decimal places. Any other float counts at its exact
    binary value. A duration counts as its seconds. `None` and NaN are missing.

    >>> from beamsketch.sketches import ExactSum
    >>> paid = ExactSum()
    >>> paid.add_many([0.1, 0.2, None])
    >>> paid.total, paid.exact_total
    (0.3, Fraction(3, 10))
    """

    _PARAMETERS = ()

    def __init__(self) -> None:
        super().__init__()
        self._sum: Fraction | None = None  # None until there is an item.

    def add(self, item: Any) -> None:
        """Adds a number. An infinity raises a `SketchError`, and a non-number a `TypeError`."""
        if type(item) is int or (type(item) is float and math.isfinite(item)):
            self._buffer.append(item)
            if len(self._buffer) >= self._buffer_limit:
                self._flush()
        else:
            self._increase(to_fraction(item))

    def add_many(self, items: Any) -> None:
        """Adds any iterable, or a numpy, pandas, Polars or Arrow column. Raises as `add` does."""
        sums = Sums()
        sums.grow(1)
        for column in map(as_numbers, as_columns(items)):
            sums.add(np.broadcast_to(np.int64(0), len(column)), column)
        self._increase(sums.exact(0))

    @property
    def exact_total(self) -> Fraction:
        """Returns the sum, with nothing rounded. It is 0 if there are no items."""
        self._flush()
        return self._sum or Fraction()

    @property
    def total(self) -> int | float:
        """Returns the sum: an int if it is whole, and else the float nearest to `exact_total`."""
        return self.estimate().value

    def estimate(self, confidence: float = 0.95) -> Estimate:
        """Returns `total` with equal bounds, or between its neighbouring floats if it is rounded.

        A float is not rounded if it is the sum, or counts as the short decimal that the sum is.
        """
        tail_of(confidence)
        total = self.exact_total
        if total.denominator == 1:
            return Estimate(int(total), int(total), int(total), confidence)
        return Estimate(*round_with_bounds(total), confidence)

    def _increase(self, number: Fraction | None) -> None:
        if number is not None:
            self._sum = number if self._sum is None else self._sum + number

    def _merge(self, other: Self) -> None:
        self._increase(other._sum)

    def _is_empty(self) -> bool:
        return self._sum is None

    def _write(self, writer: Writer) -> None:
        write_sum(writer, self._sum)

    def _read(self, reader: Reader) -> None:
        self._sum = read_sum(reader)
