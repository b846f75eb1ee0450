"""OpenTelemetry's buckets. At scale s, bucket i is (b^i, b^(i+1)], where b = 2^(2^−s)."""

import math
from functools import cache

import numpy as np

from ..core.arrays import Array

_PRECISION = 160  # Bits, in working out the edges.
_FLOAT_BITS = 52  # After the point, in a float64 from 1 to 2.


@cache
def _edges(scale: int) -> Array:
    """Returns the bucket edges from 1 to 2, each rounded down to a float.

    Integer roots make them the same on every machine.
    """
    base = 2 << _PRECISION
    for _ in range(scale):
        base = math.isqrt(base << _PRECISION)
    edges = [1 << _PRECISION]
    for _ in range(2**scale - 1):
        edges.append((edges[-1] * base) >> _PRECISION)
    rounded = [(edge >> (_PRECISION - _FLOAT_BITS)) / 2**_FLOAT_BITS for edge in edges]
    return np.array([*rounded, 2.0])


@cache
def _edges_below(scale: int) -> Array:
    """Counts the edges below each of some even steps from 1 to 2, too short to hold two edges."""
    steps = 2 ** (scale + 1)
    below: Array = np.searchsorted(_edges(scale), 1 + np.arange(steps) / steps)
    return below


def bucket_indices(sizes: Array, scale: int) -> Array:
    """Returns the bucket of each positive float64 value. The scale is 0 or more."""
    halves, exponents = np.frexp(sizes)  # From 1/2 up to 1.
    # `_edges_below` gives the bucket up to one edge, and the comparison after it settles that one.
    steps = (halves * 2 ** (scale + 2)).astype(np.int64) - 2 ** (scale + 1)
    below = _edges_below(scale).take(steps, mode="clip")
    below += 2 * halves > _edges(scale).take(below)
    indices: Array = ((exponents.astype(np.int64) - 1) << scale) + below - 1
    return indices


def lower_edge(index: int, scale: int) -> float:
    """Returns a bucket's lower edge, which is the upper edge of the bucket before."""
    power, step = (index << -scale, 0) if scale < 0 else divmod(index, 1 << scale)
    return math.ldexp(float(_edges(max(scale, 0))[step]), power) if power < 1024 else math.inf
