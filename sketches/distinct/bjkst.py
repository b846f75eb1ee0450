"""BJKST (Bar-Yossef, Jayram, Kumar, Sivakumar and Trevisan, 2002), their third algorithm."""

from statistics import median
from typing import Self

import numpy as np

from ..core.arrays import Array, check_memory, constant, union
from ..core.errors import check_integer
from ..core.estimate import Estimate
from ..core.wire import Reader, Writer, require
from ..hashing.batches import Batch, leading_zeros
from ..hashing.families import Pairwise
from ..hashing.items import DEFAULT_SEED
from ..stats.bounds import count, digest_count, gamma_miss, sampled_count, tail_of
from ..stats.median import MAX_COPIES, copies_for, failure_allowed
from ..stats.sizing import check_error, round_up, smallest
from .base import DistinctSketch

_MIN_CAPACITY, _MAX_CAPACITY = 4, 2**26
# "Counting Distinct Elements in a Data Stream" proves that one copy with a capacity of 576 / ε²
# is off by more than ε with probability at most 1/6.
_PROVEN_CAPACITY, _PROVEN_FAILURE = 576, 1 / 6
_ZERO_BITS = 6  # The low bits of an entry, which hold its count of zeros.
_ZEROS_MASK = (1 << _ZERO_BITS) - 1
_NO_ENTRIES = constant(np.uint64)


class BJKST(DistinctSketch, kind=5):
    """Counts distinct items from a sample that is halved whenever it fills.

    Each copy keeps a level z, and a short fingerprint of every item whose hash has at least z zero
    bits. While `capacity` are kept, z rises and about half go. It answers (entries) × 2^z, which is
    exact at z = 0; the relative standard error is at most √(2 / capacity). With several copies the
    answer is their median.

    The paper counts trailing zeros. This counts leading ones, where multiply-shift hashing has its
    guarantee.

    `capacity` is from 4 to 2²⁶, and `copies` from 1 to 16,384. `seed` picks the hash function, and
    is from 0 to 2³² − 1. An argument out of range, or a size that would not fit in memory, raises a
    `ParameterError`.

    >>> from beamsketch.sketches import BJKST
    >>> users = BJKST(capacity=1024)
    >>> users.add_many(range(100_000))
    >>> 100_000 in users.estimate()
    True
    """

    _PARAMETERS = ("capacity", "copies", "seed")

    def __init__(self, capacity: int = 8192, copies: int = 1, *, seed: int = DEFAULT_SEED) -> None:
        super().__init__(seed)
        self.capacity = check_integer("capacity", capacity, _MIN_CAPACITY, _MAX_CAPACITY)
        self.copies = check_integer("copies", copies, 1, MAX_COPIES)
        check_memory(repr(self), 8 * self.capacity * self.copies)
        self._levels = [0] * self.copies
        self._entries = [_NO_ENTRIES] * self.copies  # Sorted: a fingerprint above its zeros.

    @classmethod
    def for_error(
        cls, epsilon: float, delta: float, *, seed: int = DEFAULT_SEED, proven: bool = False
    ) -> Self:
        """Returns the smallest sketch that is within ε × the truth, except with probability δ.

        With `proven=True` it has the paper's capacity of 576 / ε², and enough copies for their
        median to meet δ. Raises a `ParameterError` unless `epsilon` and `delta` are above 0 and
        below 1, or if no allowed size is enough.
        """
        epsilon, delta = check_error(epsilon, delta)

        def is_enough(capacity: int) -> bool:
            if proven:
                return capacity >= round_up(_PROVEN_CAPACITY / epsilon**2)
            return gamma_miss(capacity / 2, epsilon) <= delta

        capacity = smallest(is_enough, _MIN_CAPACITY, _MAX_CAPACITY, "a capacity")
        return cls(capacity, copies_for(_PROVEN_FAILURE, delta) if proven else 1, seed=seed)

    @property
    def _fingerprint_bits(self) -> int:
        """Returns enough bits that a full sample has a collision about one time in a hundred."""
        return 2 * (self.capacity - 1).bit_length() + 4

    def _update(self, batch: Batch) -> None:
        first, second = batch.hashes.T
        for copy, level in enumerate(self._levels):
            values = Pairwise(f"bjkst/level/{copy}", self.seed, 1).values(first)[0]
            kept = np.flatnonzero((values >> (64 - level)) == 0)
            fingerprints = Pairwise(f"bjkst/print/{copy}", self.seed, 1).values(second[kept])[0]
            fingerprints >>= 64 - self._fingerprint_bits
            self._keep(copy, level, (fingerprints << _ZERO_BITS) | leading_zeros(values[kept]))

    def _merge(self, other: Self) -> None:
        for copy, level in enumerate(other._levels):
            self._keep(copy, max(level, self._levels[copy]), other._entries[copy])

    def _keep(self, copy: int, level: int, new: Array) -> None:
        """Adds entries to one copy, and raises its level until fewer than `capacity` are left."""
        entries = union(self._entries[copy], new)
        entries = entries[(entries & _ZEROS_MASK) >= level]
        while len(entries) >= self.capacity:
            level += 1
            entries = entries[(entries & _ZEROS_MASK) >= level]
        self._levels[copy], self._entries[copy] = level, entries

    def _estimate(self, confidence: float) -> Estimate:
        # The median is surer than its copies, so each needs less confidence, though some above 0.
        copy_confidence = max(1 - 2 * failure_allowed(self.copies, tail_of(confidence)), 1e-9)
        answers = [
            self._estimate_copy(len(entries), level, copy_confidence)
            for level, entries in zip(self._levels, self._entries, strict=True)
        ]
        lower, upper = median(a.lower for a in answers), median(a.upper for a in answers)
        return count(median(a.value for a in answers), lower, upper, confidence)

    def _estimate_copy(self, seen: int, level: int, confidence: float) -> Estimate:
        """Returns the answer of one copy, which has `seen` entries at this level."""
        if level == 0:
            # Two items share an entry if their fingerprints agree, and (1 time in 3) their zeros.
            return digest_count(seen, 2.0**-self._fingerprint_bits / 3, confidence)
        answer = sampled_count(seen, 2.0**-level, confidence)
        if answer.upper < self.capacity << level:
            return answer
        # A sample this full may have escaped halving only because it came out too small. Its own
        # upper bound would then miss too often, so it takes that of the halved sample.
        halved = sampled_count((seen + 1) // 2, 2.0 ** -(level + 1), confidence)
        return count(answer.value, answer.lower, halved.upper, confidence)

    def _is_empty(self) -> bool:
        return not self._levels[0] and not len(self._entries[0])

    def _write(self, writer: Writer) -> None:
        for level, entries in zip(self._levels, self._entries, strict=True):
            writer.varint(level)
            writer.ascending(entries)

    def _read(self, reader: Reader) -> None:
        for copy in range(self.copies):
            level = reader.varint(_ZEROS_MASK + 1)
            entries = reader.ascending(
                self.capacity - 1, 1 << (self._fingerprint_bits + _ZERO_BITS)
            )
            require(((entries & _ZEROS_MASK) >= level).all(), "an entry is below its level")
            self._levels[copy], self._entries[copy] = level, entries
