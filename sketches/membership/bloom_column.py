"""Many Bloom filters as one set of cells."""

from typing import Any

import numpy as np

from ..base.cell_column import CellColumn
from ..base.cell_sums import Cells
from ..base.column_wire import ColumnReader, ColumnWriter
from ..base.sketch import Sketch
from ..core.arrays import Array, by_distinct
from ..core.estimate import Estimates
from ..core.segments import offsets_of, reduce_each, segment_numbers
from ..core.wire import require
from ..hashing.values import Values
from ..hashing.weights import Weights
from ..stats.bounds import tail_of
from .bloom import BloomFilter

_MOST_BITS = 2**23  # A larger filter is cheaper as a sketch of its own.


class BloomColumn(CellColumn, of=BloomFilter):
    """A cell is a word of 64 bits."""

    _JOINS_BITS = True
    empty: BloomFilter

    def __init__(self, empty: BloomFilter) -> None:
        super().__init__(empty)
        self._word_count, self._byte_count = (empty.bits + 63) // 64, (empty.bits + 7) // 8

    @classmethod
    def can_hold(cls, empty: Sketch) -> bool:
        return isinstance(empty, BloomFilter) and empty.bits <= _MOST_BITS

    def add(self, groups: Array, items: Values, weights: Weights | None) -> None:
        for batch_groups, batch in self._hashed(groups, items):
            positions = self.empty._positions(batch.hashes).reshape(-1)
            self._set_bits(np.repeat(batch_groups, self.empty.hashes), positions)
            self._sum_if_many_wait()

    def _set_bits(self, groups: Array, positions: Array) -> None:
        signed = positions.view(np.int64)
        self._sums.add(groups, signed >> 6, 1 << (signed & 63))

    def _ones(self) -> Array:
        """Returns how many bits each group has set."""
        cells = self._cells()
        return reduce_each(np.add, _ones_in(cells.amounts), cells.counts)

    def estimate(self, confidence: float) -> Estimates:
        tail_of(confidence)
        return Estimates.by_distinct(lambda n: self.empty._estimate(n, confidence), self._ones())

    def false_positive_rates(self) -> Array:
        return by_distinct(self.empty._rate_with, self._ones())

    def contains(self, items: list[Any]) -> Array:
        if (hashes := self._hashes_to_look_up(items)) is None:
            return super().contains(items)
        positions = self.empty._positions(hashes).view(np.int64)
        bits = (self._cells().amounts_at(positions >> 6) >> (positions & 63)) & 1
        return np.asarray(bits.all(axis=2))

    def _write(self, writer: ColumnWriter) -> None:
        cells, ones = self._cells(), self._ones()
        is_dense = ones > self.empty.bits // 64
        writer.varint(is_dense.astype(np.int64))
        dense = cells.where(is_dense)
        words = np.zeros((len(dense.counts), self._word_count), "<i8")
        words[segment_numbers(dense.counts), dense.cells] = dense.amounts
        writer.ragged(words.view(np.uint8)[:, : self._byte_count], self._byte_count * is_dense)
        with writer.of_rows(np.flatnonzero(~is_dense)) as rest:
            rest.ascending(_positions_of_ones(cells.where(~is_dense)), ones[~is_dense])

    def _read(self, reader: ColumnReader) -> None:
        is_dense, size = reader.count(1) == 1, self.empty.bits
        stored = reader.ragged(self._byte_count * is_dense).reshape(-1, self._byte_count)
        require(int(stored[:, -1].max(initial=0)) < 2 ** (size % 8 or 8), "a bit is past its end")
        words = np.zeros((len(stored), self._word_count), "<i8")
        words.view(np.uint8)[:, : self._byte_count] = stored
        dense_groups, sparse_groups = np.flatnonzero(is_dense), np.flatnonzero(~is_dense)
        reader.of_rows(dense_groups).finish()
        rows, cells = np.nonzero(words)
        self._sums.add(dense_groups[rows], cells, words[rows, cells])
        sparse = reader.of_rows(sparse_groups)
        positions, counts = sparse.ascending(size // 64)
        sparse.finish()
        require(positions.max(initial=0) < size, "an entry is out of range")
        self._set_bits(np.repeat(sparse_groups, counts), positions)


def _ones_in(words: Array) -> Array:
    ones: Array = np.bitwise_count(words.view(np.uint64)).astype(np.int64)
    return ones


def _positions_of_ones(cells: Cells) -> Array:
    """Returns the positions of all bits that are set. Each round takes a word's lowest."""
    offsets = offsets_of(_ones_in(cells.amounts))
    positions = np.empty(offsets[-1], np.int64)
    words, firsts, at = cells.amounts, 64 * cells.cells, offsets[:-1]
    while len(words):
        lowest = words & -words
        positions[at] = firsts + _ones_in(lowest - 1)
        left = np.flatnonzero(words != lowest)
        words, firsts, at = words[left] ^ lowest[left], firsts[left], at[left] + 1
    return positions
