"""Frequent items (Misra and Gries, 1982), weighted and mergeable (Agarwal and others, 2012)."""

import math
from fractions import Fraction
from typing import Any, NamedTuple, Self

import numpy as np

from ..core.arrays import INT64_MAX, Array, constant, exact_sum, sum_by
from ..core.errors import ParameterError, check_between, check_integer
from ..core.estimate import Estimate
from ..core.wire import Reader, Writer, require
from ..hashing.batches import BATCH_ROWS, Batch, group
from ..hashing.columns import hash_column
from ..hashing.items import sort_key
from ..hashing.stored_items import read_item, write_item
from ..hashing.weights import overflow, read_weights
from ..stats.sizing import round_up
from .base import FrequencySketch

MAX_COUNTERS = 2**24


class MisraGriesState(NamedTuple):
    """What a `MisraGries` shares with other systems' sketches of frequent items."""

    items: list[Any]
    counts: list[float]  # An item's weight is from its count to its count + `error_bound`.
    total: float
    error_bound: float


class MisraGries(FrequencySketch, kind=8):
    """Finds the most frequent items. Its bounds are certain, whatever the confidence asked for.

    It keeps at most k counters. When there are more, the (k+1)-th largest is subtracted from all
    and added to an offset D. An item's weight is then at most its counter + D, and D is at most
    total / (k + 1), under any order of merges. So every item above that is kept.

    Unlike the paper, this also keeps the weight seen for each item since it last came in. That is
    the answer and the lower bound, and it is exact for an item that was never dropped. Which rare
    items are kept depends on the order of the input. An item is known by its 128-bit hash.

    `counters` is k, from 1 to 2²⁴, and any other value raises a `ParameterError`. A negative weight
    raises a `WeightError`.

    >>> from beamsketch.sketches import MisraGries
    >>> pages = MisraGries(counters=100)
    >>> pages.add_many(["/", "/docs", "/"], weights=[5, 2, 1])
    >>> pages.frequency("/").value, pages.total, pages.error_bound
    (6, 8, 0)
    """

    _PARAMETERS = ("counters",)
    merges_exactly = False
    takes_negative_weights = False

    # One row for each item kept.
    _hashes = constant(np.uint64, (0, 2))
    _items = constant(object)
    _counts = constant(np.int64)  # The paper's counters, from which every cut is subtracted.
    _seen = constant(np.int64)  # The weight since the item last came in, with nothing subtracted.

    _total = 0
    _offset = 0  # D, the sum of all cuts.

    def __init__(self, counters: int = 10_000) -> None:
        super().__init__()
        self.counters = check_integer("counters", counters, 1, MAX_COUNTERS)
        # A batch costs a pass over the counters too.
        self._buffer_limit = max(256, self.counters)
        self._batch_rows = max(2 * BATCH_ROWS, 4 * self.counters)

    @classmethod
    def for_error(cls, epsilon: float, delta: float = 0, *, proven: bool = False) -> Self:
        """Returns the smallest sketch that is always within ε × the total weight.

        `delta` and `proven` change nothing, and are taken so that every `for_error` can be called
        alike. Raises a `ParameterError` unless `epsilon` is from 1 / (2²⁴ + 1) to below 1, and
        `delta` from 0 to below 1.
        """
        if delta != 0:
            check_between("delta", delta)
        return cls(max(1, round_up(1 / check_between("epsilon", epsilon, 1e-12)) - 1))

    @property
    def total(self) -> float:
        """Returns the weight of all items, exactly."""
        self._flush()
        return self._amount(self._total)

    @property
    def error_bound(self) -> float:
        """Returns the most that any answer is off by. No item that was dropped has more weight."""
        self._flush()
        return self._amount(self._offset)

    def top(self, k: int = 10) -> list[tuple[Any, Estimate]]:
        """Returns up to `k` pairs of an item and its weight, largest first, and then by item.

        An item is certainly heavier than every dropped one only if its `lower` is above
        `error_bound`. Raises a `ParameterError` if `k` is below 1.

        >>> from beamsketch.sketches import MisraGries
        >>> pages = MisraGries()
        >>> pages.add_many(["/", "/docs", "/"])
        >>> pages.top(1)
        [('/', Estimate(value=2, lower=2, upper=2, confidence=1.0))]
        """
        k = check_integer("k", k, 1, INT64_MAX)
        self._flush()
        least = np.partition(self._seen, -k)[-k] if k < len(self._seen) else 0
        return self._listed(self._seen >= least)[:k]

    def certainly_above(self, share: float) -> list[tuple[Any, Estimate]]:
        """Returns items that each have more than this `share` of the total weight, as `top` does.

        Some such items may be left out. Raises a `ParameterError` unless `share` is above 0 and
        below 1.
        """
        threshold = self._threshold(share)
        return self._listed(self._seen > threshold)

    def possibly_above(self, share: float) -> list[tuple[Any, Estimate]]:
        """Returns every item with more than this `share` of the total weight, and perhaps others.

        They are listed as by `top`. Raises a `ParameterError` unless `share` is above 0 and below
        1, or if an item with that share may have been dropped. The message then says how many
        counters would do.
        """
        threshold = self._threshold(share)
        if threshold < self._offset:
            raise too_few_counters(share, self._offset / self._total)
        return self._listed(self._counts + self._offset > threshold)

    def moment(self, p: float = 2, confidence: float = 0.95) -> Estimate:
        """Returns certain bounds on Fp, the sum of each item's weight to the power `p`.

        They are close when frequent items dominate. The value is their geometric mean, and
        `confidence` is ignored. Raises a `ParameterError` unless `p` is from 1 to 1,000, or if the
        answer is too large for a float.
        """
        if not 1 <= p <= 1000:
            raise ParameterError(f"p must be from 1 to 1000, not {p!r}")
        self._flush()
        p = int(p) if p == int(p) else p
        unseen = self._total - exact_sum(self._seen)  # Each unit of it adds at least 1.
        try:
            lower = sum(seen**p for seen in self._seen.tolist()) + unseen
            upper = sum((count + self._offset) ** p for count in self._counts.tolist())
            upper = lower if p == 1 else upper + unseen * self._offset ** (p - 1)
            if self._decimals:
                lower, upper = (bound / 10 ** (self._decimals * p) for bound in (lower, upper))
            middle = math.sqrt(lower) * math.sqrt(upper)
        except OverflowError:
            raise ParameterError(f"the moment for p={p} is too large for a float") from None
        return Estimate(min(max(middle, lower), upper), lower, upper, 1.0)

    def to_state(self) -> MisraGriesState:
        """Returns a copy of the counters, for writing them in another format.

        It is a named tuple of `items`, their `counts`, the `total` and the `error_bound`. An item's
        weight is from its count to its count plus the bound, and any other's is at most the bound.
        """
        self._flush()
        rows = np.argsort(self._hashes[:, 0])
        counts = list(map(self._amount, self._counts[rows].tolist()))
        return MisraGriesState(list(self._items[rows]), counts, self.total, self.error_bound)

    @classmethod
    def from_state(cls, state: MisraGriesState, counters: int) -> Self:
        """Returns the sketch that has this `state`, which is laid out as `to_state` gives it.

        It keeps the state's `error_bound`, even one above total / (counters + 1). Raises a
        `FormatError` if there are more items than `counters`, or if the numbers do not add up.
        """
        sketch, (items, counts, total, error_bound) = cls(counters), state
        require(len(counts) == len(items) <= sketch.counters, "it has too many items")
        amounts = [total, error_bound, *counts]
        require(min(amounts) >= 0 and max(amounts) <= INT64_MAX, "a weight is out of range")
        units, sketch._decimals = read_weights(amounts)
        dropped, offset = int(units[0]) - exact_sum(units[2:]), int(units[1])
        require(offset <= dropped, "its counters do not add up")
        sketch.add_many(items, counts)
        # Two counters for one item, as for 0.0 and −0.0, would each have the error.
        kept = np.count_nonzero([item == item for item in items])
        require(not offset or len(sketch._items) == kept, "an item is listed twice")
        sketch._total += dropped
        sketch._offset, sketch._ceiling = offset, sketch._total
        return sketch

    def _shown_answers(self) -> list[tuple[Any, Estimate]]:
        return self.top()

    def _threshold(self, share: float) -> int:
        self._flush()
        return math.floor(Fraction(str(check_between("share", share))) * self._total)

    def _listed(self, chosen: Array) -> list[tuple[Any, Estimate]]:
        answers = self._answers(self._seen[chosen], self._counts[chosen])
        pairs = zip(self._items[chosen], answers, strict=True)
        return sorted(pairs, key=lambda pair: (-pair[1].value, sort_key(pair[0])))

    def _answers(self, seen: Array, counts: Array) -> list[Estimate]:
        bounds = zip(seen.tolist(), (counts + self._offset).tolist(), strict=True)
        return [self._answer(lower, lower, upper, 1.0) for lower, upper in bounds]

    def _frequencies(self, hashes: Array, confidence: float) -> list[Estimate]:
        # A kept item is numbered by its row. Any other gets the row after the last, which is 0.
        kept = len(self._hashes)
        rows = np.minimum(group(np.concatenate((self._hashes, hashes)))[0][kept:], kept)
        return self._answers(np.append(self._seen, 0)[rows], np.append(self._counts, 0)[rows])

    def _update(self, batch: Batch) -> None:
        weights = np.ones(len(batch.hashes), np.int64) if batch.weights is None else batch.weights
        new_rows = self._combine(batch.hashes, weights, weights, exact_sum(weights))
        new_items = np.fromiter(batch.values(new_rows), object, len(new_rows))
        self._items = np.concatenate((self._items, new_items))

    def _merge(self, other: Self) -> None:
        items, offset = other._items, other._offset
        new_rows = self._combine(other._hashes, other._counts, other._seen, other._total)
        self._items = np.concatenate((self._items, items[new_rows]))
        self._offset += offset

    def _combine(self, hashes: Array, counts: Array, seen: Array, total: int) -> Array:
        """Adds rows and prunes. Returns the rows whose items the caller must append."""
        if self._total + total > INT64_MAX:
            raise overflow()
        old = len(self._hashes)
        hashes = np.concatenate((self._hashes, hashes))
        groups, firsts = group(hashes)
        new_counts = sum_by(groups[old:], counts, len(firsts))
        new_seen = new_counts.copy() if seen is counts else sum_by(groups[old:], seen, len(firsts))
        new_counts[:old] += self._counts
        new_seen[:old] += self._seen
        cut = 0
        if len(firsts) > self.counters:
            cut = int(np.partition(new_counts, -self.counters - 1)[-self.counters - 1])
        kept = np.flatnonzero(new_counts > cut)
        rows = firsts[kept]
        self._hashes, self._items = hashes.take(rows, axis=0), self._items[rows[rows < old]]
        self._counts, self._seen = new_counts[kept] - cut, new_seen[kept]
        self._total += total
        self._offset += cut
        new_rows: Array = rows[rows >= old] - old
        return new_rows

    def _is_empty(self) -> bool:
        return self._total == 0

    def _largest(self) -> int:
        return self._total

    def _scale(self, factor: int) -> None:
        self._counts, self._seen = self._counts * factor, self._seen * factor
        self._total, self._offset = self._total * factor, self._offset * factor

    def _write_counters(self, writer: Writer) -> None:
        rows = np.argsort(self._hashes[:, 0])
        writer.varint(self._total)
        writer.varint(self._offset)
        writer.unsigned(self._counts[rows])
        writer.unsigned((self._seen - self._counts)[rows])
        for item in self._items[rows]:
            write_item(writer, item)

    def _read_counters(self, reader: Reader) -> None:
        self._total = reader.varint(INT64_MAX)
        self._offset = reader.varint(self._total)
        counts, lost = reader.unsigned(self.counters), reader.unsigned(self.counters)
        require(len(counts) == len(lost) and counts.all(), "its counters do not add up")
        room = self._total - self._offset  # Another system's sketch may have a larger D than ours.
        require(exact_sum(counts) <= room and (lost <= self._offset).all(), "a counter is too big")
        self._counts, self._seen = counts.astype(np.int64), (counts + lost).astype(np.int64)
        items = [read_item(reader) for _ in counts]
        self._items = np.fromiter(items, object, len(items))
        self._hashes = hash_column(items, self._hash_seed).hashes
        require(len(group(self._hashes)[1]) == len(items), "an item is listed twice")


def too_few_counters(share: float, dropped_share: float) -> ParameterError:
    return ParameterError(
        f"items up to a share of {dropped_share:.3g} were dropped, so those above {share!r} cannot "
        f"all be listed; use {math.ceil(1 / share)} counters"
    )
