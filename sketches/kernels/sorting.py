"""The orders of rows, each from a sort of plain 64-bit words, which is the fastest kind."""

import numpy as np

from .. import kernels
from ..core.arrays import Array, run_starts


def stable_order(values: Array) -> Array:
    """Returns the order that sorts integers, and keeps equal ones as they are."""
    if not len(values):
        return np.empty(0, np.int64)
    # Each word is a value above its own position. Values that need more room lose their last bits.
    position_bits, least = (len(values) - 1).bit_length(), values.min()
    lost_bits = max(0, (int(values.max()) - int(least)).bit_length() + position_bits - 64)
    words = (values - least).astype(np.uint64, copy=False)
    words >>= lost_bits
    words <<= position_bits
    words |= np.arange(len(values), dtype=np.uint64)
    kernels.loops.sort_words(words)
    words &= (1 << position_bits) - 1
    order: Array = words.view(np.int64)
    if lost_bits:  # They are nearly in order, and numpy's stable sort is then quick.
        return order.take(np.argsort(values.take(order), kind="stable"))
    return order


def order_within(groups: Array, values: Array) -> Array:
    """Returns the order that sorts rows by group, and within a group by value."""
    is_new_group = run_starts(groups)[1:]
    if np.where(is_new_group, groups[1:] > groups[:-1], values[1:] >= values[:-1]).all():
        return np.arange(len(groups))
    by_value = stable_order(values)
    return by_value.take(stable_order(groups.take(by_value)))
