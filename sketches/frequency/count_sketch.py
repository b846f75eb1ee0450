"""The Count Sketch (Charikar, Chen and Farach-Colton, 2002)."""

import math
from typing import Self

import numpy as np

from ..core.arrays import Array
from ..core.estimate import Estimate
from ..hashing.families import Polynomials
from ..hashing.items import DEFAULT_SEED
from ..stats.bounds import tail_of
from ..stats.median import copies_for, failure_allowed
from ..stats.sizing import check_error, round_up
from .counter_grid import GridSketch, smallest_grid


class CountSketch(GridSketch, kind=9):
    """Estimates any item's weight without bias, and also F2 and the size of a join.

    An item adds ± its weight to one counter in each row, and the answer is the median of the rows.
    Weights may be negative. A row's error is symmetric, with variance at most F2 / width, where F2
    is the sum of each item's squared weight. The bounds follow from that by Chebyshev's inequality
    and the median trick, so they hold for any data, and are wider than most data needs.

    `width` is at least 1, and `depth` from 1 to 1,024. `seed` picks the hash function, and is from
    0 to 2³² − 1. An argument out of range, or a size that would not fit in memory, raises a
    `ParameterError`.

    >>> from beamsketch.sketches import CountSketch
    >>> stock = CountSketch()
    >>> stock.add("nails", weight=10)
    >>> stock.add("nails", weight=-3)
    >>> stock.frequency("nails").value, stock.moment().value
    (7, 49.0)
    """

    def __init__(self, width: int = 4096, depth: int = 5, *, seed: int = DEFAULT_SEED) -> None:
        super().__init__(width, depth, seed)

    @classmethod
    def for_error(
        cls, epsilon: float, delta: float, *, seed: int = DEFAULT_SEED, proven: bool = False
    ) -> Self:
        """Returns the smallest sketch with frequencies within ε × √F2, except with probability δ.

        With `proven=True` it has the textbook's width of 3 / ε², and enough rows for their median
        to meet δ. Raises a `ParameterError` unless `epsilon` and `delta` are above 0 and below 1,
        or if no allowed size is enough.
        """
        epsilon, delta = check_error(epsilon, delta)
        if proven:  # By Chebyshev's inequality, a row this wide misses with chance 1/3 at most.
            return cls(round_up(3 / epsilon**2), copies_for(1 / 3, delta), seed=seed)
        shape = smallest_grid(lambda depth: _spread(depth, delta / 2) / epsilon**2, step=2)
        return cls(*shape, seed=seed)

    def moment(self, confidence: float = 0.95) -> Estimate:
        """Returns F2, the sum of each item's squared weight.

        The upper bound is infinite if the sketch is too narrow for this `confidence`. Raises a
        `ParameterError` unless `confidence` is above 0 and below 1.
        """
        self._flush()
        value, error = float(np.median(self._products(self))), self._product_error(confidence)
        upper = value / (1 - error) if error < 1 else math.inf
        return Estimate(value, value / (1 + error), upper, confidence)

    def join_size(self, other: Self, confidence: float = 0.95) -> Estimate:
        """Returns the sum over items of the weight here × the weight in `other`.

        That is the number of rows in a join of the two inputs on the item. Raises a `MergeError`
        unless `other` is a `CountSketch` of the same shape and seed. Raises a `ParameterError`
        unless `confidence` is above 0 and below 1.

        >>> from beamsketch.sketches import CountSketch
        >>> orders, visits = CountSketch(), CountSketch()
        >>> orders.add_many(["ann", "ann", "bo"])
        >>> visits.add_many(["ann", "ann", "ann", "cy"])
        >>> orders.join_size(visits).value
        6.0
        """
        self._check_matches(other, "join")
        self._flush()
        other._flush()
        self._warn_if_types_differ(other)
        value = float(np.median(self._products(other)))
        norms = math.sqrt(self._products(self).max() * other._products(other).max())
        error = self._product_error(confidence) * norms
        if not norms and self._may_cancel(confidence):
            error = math.inf
        return Estimate(value, value - error, value + error, confidence)

    def _products(self, other: Self) -> Array:
        """Returns each row's dot product, in floats, since int64 squares overflow near 3·10⁹."""
        cells, values = self._counters.nonzero()
        products = values.astype(np.float64) * other._counters.get(cells)
        sums = np.bincount(cells // self.width, products, self.depth)
        rows: Array = sums / 10 ** (self._decimals + other._decimals)
        return rows

    def _product_error(self, confidence: float) -> float:
        """Returns the error of a dot product, as a share of √(F2 here × F2 there).

        Since the signs are 4-wise independent, that share has a variance of at most 2 / width.
        """
        return math.sqrt(2 / self.width / failure_allowed(self.depth, 2 * tail_of(confidence)))

    def _may_cancel(self, confidence: float) -> bool:
        """Tells whether the sketch is so small that its items might cancel in every counter."""
        return self._product_error(confidence) >= 1

    def _signs(self, hashes: Array) -> Array:
        return Polynomials("signs", self.seed, self.depth, 4).signs(hashes)

    def _frequency_errors(self, largest_rows: Array, confidence: float) -> Array:
        """Returns the error of a frequency, for each sketch's largest sum of squares in a row.

        That sum stands in for F2, which errs on the wide side.
        """
        variances = largest_rows / self.width
        errors = np.floor(np.sqrt(variances * _spread(self.depth, tail_of(confidence))))
        return np.where((variances == 0) & self._may_cancel(confidence), np.inf, errors)

    def _frequencies(self, hashes: Array, confidence: float) -> list[Estimate]:
        largest = self._products(self).max(keepdims=True) * 100**self._decimals
        error = self._frequency_errors(largest, confidence).item()
        error = int(error) if math.isfinite(error) else error
        rows = np.sort(self._readings(hashes), axis=0)
        middles = zip(
            rows[(self.depth - 1) // 2].tolist(), rows[self.depth // 2].tolist(), strict=True
        )
        return [
            self._answer(
                low if low == high else (low + high) / 2, low - error, high + error, confidence
            )
            for low, high in middles
        ]


def _spread(depth: int, tail: float) -> float:
    """Returns s: the median passes √(s × a row's variance) on one side with chance ≤ `tail`."""
    return 1 / (2 * failure_allowed(depth, tail))
