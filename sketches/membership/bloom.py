"""The Bloom filter (Bloom, 1970), with double hashing (Kirsch and Mitzenmacher, 2006)."""

import math
from typing import Any, Self

import numpy as np

from .. import kernels
from ..base.hashing_sketch import HashingSketch
from ..base.type_warnings import warn_if_asked_for_another_type
from ..core.arrays import INT64_MAX, Array, check_memory
from ..core.errors import check_between, check_integer
from ..core.estimate import Estimate
from ..core.wire import Reader, Writer
from ..hashing.batches import Batch, as_columns, batches
from ..hashing.items import DEFAULT_SEED
from ..stats.bounds import count, normal_quantile, tail_of
from .bits import Bits

_MAX_HASHES = 128


class BloomFilter(HashingSketch, kind=12):
    """Answers whether an item was added. A no is certain; a yes is sometimes wrong.

    An item sets `hashes` of the `bits`, and is reported present if all of its are set. After n
    items the rate of false positives is about (1 − e^(−hashes·n/bits))^hashes: 2.16% at eight bits
    an item with six hashes.

    `item in filter` asks about one item. `for_capacity` picks the sizes. `bits` is at least 1, and
    `hashes` from 1 to 128. `seed` picks the hash function, and is from 0 to 2³² − 1. An argument
    out of range, or a size that would not fit in memory, raises a `ParameterError`.

    >>> from beamsketch.sketches import BloomFilter
    >>> seen = BloomFilter.for_capacity(1000, 0.01)
    >>> seen.add("ann")
    >>> "ann" in seen, "bo" in seen
    (True, False)
    """

    idempotent = True
    _PARAMETERS = ("bits", "hashes", "seed")

    def __init__(self, bits: int = 2**23, hashes: int = 6, *, seed: int = DEFAULT_SEED) -> None:
        super().__init__(seed)
        self.bits = check_integer("bits", bits, 1, 2**80)
        self.hashes = check_integer("hashes", hashes, 1, _MAX_HASHES)
        check_memory(repr(self), self.bits // 8)
        self._bits = Bits(self.bits)

    @classmethod
    def for_capacity(
        cls, n: int, false_positive_rate: float = 0.01, *, seed: int = DEFAULT_SEED
    ) -> Self:
        """Returns the smallest filter with at most this rate of false positives after `n` items.

        Raises a `ParameterError` if `n` is below 1, if the rate is not above 10⁻³⁰ and below 1, or
        if the filter would not fit in memory.
        """
        n = check_integer("the capacity", n, 1, INT64_MAX)
        rate = check_between("false_positive_rate", false_positive_rate, 1e-30)
        # The half item and the extra bit make the rate an upper bound for small filters too
        # (Goel and Gupta, 2010).
        bits, hashes = min(
            (math.ceil(-k * (n + 0.5) / math.log1p(-(rate ** (1 / k)))) + 1, k)
            for k in range(1, math.ceil(-math.log2(rate)) + 1)
        )
        return cls(bits, hashes, seed=seed)

    def __contains__(self, item: Any) -> bool:
        return bool(self.contains_many([item])[0])

    def contains_many(self, items: Any) -> Array:
        """Returns a numpy array that says of each item whether it may have been added.

        `items` is any iterable, or a numpy, pandas, Polars or Arrow column. A missing item is never
        present. Raises a `TypeError` for an object that can be no item. Asking a filter of integers
        about text, or the reverse, gives an `ItemTypeWarning`.

        >>> from beamsketch.sketches import BloomFilter
        >>> seen = BloomFilter()
        >>> seen.add("ann")
        >>> seen.contains_many(["ann", "bo", None]).tolist()
        [True, False, False]
        """
        self._flush()
        columns = list(as_columns(items))
        found = np.zeros(sum(map(len, columns)), np.bool_)
        for batch in batches(columns, self._hash_seed):
            warn_if_asked_for_another_type(self._types, batch.types)
            found[batch.rows] = self._bits.get(self._positions(batch.hashes)).all(axis=1)
        return found

    @property
    def false_positive_rate(self) -> float:
        """Returns the current chance that an item never added is reported present."""
        self._flush()
        return self._rate_with(self._bits.count())

    def _rate_with(self, ones: int) -> float:
        return (ones / self.bits) ** self.hashes

    @property
    def is_saturated(self) -> bool:
        """Tells whether every bit is set, so that every item is reported present."""
        return self.false_positive_rate == 1

    def estimate(self, confidence: float = 0.95) -> Estimate:
        """Returns the number of distinct items, judged by how many bits are set.

        It is infinite if the filter is saturated. Raises a `ParameterError` unless `confidence` is
        above 0 and below 1.
        """
        self._flush()
        return self._estimate(self._bits.count(), confidence)

    def _estimate(self, ones: int, confidence: float) -> Estimate:
        m, k, tail = self.bits, self.hashes, tail_of(confidence)
        if ones == 0:
            return Estimate(0, 0, 0, confidence)

        def items_for(unset: float) -> float:
            return m / k * math.log(m / min(unset, m)) if unset > 0 else math.inf

        if ones == m:
            return count(math.inf, max(1, items_for(-math.log(tail))), math.inf, confidence)
        # The number of unset bits is nearly normal, and `spread` is its standard deviation.
        load = -math.log1p(-ones / m)
        spread = math.sqrt((m - ones) * max(0.0, 1 - (1 + load) * (1 - ones / m)))
        z = normal_quantile(1 - tail)
        margin = z * spread + min(1, 10 * spread) * z * z / 2  # The second term covers the skew.
        lower, upper = items_for(m - ones + margin), items_for(m - ones - margin)
        return count(items_for(m - ones), max(1, lower), upper, confidence)

    def _positions(self, hashes: Array) -> Array:
        positions = np.empty((len(hashes), self.hashes), np.uint64)
        kernels.loops.bloom_positions(hashes, self.bits, positions)
        return positions

    def _update(self, batch: Batch) -> None:
        self._bits.set(self._positions(batch.hashes).reshape(-1))

    def _merge(self, other: Self) -> None:
        self._bits.merge(other._bits)

    def _is_empty(self) -> bool:
        return self._bits.count() == 0

    def _write(self, writer: Writer) -> None:
        self._bits.write(writer)

    def _read(self, reader: Reader) -> None:
        self._bits.read(reader)
