"""A store's coarser levels, which let a long range merge few sketches.

Level 0 has a sketch for each key and pane. Each level above has one for each key and cell: a fixed
length of time, which holds the panes that start in it. A cell is a whole number of those below it.
"""

from dataclasses import dataclass

import numpy as np

from beamsketch.rows.times.units import DAY, HOUR, SECOND
from beamsketch.rows.times.windows import Windows
from beamsketch.sketches.core.arrays import INT64_MAX, Array

# The lengths that a cell may have. Stores depend on these two constants, so they cannot change.
_CELLS = (SECOND, 60 * SECOND, HOUR, DAY, 32 * DAY, 1024 * DAY, 32_768 * DAY)
_LEAST_PANES_IN_A_CELL = 4


@dataclass(frozen=True)
class TimeRange:
    """The panes that a query needs, and how far it must keep them apart."""

    start: int | None = None
    end: int | None = None
    # Stored panes may come merged only if they lie in one pane of these windows. None: any may.
    apart: Windows | None = None


class Levels:
    """The rows of a level are kept in blocks, each of which is one cell of the next level."""

    def __init__(self, panes: Windows | None, has_coarse_levels: bool) -> None:
        self._panes = panes
        least = _LEAST_PANES_IN_A_CELL * panes.pane_length if panes else INT64_MAX
        self._block_lengths = [cell for cell in _CELLS if cell >= least] or [_CELLS[-1]]
        self.count = len(self._block_lengths) if has_coarse_levels else 1

    def blocks(self, level: int, starts: Array) -> Array:
        """Returns the block that a level's row with each start lies in."""
        blocks: Array = starts // self._block_lengths[level]
        return blocks

    def needs_blocks(self, level: int, blocks: Array, wanted: TimeRange) -> Array:
        """Returns, for each block of a level, whether it may have rows that a query reads."""
        if self._panes is None:
            return np.ones(len(blocks), np.bool_)
        length, (low, high) = self._block_lengths[level], self._edges(wanted)
        is_needed: Array = ((blocks + 1) * length > low) & (blocks * length < high)
        if level > 0 and wanted.apart is not None:
            is_needed &= self._block_lengths[level - 1] <= wanted.apart.pane_length
        return is_needed & ~self._are_whole(level + 1, blocks, wanted)

    def needs_rows(self, level: int, starts: Array, wanted: TimeRange) -> Array:
        """Returns, for each row of a needed block, whether a query reads it."""
        if level > 0:
            return self._are_whole(level, self.blocks(level - 1, starts), wanted)
        low, high = self._edges(wanted)
        return (starts >= low) & (starts < high)

    def _are_whole(self, level: int, cells: Array, wanted: TimeRange) -> Array:
        """Returns, for each cell, whether a query takes all its panes and may merge them."""
        if level >= self.count:
            return np.zeros(len(cells), np.bool_)
        length, (low, high) = self._block_lengths[level - 1], self._edges(wanted)
        starts, ends = cells * length, (cells + 1) * length
        are_whole: Array = (starts >= low) & (ends <= high)
        if wanted.apart is not None:
            are_whole &= wanted.apart.panes_of(starts).ends >= ends
        return are_whole

    def _edges(self, wanted: TimeRange) -> tuple[int, int]:
        """Returns the wanted range, widened to whole panes."""
        if self._panes is None:
            return -INT64_MAX, INT64_MAX
        return self._panes.widened(wanted.start, wanted.end)
