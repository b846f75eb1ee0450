"""What the sketches of weighted items have in common."""

from abc import abstractmethod
from typing import Any, Self

import numpy as np

from ..base.hashing_sketch import HashingSketch
from ..base.sketch import PLAIN_TYPES, checked_weights
from ..base.type_warnings import warn_if_asked_for_another_type
from ..core.arrays import INT64_MAX, Array, exact_sum
from ..core.estimate import Estimate
from ..core.wire import Reader, Writer
from ..hashing.batches import BATCH_ROWS, as_columns, batches
from ..hashing.columns import Column
from ..hashing.items import DEFAULT_SEED, canonical
from ..hashing.weights import MAX_DECIMALS, Weights, in_whole_units, overflow
from ..stats.bounds import tail_of

_MOST_PLAIN_FLOAT = 1e9  # With six decimal places, a smaller weight is below 2⁵³ units: exact.


class WeightedSketch(HashingSketch):
    """A sketch in which each item adds its weight: 1, or a number with up to six decimal places.

    Counters are int64, in units of the last decimal place that any weight has had. A change that
    could overflow one is tried on a copy, so that an error leaves the sketch as it was.
    """

    takes_weights = True
    takes_negative_weights = True

    _batch_rows = BATCH_ROWS
    _decimals = 0
    _ceiling = 0  # No counter is further from zero than this, buffered items included.

    def __init__(self, seed: int = DEFAULT_SEED) -> None:
        super().__init__(seed)
        self._buffered_units: list[int] = []

    def add(self, item: Any, weight: float = 1) -> None:
        """Adds `weight` to one item. `None` and NaN are missing, and are not counted.

        Raises a `TypeError` for an object that can be no item. Raises a `WeightError` if a weight
        is missing, has over six decimal places, would overflow a counter, or is negative where the
        sketch takes no such weight.
        """
        item = item if type(item) in PLAIN_TYPES else canonical(item)
        units = self._units_if_simple(weight)
        if units is None or self._ceiling + abs(units) > INT64_MAX:
            self.add_many([item], [weight])
            return
        self._ceiling += abs(units)
        self._buffer.append(item)
        self._buffered_units.append(units)
        if len(self._buffer) >= self._buffer_limit:
            self._flush()

    def add_many(self, items: Any, weights: Any = None) -> None:
        """Adds many items, each with the weight at the same position in `weights`, or else with 1.

        `items` is any iterable, or a numpy, pandas, Polars or Arrow column. So is `weights`. Raises
        what `add` would, and a `WeightError` if the two differ in length.

        >>> from beamsketch.sketches import CountMin
        >>> bytes_sent = CountMin()
        >>> bytes_sent.add_many(["/", "/docs", "/"], weights=[5, 2, 1.5])
        >>> bytes_sent.frequency("/").value
        6.5
        """
        if weights is None:
            for column in as_columns(items):
                ones = Weights(np.ones(len(column), np.int64), 0) if self._decimals else None
                self._add_columns([column], ones)
            return
        columns = list(as_columns(items))
        self._add_columns(columns, checked_weights(self, weights, sum(map(len, columns))))

    def _units_if_simple(self, weight: float) -> int | None:
        """Converts a weight to the present units, or returns None if it needs the slower checks."""
        scale: int = 10**self._decimals
        if type(weight) is int:
            units = weight * scale
        elif type(weight) is float and abs(weight) < _MOST_PLAIN_FLOAT:
            units = round(weight * scale)
            if units / scale != weight:  # It has more decimal places than the counters.
                return None
        else:
            return None
        return units if units >= 0 or self.takes_negative_weights else None

    def _add_columns(self, columns: list[Column], weights: Weights | None) -> None:
        if weights is None:
            target, units = self._target(0, sum(map(len, columns))), None
        else:
            units, decimals = weights.with_decimals(max(weights.decimals, self._decimals))
            target = self._target(decimals, exact_sum(np.abs(units)))
        # A list is hashed whole before it is added, so with one column a bad item changes nothing.
        if len(columns) > 1 and isinstance(columns[0], list):
            columns = [[item for column in columns for item in column]]
        target._add_units(columns, units)
        self._adopt(target)

    def _add_units(self, columns: list[Column], units: Array | None) -> None:
        for batch in batches(columns, self._hash_seed, self._batch_rows):
            batch.weights = None if units is None else units[batch.rows]
            self._update(batch)
            self._types |= batch.types

    def _flush(self) -> None:
        if self._buffer:
            waiting, units = self._buffer, np.array(self._buffered_units, np.int64)
            self._buffer, self._buffered_units = [], []
            self._add_units([waiting], units)

    def _absorb(self, other: Self) -> None:
        other._flush()
        if other._decimals < self._decimals:
            other = other._target(self._decimals, 0)
        target = self._target(other._decimals, other._ceiling)
        target._merge(other)
        target._types |= other._types
        self._adopt(target)

    def _target(self, decimals: int, growth: int) -> Self:
        """Returns the sketch to change: this one if nothing can go wrong, or else a copy."""
        if decimals == self._decimals and self._ceiling + growth <= INT64_MAX:
            self._ceiling += growth
            return self
        self._flush()
        target, factor = self.copy(), 10 ** (decimals - self._decimals)
        if self._largest() * factor > INT64_MAX:
            raise overflow()
        target._scale(factor)
        target._decimals, target._ceiling = decimals, self._largest() * factor + growth
        return target

    def _adopt(self, target: Self) -> None:
        """Takes the state of what `_target` gave, now that the change to it has succeeded."""
        if target is not self:
            vars(self).update(vars(target))
            self._ceiling = self._largest()

    @property
    def _may_overflow(self) -> bool:
        """Tells whether `_update` and `_merge` must check their sums."""
        return self._ceiling > INT64_MAX

    def _amount(self, units: float) -> float:
        return in_whole_units(units, self._decimals)

    def _write(self, writer: Writer) -> None:
        writer.varint(0 if self._is_empty() else self._decimals)
        self._write_counters(writer)

    def _read(self, reader: Reader) -> None:
        self._decimals = reader.varint(MAX_DECIMALS)
        self._read_counters(reader)
        self._ceiling = self._largest()

    @abstractmethod
    def _largest(self) -> int:
        """Returns how far from zero the furthest counter is."""

    @abstractmethod
    def _scale(self, factor: int) -> None:
        """Multiplies every counter. None overflows."""

    @abstractmethod
    def _write_counters(self, writer: Writer) -> None: ...

    @abstractmethod
    def _read_counters(self, reader: Reader) -> None: ...


