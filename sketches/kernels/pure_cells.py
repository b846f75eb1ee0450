"""The loops that sum (group, cell, amount) triples, in numpy: the definition that cells.h follows.

Groups are uint32, and all else is int64. `pairs` has a row of a cell and an amount for each triple.
"""

import numpy as np

from ..core.arrays import Array, run_starts
from ..core.segments import positions_within, segment_numbers


def count_groups(counts: Array, groups: Array) -> None:
    """Adds to each group's count how often it occurs."""
    np.add.at(counts, groups, 1)


def scatter_pairs(
    pairs: Array, positions: Array, groups: Array, cells: Array, amounts: Array
) -> None:
    """Writes each cell and amount at its group's position, and moves that position on by one.

    If `amounts` is empty, each is 1.
    """
    order = np.argsort(groups, kind="stable")
    ordered = groups[order]
    run_sizes = np.diff(np.flatnonzero(run_starts(ordered)), append=len(order))
    rows = positions[ordered] + positions_within(run_sizes)
    pairs[rows, 0] = cells[order]
    pairs[rows, 1] = amounts[order] if len(amounts) else 1
    count_groups(positions, groups)


def sum_pairs(pairs: Array, counts: Array, by_or: bool) -> int:
    """Sorts each group's pairs by cell, sums the amounts of equal cells, and drops sums of zero.

    With `by_or`, amounts are joined bit by bit instead. The sums move to the front of `pairs`, and
    `counts` then says how many each group has. Returns how many there are in all.
    """
    groups = segment_numbers(counts)
    cells, amounts = pairs[np.lexsort((pairs[: len(groups), 0], groups))].T
    starts = np.flatnonzero(run_starts(groups) | run_starts(cells))
    sums = (np.bitwise_or if by_or else np.add).reduceat(amounts, starts)
    kept = starts[sums != 0]
    pairs[: len(kept), 0], pairs[: len(kept), 1] = cells[kept], sums[sums != 0]
    counts[:] = np.bincount(groups[kept], minlength=len(counts))
    return len(kept)
