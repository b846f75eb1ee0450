"""Many short arrays held as one: the values end to end, and how many each segment has."""

import numpy as np

from .arrays import Array


def offsets_of(counts: Array) -> Array:
    """Returns the start of each segment, followed by the end of the last."""
    offsets = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=offsets[1:])
    return offsets


def segment_numbers(counts: Array) -> Array:
    """Returns the number of each value's segment."""
    return np.repeat(np.arange(len(counts)), counts)


def ranges(starts: Array, counts: Array) -> Array:
    """Returns `arange(start, start + count)` for each pair, end to end."""
    offsets = offsets_of(counts)
    indices = np.repeat(starts - offsets[:-1], counts)
    indices += np.arange(offsets[-1])
    return indices


def positions_within(counts: Array) -> Array:
    """Returns each value's position in its segment, from 0."""
    return ranges(np.zeros(len(counts), np.int64), counts)


def reduce_each(operation: np.ufunc, values: Array, counts: Array) -> Array:
    """Reduces each segment, as to its sum or its maximum. An empty segment gives 0."""
    results = np.zeros(len(counts), values.dtype)
    filled = np.flatnonzero(counts)
    results[filled] = operation.reduceat(values, offsets_of(counts)[filled])
    return results


def gaps_within(values: Array, counts: Array) -> Array:
    """Returns each value minus the one before it. The first of a segment stays as it is."""
    gaps = values.copy()
    gaps[1:] -= values[:-1]
    firsts = offsets_of(counts)[np.flatnonzero(counts)]
    gaps[firsts] = values[firsts]
    return gaps


def running_sums(gaps: Array, counts: Array) -> Array:
    """Undoes `gaps_within`."""
    # The running sum wraps, and taking away its value before each segment undoes that.
    sums = np.concatenate((np.zeros(1, gaps.dtype), gaps.cumsum(dtype=gaps.dtype)))
    values: Array = sums[1:] - np.repeat(sums[offsets_of(counts)[:-1]], counts)
    return values


def rises_within(values: Array, counts: Array) -> bool:
    """Tells whether every segment is sorted, and repeats no value."""
    is_fine = np.ones(len(values), np.bool_)
    np.greater(values[1:], values[:-1], out=is_fine[1:])
    is_fine[offsets_of(counts)[np.flatnonzero(counts)]] = True
    return bool(is_fine.all())
