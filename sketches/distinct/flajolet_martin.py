"""Probabilistic counting (Flajolet and Martin, 1985), with a modern estimator and coding."""

import math
from typing import Self

import numpy as np

from .. import kernels
from ..core.arrays import MAX_EXPONENT, Array
from ..core.wire import Reader, Writer
from ..hashing.items import DEFAULT_SEED
from .base import precision_for
from .coupons import ADDRESS_BITS, CouponSketch

_LEVELS = 63
_CHANCES = 2.0 ** -np.minimum(np.arange(1, _LEVELS + 1), _LEVELS - 1)  # The last takes the rest.
# To first order, the maximum-likelihood estimate from m bitmaps is (1 + _BIAS / m) × the truth.
_BIAS = 0.308


class FlajoletMartin(CouponSketch, kind=3):
    """The distinct counter that takes the fewest stored bytes for its error.

    An item picks one of m = 2^precision bitmaps and sets bit k in it with probability 2^−k. The
    relative standard error is 0.649 / √m, which is 1% at the default. Up to m / 8 items the count
    is exact but for a rare collision.

    Unlike the paper, this answers by maximum likelihood, and stores each level of the bitmaps at
    its entropy, about 4.7 bits a bitmap in all. That coding makes it slower to store than HLL.

    `precision` is from 4 to 20, and unequal precisions merge to the smaller. `seed` picks the hash
    function, and is from 0 to 2³² − 1. An argument out of range raises a `ParameterError`.

    >>> from beamsketch.sketches import FlajoletMartin
    >>> users = FlajoletMartin()
    >>> users.add_many(range(100_000))
    >>> 100_000 in users.estimate(), len(users.to_bytes()) < 2600
    (True, True)
    """

    _PRECISIONS = range(4, 21)
    _VARIANCE = 6 * math.log(2) / math.pi**2  # 0.649².
    _CELLS_PER_COUPON = 8
    _COMBINE = np.bitwise_or

    def __init__(self, precision: int = 12, *, seed: int = DEFAULT_SEED) -> None:
        super().__init__(precision, seed)

    @classmethod
    def for_error(
        cls, epsilon: float, delta: float, *, seed: int = DEFAULT_SEED, proven: bool = False
    ) -> Self:
        """Returns the smallest sketch that is within ε × the truth, except with probability δ.

        With `proven=True` the size is the far larger one that Chebyshev's inequality gives. Raises
        a `ParameterError` unless `epsilon` and `delta` are above 0 and below 1, or if no allowed
        size is enough.
        """
        return cls(precision_for(epsilon, delta, proven, cls._VARIANCE, cls._PRECISIONS), seed=seed)

    def _dense_shape(self) -> tuple[int, int]:
        return _LEVELS, (1 << self.precision) // 8  # A row for each level, a bit for each bitmap.

    def _spread(self, dense: Array, new: Array) -> None:
        kernels.loops.set_bits(dense.reshape(-1), self._bit_positions(new))

    def _bit_positions(self, coupons: Array) -> Array:
        """Returns the uint64 bit of the dense array that each coupon sets."""
        levels, bitmaps = (coupons >> ADDRESS_BITS) - 1, coupons & ((1 << self.precision) - 1)
        positions: Array = ((levels << self.precision) | bitmaps).astype(np.uint64)
        return positions

    def _count(self, dense: Array) -> float:
        return float(self._counts(dense[None])[0])

    def _counts(self, dense: Array) -> Array:
        """Returns the maximum-likelihood count for each of several dense arrays."""
        m, ones = 1 << self.precision, _ones(dense)
        unset = ((m - ones) * _CHANCES).sum(axis=1)
        x = ones.sum(axis=1) / (unset + (ones * _CHANCES).sum(axis=1) / 2)  # Below the root.
        x[unset == 0] = math.inf
        rising = np.flatnonzero((x > 0) & (unset > 0))
        while len(rising):
            rising_x, rising_ones, rising_unset = x[rising], ones[rising], unset[rising]
            y = np.minimum(rising_x[:, None] * _CHANCES, MAX_EXPONENT)
            h = y / np.expm1(y)
            excess = (rising_ones * h).sum(axis=1) - rising_unset * rising_x
            steps = excess / (rising_unset - (rising_ones * h * (1 - h - y)).sum(axis=1) / rising_x)
            x[rising] += steps
            rising = rising[steps >= 1e-10 * x[rising]]
        counts: Array = m * x / (1 + _BIAS / m)
        return counts

    def _write_dense(self, writer: Writer, dense: Array) -> None:
        """Writes the number of full levels, the count of ones in each later level, and the code."""
        ones = _ones(dense)
        is_full = ones == (1 << self.precision)
        first = _LEVELS if is_full.all() else int(is_full.argmin())  # The first level not full.
        ones = np.trim_zeros(ones[first:], "b")
        writer.extend((first, len(ones)))
        for count in ones.tolist():
            writer.varint(self._wrapped(count))
        bits = np.unpackbits(dense[first : first + len(ones)], axis=1, bitorder="little")
        code = np.empty(bits.size // 8 + 1, np.uint8)
        while (size := kernels.loops.code_bits(bits, ones, code, False)) > len(code):
            code = np.empty(size, np.uint8)  # The code did not fit, so it is written again.
        writer.blob(code[:size].tobytes())

    def _wrapped(self, count: int) -> int:
        """Numbers the counts from both ends in turn, so that nearly full is short as well."""
        return min(2 * count, 2 * ((1 << self.precision) - count) + 1)

    def _read_dense(self, reader: Reader) -> Array:
        m, first = 1 << self.precision, reader.varint(_LEVELS)
        wrapped = [reader.varint(m) for _ in range(reader.varint(_LEVELS - first))]
        ones = np.array([m - w // 2 if w % 2 else w // 2 for w in wrapped], np.int64)
        bits = np.empty((len(ones), m), np.uint8)
        kernels.loops.code_bits(bits, ones, np.array(reader.blob(), np.uint8), True)
        dense = np.zeros(self._dense_shape(), np.uint8)
        dense[:first] = 255
        dense[first : first + len(ones)] = np.packbits(bits, axis=1, bitorder="little")
        return dense


def _ones(dense: Array) -> Array:
    """Returns how many bits are set in each level."""
    ones: Array = np.bitwise_count(dense).sum(axis=-1, dtype=np.int64)
    return ones
