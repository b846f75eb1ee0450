"""The sums of (group, cell, amount) triples, which is the state of many small linear sketches."""

from typing import NamedTuple

import numpy as np

from .. import kernels
from ..core.arrays import Array, constant
from ..core.segments import offsets_of, ranges, reduce_each, segment_numbers

_LEAST_WAITING = 2**19  # Triples are sorted once so many wait, or as many as there are sums.
_NONE = constant(np.int64)


class Cells(NamedTuple):
    """Each group's cells that are not zero, in order, end to end. All arrays are int64."""

    counts: Array  # How many cells each group has.
    cells: Array
    amounts: Array

    def take(self, groups: Array) -> "Cells":
        counts = self.counts.take(groups)
        rows = ranges(offsets_of(self.counts).take(groups), counts)
        return Cells(counts, self.cells.take(rows), self.amounts.take(rows))

    def where(self, is_kept: Array) -> "Cells":
        """Returns the cells of the groups that a mask keeps."""
        return self if is_kept.all() else self.take(np.flatnonzero(is_kept))

    def without_zeros(self) -> "Cells":
        is_kept = self.amounts != 0
        if is_kept.all():
            return self
        counts = reduce_each(np.add, is_kept.astype(np.int64), self.counts)
        return Cells(counts, self.cells[is_kept], self.amounts[is_kept])

    def for_each_cell(self, by_group: Array) -> Array:
        """Repeats each group's value for each of its cells."""
        return np.repeat(by_group, self.counts)

    def amounts_at(self, wanted: Array) -> Array:
        """Returns the amounts in some cells, in the shape of `wanted`, for every group."""
        distinct, codes = np.unique(wanted, return_inverse=True)
        found = np.zeros((len(self.counts), len(distinct)), np.int64)
        rows = np.flatnonzero(np.isin(self.cells, distinct))
        groups = np.searchsorted(self.counts.cumsum(), rows, side="right")
        found[groups, np.searchsorted(distinct, self.cells[rows])] = self.amounts[rows]
        return found[:, codes.reshape(wanted.shape)]


class CellSums:
    """Triples wait unsorted until there are many, and one sort then sums them all.

    Its arrays are never changed, so they can be shared. The caller rules out overflow.
    """

    def __init__(self, *, by_or: bool = False) -> None:
        self._by_or = by_or  # Whether amounts are sets of bits, and are joined instead of summed.
        self._sums = Cells(_NONE, _NONE, _NONE)
        self._waiting: list[tuple[Array, Array, Array]] = []
        self._waiting_count = 0

    def add(self, groups: Array, cells: Array, amounts: Array | None) -> None:
        """Adds an amount, or else 1, to a cell of each group. It keeps the last two arrays."""
        amounts = _NONE if amounts is None else np.ascontiguousarray(amounts)
        self._waiting.append((groups.astype(np.uint32), np.ascontiguousarray(cells), amounts))
        self._waiting_count += len(groups)

    @property
    def has_many_waiting(self) -> bool:
        return self._waiting_count > max(_LEAST_WAITING, len(self._sums.cells))

    def summed(self, group_count: int) -> Cells:
        """Returns the sums of all that was added."""
        if missing := group_count - len(self._sums.counts):
            self._sums = self._sums._replace(counts=np.pad(self._sums.counts, (0, missing)))
        if self._waiting:
            self._sum_waiting()
        return self._sums

    def replace(self, sums: Cells) -> None:
        """Takes these sums in place of all that it holds."""
        self._sums, self._waiting, self._waiting_count = sums, [], 0

    def replace_cells(self, cells: Array) -> None:
        """Moves each sum that `summed` gave to a new cell. Those that meet are summed."""
        counts, _, amounts = self._sums
        self.replace(Cells(np.zeros_like(counts), _NONE, _NONE))
        self.add(segment_numbers(counts), cells, amounts)

    def _sum_waiting(self) -> None:
        old = self._sums
        parts = [(segment_numbers(old.counts).astype(np.uint32), old.cells, old.amounts)]
        parts += self._waiting
        counts = np.zeros_like(old.counts)
        for groups, _, _ in parts:
            kernels.loops.count_groups(counts, groups)
        positions = offsets_of(counts)
        pairs = np.empty((positions[-1], 2), np.int64)
        del old
        self.replace(Cells(counts, _NONE, _NONE))
        while parts:  # Each is freed as soon as it is copied.
            kernels.loops.scatter_pairs(pairs, positions, *parts.pop())
        kept = kernels.loops.sum_pairs(pairs, counts, self._by_or)
        self._sums = Cells(counts, pairs[:kept, 0].copy(), pairs[:kept, 1].copy())
