"""The invertible Bloom lookup table (Goodrich and Mitzenmacher, 2011)."""

import math
from enum import Flag, auto
from typing import Any, Self

import numpy as np

from ..base.modular_cells import ModularCells, mixed, quotients, residues
from ..core.arrays import Array, check_memory
from ..core.errors import SketchError, check_integer
from ..core.estimate import Estimate
from ..core.wire import Reader, Writer, require
from ..hashing.batches import Batch
from ..hashing.families import Pairwise
from ..hashing.items import DEFAULT_SEED, sort_key
from ..kernels.pure import PRIME
from .base import WeightedSketch
from .l0 import L0Sketch
from .payloads import item_of, payload_size, payloads_of

_SUB_TABLES = 5
# Peeling five sub-tables succeeds above 1.43 cells an item. The spare ones are for small tables.
_CELLS_PER_ITEM, _SPARE_CELLS = 1.5, 60
_WEIGHT, _KEY, _CHECK, _FORM, _PAYLOAD = range(5)  # The sums of a cell. The payload has several.
_BYTES_PER_SUM = 7  # The most whole bytes whose value is always below the prime.
_COUNTER_ROWS = 64  # Of the `L0Sketch` that tells what capacity would do.


class PartialRows(Flag):
    """Says whether the rows that a filter was filled from include those with a missing cell.

    `diff` marks its filters of several fields as `KEPT`. Stored bytes with no mark are `UNKNOWN`:
    release 0.2 left such rows out. A merge has the flags of both sides.
    """

    KEPT = auto()
    UNKNOWN = auto()


