"""A flat table of int64 counters that holds only those in use until they are many."""

from typing import Self

import numpy as np

from ..core.arrays import Array, constant, run_starts
from ..core.wire import Reader, Writer, require
from ..hashing.weights import checked_sum_by

_MOST_SPARSE = 2**14  # Each sparse update sorts them all.
_NONE = constant(np.int64)


class Counters:
    """Sparse: sorted `cells` and their `values`. Dense: no `cells`, and a value for every cell."""

    __slots__ = ("_cells", "size", "values")

    def __init__(self, size: int) -> None:
        self.size = size
        self._cells: Array | None = _NONE
        self.values = _NONE

    def copy(self) -> Self:
        twin = type(self)(self.size)
        twin._cells, twin.values = self._cells, self.values.copy()
        return twin

    def nonzero(self) -> tuple[Array, Array]:
        """Returns the cells that are not zero, in order, and their values."""
        if self._cells is not None:
            return self._cells, self.values
        cells = np.flatnonzero(self.values)
        return cells, self.values[cells]

    def replace(self, cells: Array, values: Array) -> None:
        """Takes these sorted cells and their values, which are not zero, as all that it holds."""
        self._cells, self.values = cells, values

    def get(self, cells: Array) -> Array:
        if self._cells is None:
            return self.values.take(cells)
        if not len(self._cells):
            return np.zeros_like(cells)
        nearest = np.minimum(np.searchsorted(self._cells, cells), len(self._cells) - 1)
        return np.where(self._cells[nearest] == cells, self.values[nearest], 0)

    def add(self, cells: Array, values: Array, checked: bool) -> None:
        """Adds each value to its cell. If `checked`, an overflow raises and changes nothing."""
        few = len(self.values) + len(cells) <= min(self.size // 4, _MOST_SPARSE)
        if not checked and (self._cells is None or not few):
            np.add.at(self._densify(), cells, values)
            return
        old_cells, old_values = self.nonzero()
        cells, values = np.concatenate((old_cells, cells)), np.concatenate((old_values, values))
        order = np.argsort(cells)
        starts = run_starts(cells[order])
        sums = checked_sum_by(starts.cumsum() - 1, values[order], int(starts.sum()))
        self._cells, self.values = cells[order][starts][sums != 0], sums[sums != 0]

    def merge(self, other: Self, checked: bool) -> None:
        if other._cells is None and not checked:
            self.values = self._densify() + other.values
        else:
            self.add(*other.nonzero(), checked)

    def _densify(self) -> Array:
        if self._cells is not None:
            dense = np.zeros(self.size, np.int64)
            dense[self._cells] = self.values
            self._cells, self.values = None, dense
        return self.values

    def write(self, writer: Writer) -> None:
        """Writes all cells' values; or, if under half are used, those values and their cells."""
        if 2 * np.count_nonzero(self.values) >= self.size:
            writer.signed(self._densify())
        else:
            cells, values = self.nonzero()
            writer.signed(values)
            writer.ascending(cells)

    def read(self, reader: Reader) -> None:
        self._cells, self.values = None, reader.signed(self.size)
        if len(self.values) < self.size:
            self._cells = reader.ascending(self.size, self.size).astype(np.int64)
            require(len(self._cells) == len(self.values), "its counters do not add up")
