"""The distinct counter of Alon, Matias and Szegedy (1996)."""

import math
from typing import Self

import numpy as np

from ..core.arrays import UINT64_MAX, Array, constant, union
from ..core.errors import ParameterError, check_between, check_integer
from ..core.estimate import Estimate
from ..core.wire import Reader, Writer, require
from ..hashing.batches import Batch, leading_zeros
from ..hashing.families import Pairwise
from ..hashing.items import DEFAULT_SEED
from ..stats.bounds import count, tail_of
from ..stats.median import MAX_COPIES, copies_for, failure_allowed
from ..stats.sizing import smallest
from .base import DistinctSketch

_FACTOR = 3  # The answer is promised to lie from the truth over this to the truth times this.
_MOST_PAIRS = 511  # `for_error` tries 2n + 1 copies for n up to this.
_NO_KEYS = constant(np.uint64)


class AMS(DistinctSketch, kind=7):
    """Counts distinct items to within a factor of 3, in a byte for each copy.

    Each copy keeps z, the most zero bits that any item's hash had. The answer is 2^(z + ½) for the
    median z. More copies make the factor surer, but cannot make it smaller.

    The paper counts trailing zeros. This counts leading ones, where multiply-shift hashing has its
    guarantee.

    `copies` is from 1 to 16,384. `seed` picks the hash function, and is from 0 to 2³² − 1. An
    argument out of range raises a `ParameterError`.

    >>> from beamsketch.sketches import AMS
    >>> users = AMS()
    >>> users.add_many(range(1000))
    >>> 1000 in users.estimate()
    True
    """

    _PARAMETERS = ("copies", "seed")

    _zeros = constant(np.uint8)  # For each copy, or none while the sketch is empty.

    def __init__(self, copies: int = 51, *, seed: int = DEFAULT_SEED) -> None:
        super().__init__(seed)
        self.copies = check_integer("copies", copies, 1, MAX_COPIES)

    @classmethod
    def for_error(
        cls, epsilon: float, delta: float, *, seed: int = DEFAULT_SEED, proven: bool = False
    ) -> Self:
        """Returns the smallest sketch that is within a factor of 3, except with probability δ.

        With `proven=True` the number of copies is the textbook's, which is far larger. Three times
        the truth is a relative error of 2, so an `epsilon` below 2 raises a `ParameterError`. So
        does a `delta` that is not above 10⁻¹² and below 1.
        """
        delta = check_between("delta", delta, 1e-12)
        if check_between("epsilon", epsilon, 0, math.inf) < _FACTOR - 1:
            raise ParameterError(
                f"AMS is right only to a factor of 3, so epsilon must be at least 2, not "
                f"{epsilon!r}; HyperLogLog and KMinValues reach any error"
            )
        if proven:  # By Markov and Chebyshev, a copy misses on each side with chance √2/3 at most.
            return cls(copies_for(math.sqrt(2) / _FACTOR, delta / 2), seed=seed)
        pairs = smallest(
            lambda n: _factor(2 * n + 1, delta) <= _FACTOR, 0, _MOST_PAIRS, "pairs of copies"
        )
        return cls(2 * pairs + 1, seed=seed)

    def _update(self, batch: Batch) -> None:
        minima = np.full(self.copies, UINT64_MAX, np.uint64)
        keys = union(_NO_KEYS, batch.hashes[:, 0])
        Pairwise("ams", self.seed, self.copies).lower_minima(minima, keys)
        self._raise_to(leading_zeros(minima).astype(np.uint8))

    def _merge(self, other: Self) -> None:
        if len(other._zeros):
            self._raise_to(other._zeros)

    def _raise_to(self, zeros: Array) -> None:
        self._zeros = np.maximum(self._zeros, zeros) if len(self._zeros) else zeros.copy()

    def _estimate(self, confidence: float) -> Estimate:
        factor = max(_FACTOR, _factor(self.copies, 2 * tail_of(confidence)))
        if not len(self._zeros):
            return Estimate(0, 0, 0, confidence)
        value = 2 ** (float(np.median(self._zeros)) + 0.5)
        return count(value, max(1, value / factor), value * factor, confidence)

    def _is_empty(self) -> bool:
        return not len(self._zeros)

    def _write(self, writer: Writer) -> None:
        writer.blob(self._zeros.tobytes())

    def _read(self, reader: Reader) -> None:
        self._zeros = np.array(reader.blob(), np.uint8)
        require(len(self._zeros) in (0, self.copies), "it has the wrong number of copies")
        require(self._zeros.max(initial=0) < 64, "a count of zeros is above 63")


def _factor(copies: int, delta: float) -> float:
    """Returns the factor within which the median lies, except with probability δ.

    One copy is above c × the truth with probability at most 1 − e^(−√2/c), and below the truth / c
    with at most e^(−c/√2). The first is far likelier, so it gets most of δ.
    """
    high, low = failure_allowed(copies, 0.95 * delta), failure_allowed(copies, 0.05 * delta)
    return math.sqrt(2) * max(-1 / math.log1p(-high), -math.log(low))