class FrequencySketch(WeightedSketch):
    """Answers how much weight any one item has had."""

    def frequency(self, item: Any, confidence: float = 0.95) -> Estimate:
        """Returns the total weight of an item, with bounds that hold at this `confidence`.

        Raises and warns as `frequency_many` does.
        """
        return self.frequency_many([item], confidence)[0]

    def frequency_many(self, items: Any, confidence: float = 0.95) -> list[Estimate]:
        """Returns the total weight of each item of an iterable or column: 0 for a missing one.

        Raises a `ParameterError` unless `confidence` is above 0 and below 1. Raises a `TypeError`
        for an object that can be no item. A `CountMin` raises a `WeightError` if one of its
        counters is negative. Asking a sketch of integers about text, or the reverse, gives an
        `ItemTypeWarning`.

        >>> from beamsketch.sketches import CountSketch
        >>> pages = CountSketch()
        >>> pages.add_many(["/", "/docs", "/"])
        >>> [count.value for count in pages.frequency_many(["/", "/about"])]
        [2, 0]
        """
        tail_of(confidence)
        self._flush()
        columns = list(as_columns(items))
        answers = np.full(sum(map(len, columns)), Estimate(0, 0, 0, confidence), object)
        for batch in batches(columns, self._hash_seed):
            warn_if_asked_for_another_type(self._types, batch.types)
            answers[batch.rows] = self._frequencies(batch.hashes, confidence)
        return list(answers)

    def _answer(self, value: float, lower: float, upper: float, confidence: float) -> Estimate:
        """Returns an estimate from amounts that are in the counters' units."""
        return Estimate(self._amount(value), self._amount(lower), self._amount(upper), confidence)

    @abstractmethod
    def _frequencies(self, hashes: Array, confidence: float) -> list[Estimate]: ...
