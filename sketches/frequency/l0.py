"""Distinct counts under deletions: probabilistic counting over finite fields (Wang, 2023)."""

import math
from functools import cache
from typing import Self

import numpy as np

from ..core.arrays import MAX_EXPONENT, Array
from ..core.errors import check_integer
from ..core.estimate import Estimate
from ..core.wire import Reader, Writer, require
from ..hashing.batches import Batch, leading_zeros
from ..hashing.items import DEFAULT_SEED
from ..stats.bounds import count_with_hidden
from ..stats.sizing import check_error, meets_error, smallest
from .base import WeightedSketch
from .counters import Counters

_LEVELS = 40
_CHANCES = 2.0 ** -np.minimum(np.arange(1, _LEVELS + 1), _LEVELS - 1)  # The last takes the rest.
_LEAST_ROWS, _MOST_ROWS = 16, 2**20
_VARIANCE = 6 * math.log(2) / math.pi**2  # Relative variance × rows, as for `FlajoletMartin`.
_BIAS = 0.308  # The likeliest count is (1 + this / rows) × the truth, also as there.
_SAME_LEVEL = 1 / 3  # The chance that two items pick one level.
_BISECTION_STEPS = 60


@cache
def _primes() -> Array:
    """Returns the 3,030 primes between 2¹⁵ and 2¹⁶, largest first, by the sieve of Eratosthenes."""
    is_prime = np.ones(2**16, np.bool_)
    for factor in range(2, 2**8):
        is_prime[factor * factor :: factor] = False
    return np.flatnonzero(is_prime[2**15 :])[::-1] + 2**15


class L0Sketch(WeightedSketch, kind=15):
    """Counts the items whose weights do not add up to zero, such as sessions that are still open.

    An item picks one of m rows and, with chance 2^−(l+1), level l in it. It adds its weight times a
    multiplier of its own to that cell, modulo the row's prime. So a cell is zero if its items'
    totals are, and else hardly ever. The answer is the count that makes the non-zero cells
    likeliest. The relative standard error is 0.65 / √m, which is 1% at the default.

    A total that is a multiple of its row's prime is not seen. Rows have different primes, so that
    hides about one item in 3,000 at worst.

    `rows` is m, from 16 to 2²⁰. `seed` picks the hash function, and is from 0 to 2³² − 1. An
    argument out of range raises a `ParameterError`.

    >>> from beamsketch.sketches import L0Sketch
    >>> sessions = L0Sketch()
    >>> sessions.add_many(["ann", "bo", "cy"])
    >>> sessions.add("bo", weight=-1)
    >>> int(sessions.estimate())
    2
    """

    _PARAMETERS = ("rows", "seed")

    def __init__(self, rows: int = 4096, *, seed: int = DEFAULT_SEED) -> None:
        super().__init__(seed)
        self.rows = check_integer("rows", rows, _LEAST_ROWS, _MOST_ROWS)
        self._counters = Counters(_LEVELS * self.rows)  # Reduced only when they are read.

    @classmethod
    def for_error(
        cls, epsilon: float, delta: float, *, seed: int = DEFAULT_SEED, proven: bool = False
    ) -> Self:
        """Returns the smallest sketch that is within ε × the truth, except with probability δ.

        With `proven=True` the size is the far larger one that Chebyshev's inequality gives. Raises
        a `ParameterError` unless `epsilon` and `delta` are above 0 and below 1, or if no allowed
        size is enough.
        """
        epsilon, delta = check_error(epsilon, delta)

        def is_enough(rows: int) -> bool:
            return meets_error(rows / _VARIANCE, epsilon, delta, proven)

        return cls(smallest(is_enough, _LEAST_ROWS, _MOST_ROWS, "rows"), seed=seed)

    def estimate(self, confidence: float = 0.95) -> Estimate:
        """Returns the number of items whose total weight is not zero.

        If there are any, it raises a `ParameterError` unless `confidence` is above 0 and below 1.
        """
        self._flush()
        cells, _ = self._reduced().nonzero()
        filled = np.bincount(cells // self.rows, minlength=_LEVELS)
        if not len(cells):
            return Estimate(0, 0, 0, confidence)
        rates = -np.log1p(-_CHANCES / self.rows)  # A cell is empty with chance e^(−rate × count).
        count = _likeliest(filled, self.rows, rates)
        information = (
            self.rows * (rates**2 / np.expm1(np.minimum(rates * count, MAX_EXPONENT))).sum()
        )
        hidden = (count - len(cells)) / (1 + _BIAS / self.rows)
        # One more item would share a cell this often, which matters while there are very few.
        hidden = max(hidden, len(cells) * (len(cells) + 1) / 2 * _SAME_LEVEL / self.rows)
        # The Fisher information is for a Poisson number of items, so its variance is taken off.
        variance = 1 / max(information, 1e-300) - count
        return count_with_hidden(len(cells), hidden, variance, confidence)

    def _primes_of(self, cells: Array) -> Array:
        return _primes().take(cells % self.rows, mode="wrap")

    def _update(self, batch: Batch) -> None:
        first, second = batch.hashes.T
        # (x · n) >> 32 maps 32 bits to a number below n. The high half of the first word picks the
        # row, and the low half a multiplier from 1 to the prime − 1.
        rows = (((first >> 32) * self.rows) >> 32).astype(np.int64)
        cells = np.minimum(leading_zeros(second), _LEVELS - 1).astype(np.int64) * self.rows + rows
        primes = self._primes_of(rows)
        values = 1 + (((first & 0xFFFFFFFF).astype(np.int64) * (primes - 1)) >> 32)
        if batch.weights is not None:
            values = values * (batch.weights % primes) % primes
        self._counters.add(cells, values, checked=False)

    def _reduced(self, factor: int = 1) -> Counters:
        """Brings each counter, times a factor, to within half its prime of zero."""
        cells, values = self._counters.nonzero()
        primes = self._primes_of(cells)
        values = (values % primes * factor + primes // 2) % primes - primes // 2
        self._counters = Counters(self._counters.size)
        self._counters.replace(cells[values != 0], values[values != 0])
        return self._counters

    def _merge(self, other: Self) -> None:
        cells, values = other._reduced().nonzero()  # First, since the other may be this one.
        self._counters.add(cells, values, checked=False)

    def _largest(self) -> int:
        return 0  # Sums modulo a prime cannot overflow.

    def _scale(self, factor: int) -> None:
        self._reduced(factor)

    def _is_empty(self) -> bool:
        return not len(self._reduced().values)

    def _write_counters(self, writer: Writer) -> None:
        self._reduced().write(writer)

    def _read_counters(self, reader: Reader) -> None:
        self._counters.read(reader)
        require((np.abs(self._counters.values) < 2**15).all(), "a counter is out of range")


def _likeliest(filled: Array, rows: int, rates: Array) -> float:
    """Returns where the log-likelihood's slope is zero, given each level's filled cells."""
    low, high = float(filled.sum()), 2.0**64
    empty_slope = ((rows - filled) * rates).sum()
    for _ in range(_BISECTION_STEPS):
        middle = math.sqrt(low * high)
        filled_slope = (filled * rates / np.expm1(np.minimum(rates * middle, MAX_EXPONENT))).sum()
        low, high = (middle, high) if filled_slope > empty_slope else (low, middle)
    return low
