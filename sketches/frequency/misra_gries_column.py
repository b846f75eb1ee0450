"""A column of `MisraGries`."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa

from .. import kernels
from ..base.array_column import ArrayColumn
from ..base.column_wire import ColumnReader, ColumnWriter
from ..base.sketch_column import TopItems
from ..core.arrays import INT64_MAX, Array, by_distinct, factorize_integers, lengthened, sum_by
from ..core.estimate import Estimates
from ..core.segments import (
    offsets_of,
    positions_within,
    ranges,
    reduce_each,
    rises_within,
    segment_numbers,
)
from ..core.wire import require
from ..hashing.batches import group
from ..hashing.columns import hash_column
from ..hashing.values import Values, concat, decode_dictionary, sort_ranks, take
from ..hashing.weights import MAX_DECIMALS, Weights, checked_sum_by, overflow, scale_up
from ..kernels.sorting import order_within
from .misra_gries import MisraGries, too_few_counters
from .stored_item_columns import read_items, write_items

_LEAST_UNSUMMED, _MOST_UNSUMMED = 2**16, 2**21  # Unless more than that are summed already.
_GROUP_STEP = np.uint64(0x9E3779B97F4A7C15)  # Odd, so that an item hashes apart in each group.


class _Counters(NamedTuple):
    """A row for each counter of every group. `MisraGries` explains `counts` and `seen`."""

    groups: Array
    hashes: Array
    items: Values
    counts: Array
    seen: Array

    @classmethod
    def concat(cls, parts: Sequence["_Counters"]) -> "_Counters":
        groups, hashes, items, counts, seen = zip(*parts, strict=True)
        join = np.concatenate
        return cls(join(groups), join(hashes), concat(items), join(counts), join(seen))

    def take(self, rows: Array) -> "_Counters":
        return _Counters(
            self.groups.take(rows),
            self.hashes.take(rows, axis=0),
            take(self.items, rows),
            self.counts.take(rows),
            self.seen.take(rows),
        )

    def scaled(self, factor: int) -> "_Counters":
        if factor == 1:
            return self
        return self._replace(counts=self.counts * factor, seen=self.seen * factor)


_NONE = np.empty(0, np.int64)
_NO_COUNTERS = _Counters(_NONE, np.empty((0, 2), np.uint64), pa.nulls(0), _NONE, _NONE)


class MisraGriesColumn(ArrayColumn, of=MisraGries):
    """A column of `MisraGries`. New rows wait as counters, until many can be summed and pruned.

    Which rare items a group keeps depends on when that happens, as it does on the order of the
    input for one sketch. All groups count in the last decimal place that any weight has had.
    """

    empty: MisraGries

    def __init__(self, empty: MisraGries) -> None:
        super().__init__(empty)
        self._decimals = 0
        self._totals = self._offsets = _NONE  # For each group, with room for more.
        self._counters = _NO_COUNTERS
        self._unsummed: list[_Counters] = []
        self._unsummed_count = 0
        self._sizes: Array | None = None  # Of each group, while the counters lie in their order.

    def grow(self, size: int) -> None:
        super().grow(size)
        self._totals = lengthened(self._totals, size)
        self._offsets = lengthened(self._offsets, size)

    def add(self, groups: Array, items: Values, weights: Weights | None) -> None:
        if weights is None:
            weights = Weights(np.ones(len(groups), np.int64), 0)
        units = self._make_room(groups, weights)
        for batch_groups, batch in self._hashed(groups, items):
            rows = batch.row_numbers()
            batch_units = units.take(rows)
            np.add.at(self._totals, batch_groups, batch_units)
            # Summed while it is in the processor's cache, a batch leaves far fewer rows to wait.
            numbers, firsts = _numbered(batch_groups, batch.hashes)
            sums = sum_by(numbers, batch_units, len(firsts))
            hashes = batch.hashes.take(firsts, axis=0)
            batch_items = decode_dictionary(take(items, rows[firsts]))
            self._wait(_Counters(batch_groups[firsts], hashes, batch_items, sums, sums))

    def _make_room(self, groups: Array, weights: Weights) -> Array:
        """Brings weights and counters to one unit, and returns the weights in it.

        Raises, with nothing changed, if adding them would overflow the total of a group.
        """
        decimals = max(self._decimals, weights.decimals)
        units, factor = weights.with_decimals(decimals).units, 10 ** (decimals - self._decimals)
        totals = scale_up(self._totals, factor)
        # A cheap sum in floats rules out an overflow. Only near the limit is the exact one needed.
        if float(totals.max(initial=0)) + float(units.sum(dtype=np.float64)) > 2.0**62:
            everyone = np.concatenate((np.arange(len(totals)), groups))
            checked_sum_by(everyone, np.concatenate((totals, units)), len(totals))
        if factor > 1:
            self._sum()
            self._totals, self._offsets = totals, self._offsets * factor
            self._counters, self._decimals = self._counters.scaled(factor), decimals
        return units

    def _wait(self, counters: _Counters) -> None:
        self._unsummed.append(counters)
        self._unsummed_count += len(counters.groups)
        self._sizes = None
        # A sum goes over all the counters, so it waits for as many rows as the groups could hold.
        allowed = np.clip(len(self) * self.empty.counters, _LEAST_UNSUMMED, _MOST_UNSUMMED)
        if self._unsummed_count >= max(allowed, len(self._counters.groups)):
            self._sum()

    def _sum(self) -> None:
        """Adds up the counters of each item, and takes the (k+1)-th largest from a full group."""
        if not self._unsummed:
            return
        rows = _Counters.concat([self._counters, *self._unsummed])
        self._counters, self._unsummed, self._unsummed_count = _NO_COUNTERS, [], 0
        numbers, firsts = _numbered(rows.groups, rows.hashes)
        groups = rows.groups.take(firsts)
        counts = sum_by(numbers, rows.counts, len(firsts))
        seen = sum_by(numbers, rows.seen, len(firsts))
        cuts = _nth_largest(groups, counts, self.empty.counters + 1, len(self))
        self._offsets[: len(self)] += cuts
        counts -= cuts.take(groups)
        kept = np.flatnonzero(counts > 0)
        hashes, items = rows.hashes.take(firsts[kept], axis=0), take(rows.items, firsts[kept])
        self._counters = _Counters(groups[kept], hashes, items, counts[kept], seen[kept])

    def _compact(self) -> Array:
        """Puts the counters in their stored order, and returns how many each group has."""
        self._sum()
        if self._sizes is None or len(self._sizes) < len(self):
            counters = self._counters
            self._counters = counters.take(order_within(counters.groups, counters.hashes[:, 0]))
            self._sizes = np.bincount(counters.groups, minlength=len(self))
        return self._sizes

    def _merge(self, other: Self, targets: Array) -> None:
        other._sum()
        totals = self._make_room(targets, Weights(other._totals[: len(other)], other._decimals))
        factor = 10 ** (self._decimals - other._decimals)
        np.add.at(self._totals, targets, totals)
        np.add.at(self._offsets, targets, other._offsets[: len(other)] * factor)
        counters = other._counters.scaled(factor)
        self._wait(counters._replace(groups=targets.take(counters.groups)))

    def _copy_into(self, blank: Self, groups: Array) -> None:
        sizes = self._compact()
        blank._decimals, blank._sizes = self._decimals, sizes.take(groups)
        blank._totals, blank._offsets = self._totals.take(groups), self._offsets.take(groups)
        counters = self._counters.take(ranges(offsets_of(sizes)[groups], blank._sizes))
        blank._counters = counters._replace(groups=segment_numbers(blank._sizes))

    def types(self) -> Array:
        """Returns each group's item types.

        A group whose weights were all 0 is empty, and has none.
        """
        return np.where(self._totals[: len(self)] > 0, super().types(), np.uint8(0))

    def totals(self) -> Array:
        """Returns `total` for each group."""
        return self._amounts(self._totals[: len(self)])

    def error_bounds(self) -> Array:
        """Returns `error_bound` for each group."""
        self._sum()
        return self._amounts(self._offsets[: len(self)])

    def _amounts(self, units: Array) -> Array:
        amounts: Array = units / 10**self._decimals if self._decimals else units.copy()
        return amounts

    def top(self, k: int) -> TopItems:
        self._sum()
        groups, seen = self._counters.groups, self._counters.seen
        least = _nth_largest(groups, seen, k, len(self))
        return self._listed(self._ranked(seen >= least.take(groups), k))

    def possibly_above(self, share: float, most: int | None) -> tuple[TopItems, Array]:
        """Returns `possibly_above` for each group, and whether each item is surely above."""
        self._sum()
        totals, offsets = self._totals[: len(self)], self._offsets[: len(self)]
        exact_share = Fraction(str(share))
        thresholds = by_distinct(lambda total: math.floor(exact_share * total), totals)
        if (is_short := thresholds < offsets).any():
            raise too_few_counters(share, (offsets[is_short] / totals[is_short]).max())
        groups, counts = self._counters.groups, self._counters.counts
        chosen = self._ranked(counts + offsets[groups] > thresholds[groups], most or INT64_MAX)
        return self._listed(chosen), chosen.seen > thresholds[chosen.groups]

    def _ranked(self, is_chosen: Array, most: int) -> _Counters:
        """Returns up to `most` chosen counters of each group: largest first, then by item."""
        chosen = self._counters.take(np.flatnonzero(is_chosen))
        _, level_of = factorize_integers(-chosen.seen)
        ranks = level_of * len(chosen.groups) + sort_ranks(chosen.items)
        order = order_within(chosen.groups, ranks)
        return chosen.take(order[positions_within(np.bincount(chosen.groups)) < most])

    def _listed(self, counters: _Counters) -> TopItems:
        lower = self._amounts(counters.seen)
        upper = self._amounts(counters.counts + self._offsets.take(counters.groups))
        return TopItems(counters.groups, counters.items, Estimates(lower, lower, upper))

    def _write(self, writer: ColumnWriter) -> None:
        sizes, totals = self._compact(), self._totals[: len(self)]
        counters = self._counters
        writer.varint(np.where(totals > 0, self._decimals, 0))
        writer.varint(totals)
        writer.varint(self._offsets[: len(self)])
        writer.unsigned(counters.counts, sizes)
        writer.unsigned(counters.seen - counters.counts, sizes)
        write_items(writer, counters.items, sizes)

    def _read(self, reader: ColumnReader) -> None:
        most = self.empty.counters
        decimals, totals, offsets = map(reader.count, (MAX_DECIMALS, INT64_MAX, INT64_MAX))
        (counts, sizes), (lost, lost_sizes) = reader.unsigned(most), reader.unsigned(most)
        require(np.array_equal(sizes, lost_sizes) and counts.all(), "its counters do not add up")
        groups = segment_numbers(sizes)
        require((offsets <= totals).all(), "its offset is too big")
        room = (totals - offsets).view(np.uint64)
        # A sum that passes 2⁶⁴ wraps to a small one, so a sum in floats checks its size first.
        may_wrap = reduce_each(np.add, counts.astype(np.float64), sizes) > 1.5 * 2.0**63
        fits = ~may_wrap & (reduce_each(np.add, counts, sizes) <= room)
        require(fits.all() and (lost <= offsets[groups]).all(), "a counter is too big")
        self._decimals = int(decimals.max(initial=0))
        factors = 10 ** (self._decimals - decimals)
        if (totals > INT64_MAX // factors).any():
            raise overflow()
        self._totals, self._offsets = totals * factors, offsets * factors
        items = read_items(reader, sizes)
        self._counters = _Counters(
            groups,
            hash_column(items, self._hash_seed).hashes,
            items,
            counts.view(np.int64) * factors[groups],
            (counts + lost).view(np.int64) * factors[groups],
        )
        if not rises_within(self._counters.hashes[:, 0], sizes):
            _, firsts = _numbered(groups, self._counters.hashes)
            require(len(firsts) == len(groups), "an item is listed twice")


def _numbered(groups: Array, hashes: Array) -> tuple[Array, Array]:
    """Gives the rows of one group and item the same number, as `group` does."""
    by_group = hashes.copy()
    by_group[:, 0] += groups.view(np.uint64) * _GROUP_STEP
    return group(by_group)


def _nth_largest(groups: Array, values: Array, n: int, size: int) -> Array:
    """Returns the n-th largest value of each of `size` groups, or 0 if it has fewer."""
    counts = np.bincount(groups, minlength=size)
    largest, is_full = np.zeros(size, np.int64), counts >= n
    if not is_full.any():
        return largest
    in_full = is_full.take(groups)
    # A value's index among the distinct ones fits below its group in a word, for one plain sort.
    levels, level_of = factorize_integers(values[in_full])
    words = (groups[in_full] << 32) | level_of
    kernels.loops.sort_words(words.view(np.uint64))
    largest[is_full] = levels[words[counts[is_full].cumsum() - n] & 0xFFFFFFFF]
    return largest