class InvertibleBloomFilter(WeightedSketch, kind=16):
    """Lists exactly the items whose weights do not add up to zero, if there are few enough.

    Add one input with weight 1 and another with −1, and it lists their differences, in space that
    follows `capacity` and not the inputs. Each item is added to one cell in each of five
    sub-tables. A cell sums the weight, and the weight times each of the item's key, a check on the
    key, and its bytes. A cell whose check fits its key has one item, which is then taken out of its
    other cells, and so on. If all cells end at zero, the list is complete.

    An item of over `item_bytes` can be added, but not listed. A total must be within ±2⁶⁰, counted
    in the weights' last decimal place.

    `capacity` is from 1 to 2²⁸, and `item_bytes` from 8 to 4,096. `seed` picks the hash function,
    and is from 0 to 2³² − 1. An argument out of range, or a size that would not fit in memory,
    raises a `ParameterError`.

    >>> from beamsketch.sketches import InvertibleBloomFilter
    >>> before, after = InvertibleBloomFilter(capacity=10), InvertibleBloomFilter(capacity=10)
    >>> before.add_many(range(1000))
    >>> after.add_many(range(1, 1001))
    >>> after.merge(before.negated())
    >>> after.items()
    [(0, -1), (1000, 1)]
    """

    _PARAMETERS = ("capacity", "item_bytes", "seed")
    _partial_rows = PartialRows(0)

    def __init__(
        self, capacity: int = 1000, item_bytes: int = 128, *, seed: int = DEFAULT_SEED
    ) -> None:
        super().__init__(seed)
        self.capacity = check_integer("capacity", capacity, 1, 2**28)
        self.item_bytes = check_integer("item_bytes", item_bytes, 8, 2**12)
        self._width = math.ceil((_CELLS_PER_ITEM * self.capacity + _SPARE_CELLS) / _SUB_TABLES)
        sums = _PAYLOAD + math.ceil(self.item_bytes / _BYTES_PER_SUM)
        check_memory(repr(self), 8 * sums * self._width * _SUB_TABLES)
        self._cells = ModularCells(self._width * _SUB_TABLES, sums)
        self._counter = L0Sketch(_COUNTER_ROWS, seed=seed)

    def items(self) -> list[tuple[Any, float]]:
        """Returns each item whose total is not zero, with that total, in order of item.

        Raises a `SketchError` that says what size would do, if it cannot list them all. Bytes that
        are valid UTF-8 come back as text.
        """
        self._flush()
        weights, entries = self._peeled()
        longest = int(payload_size(entries[:, _FORM]).max(initial=0))
        if longest > self.item_bytes:
            raise SketchError(
                f"an item to be listed has {longest:,} bytes, and item_bytes is {self.item_bytes}; "
                f"build the filter again with item_bytes of {longest} or more"
            )
        words = np.ascontiguousarray(entries[:, _PAYLOAD:], "<u8")
        word_bytes = words.view(np.uint8).reshape(len(words), words.shape[1], 8)
        payloads = word_bytes[:, :, :_BYTES_PER_SUM]
        items = map(
            item_of, entries[:, _FORM].tolist(), (payload.tobytes() for payload in payloads)
        )
        # The upper half of the residues stands for the negative totals.
        totals = (self._amount(w if w <= PRIME // 2 else w - PRIME) for w in weights.tolist())
        return sorted(zip(items, totals, strict=True), key=lambda pair: sort_key(pair[0]))

    def negated(self) -> Self:
        """Returns a new filter with every weight's sign changed. Merging it subtracts this one."""
        self._flush()
        opposite = self.copy()
        opposite._scale(-1)
        return opposite

    def _shown_answers(self) -> list[tuple[Any, Estimate]]:
        self._flush()
        return [("items with a total other than zero", self._counter.estimate())]

    def _peeled(self) -> tuple[Array, Array]:
        """Returns each item's weight, and what it adds to a cell for a weight of 1."""
        rest, seen = self._cells.copy(), set[int]()
        found_weights, found = [np.empty(0, np.uint64)], [np.empty((0, rest.width), np.uint64)]
        while True:
            cells, sums = rest.nonzero()
            if not len(cells):
                return np.concatenate(found_weights), np.concatenate(found)
            has_weight = sums[:, _WEIGHT] != 0
            cells, sums = cells[has_weight], sums[has_weight]
            keys, checks = quotients(sums[:, _KEY : _CHECK + 1], sums[:, _WEIGHT]).T
            is_alone = (checks == _checks(keys)) & (self._cells_of(keys) == cells).any(axis=0)
            _, firsts = np.unique(keys[is_alone], return_index=True)
            alone = sums[is_alone][firsts]
            new_keys = keys[is_alone].tolist()
            # A key comes up again only if the cells do not agree with each other.
            if not new_keys or not seen.isdisjoint(new_keys):
                raise self._too_full()
            seen.update(new_keys)
            found_weights.append(alone[:, _WEIGHT])
            found.append(quotients(alone, alone[:, _WEIGHT]))
            minus_one = np.full(len(alone), PRIME - 1, np.uint64)
            rest.add(self._cells_of(found[-1][:, _KEY]), alone, minus_one)

    def _too_full(self) -> SketchError:
        count = self._counter.estimate(0.999)
        enough = max(math.ceil(count.upper), 2 * self.capacity)
        return SketchError(
            f"about {int(count):,} items have a total other than zero, which a capacity of "
            f"{self.capacity:,} cannot list; a capacity of {enough} would do"
        )

    def _cells_of(self, keys: Array) -> Array:
        hashes = np.repeat(keys, 2).reshape(-1, 2)
        return Pairwise("invertible", self.seed, _SUB_TABLES).cells(hashes, self._width)

    def _update(self, batch: Batch) -> None:
        forms, data, offsets = payloads_of(batch)
        keys = batch.hashes[:, 0] >> 4  # Below the prime.
        words = np.column_stack((np.ones(len(keys), np.uint64), keys, _checks(keys), forms))
        factors = None if batch.weights is None else residues(batch.weights)
        self._cells.add(self._cells_of(keys), words, factors, (data, offsets))
        self._counter._update(batch)

    def _merge(self, other: Self) -> None:
        self._cells.add(*other._cells.nonzero())
        self._counter._merge(other._counter)
        self._partial_rows |= other._partial_rows

    def _largest(self) -> int:
        return 0  # Sums modulo a prime cannot overflow.

    def _scale(self, factor: int) -> None:
        self._cells.multiply(factor)
        self._counter._scale(factor)

    def _is_empty(self) -> bool:
        return not len(self._cells.nonzero()[0])

    def _write_counters(self, writer: Writer) -> None:
        self._cells.write(writer)
        self._counter._write_counters(writer)
        if PartialRows.KEPT in self._partial_rows:
            writer.varint(self._partial_rows.value)

    def _read_counters(self, reader: Reader) -> None:
        self._cells.read(reader, self._cells.size)
        self._counter._read_counters(reader)
        self._partial_rows = PartialRows.UNKNOWN
        if reader.remaining:
            self._partial_rows = PartialRows(reader.varint((~PartialRows(0)).value))
            require(PartialRows.KEPT in self._partial_rows, "it has bytes left over")


def _checks(keys: Array) -> Array:
    """Returns a hash of each key, below the prime.

    A mix of several keys hardly ever has the right one.
    """
    return mixed(keys) >> 4


def partial_rows_of(sketch: InvertibleBloomFilter) -> PartialRows:
    """Returns what is known of the rows that went into a filter."""
    return sketch._partial_rows


def mark_partial_rows_kept(sketch: InvertibleBloomFilter) -> None:
    """Records in a filter that it is to be given rows with missing cells too."""
    sketch._partial_rows |= PartialRows.KEPT
