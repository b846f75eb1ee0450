"""A column of `KMinValues`."""

from typing import Self

import numpy as np

from ..base.array_column import ArrayColumn
from ..base.column_wire import ColumnReader, ColumnWriter
from ..core.arrays import INT64_MAX, Array, lengthened, run_starts
from ..core.estimate import Estimates
from ..core.segments import offsets_of, positions_within, ranges, segment_numbers
from ..core.wire import require
from ..hashing.values import Values
from ..hashing.weights import Weights
from ..kernels.sorting import order_within
from ..stats.bounds import sampled_counts
from .k_min_values import KMinValues

_MOST_UNSORTED = 2**20  # Or as many as are sorted already, so each hash is sorted about twice.


class KMinValuesColumn(ArrayColumn, of=KMinValues):
    """The hashes of all groups lie in one array, by group and then by size.

    A new hash below its group's θ waits unsorted until there are many. One sort then keeps the k
    smallest of every group.
    """

    empty: KMinValues

    def __init__(self, empty: KMinValues) -> None:
        super().__init__(empty)
        self._thetas = np.empty(0, np.uint64)  # For each group, with room for more.
        self._hashes = np.empty(0, np.uint64)
        self._counts = np.empty(0, np.int64)
        self._unsorted: list[tuple[Array, Array]] = []  # Groups and hashes.
        self._unsorted_count = 0

    def grow(self, size: int) -> None:
        super().grow(size)
        self._thetas = lengthened(self._thetas, size, INT64_MAX)

    def add(self, groups: Array, items: Values, weights: Weights | None) -> None:
        for batch_groups, batch in self._hashed(groups, items):
            self._add_hashes(batch_groups, batch.hashes[:, 0] >> 1)

    def _add_hashes(self, groups: Array, hashes: Array) -> None:
        kept = np.flatnonzero(hashes < self._thetas.take(groups))
        self._unsorted.append((groups.take(kept), hashes.take(kept)))
        self._unsorted_count += len(kept)
        allowed = min(_MOST_UNSORTED, len(self) * self.empty.k)
        if self._unsorted_count > max(allowed, len(self._hashes)):
            self._compact()

    def _compact(self) -> Array:
        """Keeps the k smallest hashes of each group, and returns how many each has."""
        if self._unsorted:
            parts = [(segment_numbers(self._counts), self._hashes), *self._unsorted]
            groups, hashes = map(np.concatenate, zip(*parts, strict=True))
            order = order_within(groups, hashes)
            groups, hashes = groups.take(order), hashes.take(order)
            is_new = run_starts(groups) | run_starts(hashes)
            groups, hashes = groups[is_new], hashes[is_new]
            is_first_dropped = positions_within(np.bincount(groups)) == self.empty.k
            np.minimum.at(self._thetas, groups[is_first_dropped], hashes[is_first_dropped])
            is_kept = hashes < self._thetas.take(groups)
            self._hashes, self._counts = hashes[is_kept], np.bincount(groups[is_kept])
            self._unsorted, self._unsorted_count = [], 0
        self._counts = lengthened(self._counts, len(self))
        return self._counts[: len(self)]

    def _merge(self, other: Self, targets: Array) -> None:
        counts = other._compact()
        np.minimum.at(self._thetas, targets, other._thetas[: len(other)])
        self._add_hashes(np.repeat(targets, counts), other._hashes)

    def _copy_into(self, blank: Self, groups: Array) -> None:
        counts = self._compact()
        blank._thetas, blank._counts = self._thetas.take(groups), counts.take(groups)
        blank._hashes = self._hashes.take(ranges(offsets_of(counts)[groups], blank._counts))

    def estimate(self, confidence: float) -> Estimates:
        counts = self._compact()
        # Python's integers divide with one rounding, as for a single sketch, and numpy's with two.
        rates = (self._thetas[: len(self)].astype(object) / INT64_MAX).astype(np.float64)
        return sampled_counts(counts, rates, confidence)

    def _write(self, writer: ColumnWriter) -> None:
        counts = self._compact()
        writer.varint((self._thetas[: len(self)] + 1) % 2**63)
        writer.ascending(self._hashes, counts)

    def _read(self, reader: ColumnReader) -> None:
        self._thetas = (reader.varint(INT64_MAX) - 1) % 2**63
        self._hashes, self._counts = reader.ascending(self.empty.k)
        require(self._thetas.all(), "its theta is zero")
        is_below = self._hashes < np.repeat(self._thetas, self._counts)
        require(is_below.all(), "an entry is out of range")
