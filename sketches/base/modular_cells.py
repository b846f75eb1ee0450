"""Sums modulo the prime 2⁶¹ − 1, in a table that holds only the cells in use while they are few."""

from typing import Self

import numpy as np

from .. import kernels
from ..core.arrays import Array, by_distinct, constant, run_starts
from ..core.wire import Reader, Writer, require
from ..kernels.pure import PRIME, multiply_modulo
from ..kernels.sorting import stable_order

_NO_CELLS, _NO_DATA = constant(np.int64), constant(np.uint8)


def residues(numbers: Array) -> Array:
    """Returns integers of either sign modulo the prime, as uint64."""
    return (numbers % PRIME).astype(np.uint64)


def quotients(sums: Array, weights: Array) -> Array:
    """Divides each row of sums by its weight, which is not zero, modulo the prime."""
    inverses = by_distinct(lambda weight: pow(weight, -1, PRIME), weights).astype(np.uint64)
    return multiply_modulo(sums, inverses[:, None])


def mixed(words: Array) -> Array:
    """Applies SplitMix64's finalizer, a function of uint64 words that is far from linear."""
    words = (words ^ (words >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    words = (words ^ (words >> 27)) * np.uint64(0x94D049BB133111EB)
    result: Array = words ^ (words >> 31)
    return result


class ModularCells:
    """`size` cells of `width` sums each. While sparse, it keeps a row only for each cell in use."""

    __slots__ = ("_cells", "_sums", "size", "width")

    def __init__(self, size: int, width: int) -> None:
        self.size, self.width = size, width
        self._cells: Array | None = _NO_CELLS
        self._sums = np.empty((0, width), np.uint64)

    def copy(self) -> Self:
        twin = type(self)(self.size, self.width)
        twin._cells, twin._sums = self._cells, self._sums.copy()
        return twin

    def nonzero(self) -> tuple[Array, Array]:
        """Returns the cells that have any sum but zero, in order, and a copy of their sums."""
        rows = np.flatnonzero(self._sums.any(axis=1))
        return rows if self._cells is None else self._cells[rows], self._sums[rows]

    def add(
        self,
        cells: Array,
        words: Array,
        factors: Array | None = None,
        payloads: tuple[Array, Array] | None = None,
    ) -> None:
        """Adds each row of `words`, times its factor, to the cell that each row of `cells` names.

        `payloads` are bytes and their offsets. Each entry's bytes are added to the sums that
        follow its words, seven bytes to a sum, since seven always lie below the prime.
        """
        count = len(words)
        if not count:
            return
        data, offsets = payloads or (_NO_DATA, np.zeros(count + 1, np.int64))
        factors = np.ones(count, np.uint64) if factors is None else factors
        rows, words = np.ascontiguousarray(self._rows_for(cells)), np.ascontiguousarray(words)
        table = self._sums.reshape(-1)
        kernels.loops.add_modulo(table, self.width, rows, words, offsets, data, factors)

    def _rows_for(self, cells: Array) -> Array:
        """Makes room for some cells, and returns the row of `_sums` that each of them has."""
        if self._cells is None:
            return cells
        old_cells, old_sums = self._cells, self._sums
        if len(old_cells) + cells.size > self.size // 4:
            self._cells, self._sums = None, np.zeros((self.size, self.width), np.uint64)
            self._sums[old_cells] = old_sums
            return cells
        both = np.concatenate((old_cells, cells.ravel()))
        order = stable_order(both)
        is_new = run_starts(both[order])
        rows = np.empty(len(both), np.int64)
        rows[order] = is_new.cumsum() - 1
        self._cells = both[order][is_new]
        self._sums = np.zeros((len(self._cells), self.width), np.uint64)
        self._sums[rows[: len(old_cells)]] = old_sums
        return rows[len(old_cells) :]

    def multiply(self, factor: int) -> None:
        self._sums = multiply_modulo(self._sums, np.full(1, factor % PRIME, np.uint64))

    def write(self, writer: Writer) -> None:
        """Writes the cells in use and then their sums, less trailing sums that are zero in all."""
        cells, sums = self.nonzero()
        writer.ascending(cells)
        used = int(np.flatnonzero(sums.any(axis=0)).max(initial=-1)) + 1
        writer.varint(used)
        writer.array(sums[:, :used], "<u8")

    def read(self, reader: Reader, cells_below: int) -> None:
        cells, used = reader.ascending(cells_below, cells_below), reader.varint(self.width)
        require(used or not len(cells), "its cells have no sums")
        sums = reader.array("<u8", len(cells) * used).reshape(len(cells), used)
        require((sums < PRIME).all(), "a sum is out of range")
        self._cells = cells.astype(np.int64)
        self._sums = np.zeros((len(cells), self.width), np.uint64)
        self._sums[:, :used] = sums
