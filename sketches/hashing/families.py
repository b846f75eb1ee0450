"""k-wise independent hash functions, derived from an item's one hash.

Coefficients are read from SHAKE-128 of a label and the seed, so no library upgrade changes them.
"""

import hashlib
from functools import lru_cache

import numpy as np

from .. import kernels
from ..core.arrays import Array
from ..kernels import pure


@lru_cache(maxsize=32)
def _draw(label: str, seed: int, rows: int, columns: int) -> Array:
    stream = hashlib.shake_128(f"beamsketch/{label}/{seed}".encode()).digest(8 * rows * columns)
    return np.frombuffer(stream, "<u8").astype(np.uint64).reshape(rows, columns)


class Pairwise:
    """`count` functions of a 64-bit key, by Dietzfelbinger's vector multiply-shift (1996).

    The top 32 bits of each value are strongly universal. The rest add resolution.
    """

    def __init__(self, label: str, seed: int, count: int) -> None:
        self._coefficients = _draw(label, seed, count, 3)

    def values(self, keys: Array) -> Array:
        """Returns a row of uint64 values for each function."""
        return pure.pairwise(self._coefficients, keys)

    def lower_minima(self, minima: Array, keys: Array) -> None:
        """Lowers each function's minimum to the least value it gives any key."""
        for at in range(0, len(keys), 4096):  # These fit the first-level cache.
            kernels.loops.lower_minima(minima, keys[at : at + 4096], self._coefficients)

    def cells(self, hashes: Array, width: int) -> Array:
        """Returns each item's cell under each function, which has one row of a flat table."""
        cells = np.empty((len(self._coefficients), len(hashes)), np.int64)
        kernels.loops.buckets(hashes, self._coefficients, width, cells)
        return cells


class Polynomials:
    """`count` k-wise independent functions: random polynomials of degree k − 1 modulo 2⁶¹ − 1."""

    def __init__(self, label: str, seed: int, count: int, k: int) -> None:
        self._coefficients = _draw(label, seed, count, k) % pure.PRIME

    def values(self, hashes: Array) -> Array:
        """Returns a row of values below the prime for each function."""
        count, k = self._coefficients.shape
        values = np.empty((count, len(hashes)), np.uint64)
        kernels.loops.polynomials(hashes, self._coefficients, k, values)
        return values

    def signs(self, hashes: Array) -> Array:
        """Returns a row of +1 and −1 for each function."""
        signs: Array = (self.values(hashes).view(np.int64) & 1) * 2 - 1
        return signs
