"""The KLL sketch (Karnin, Lang and Liberty, "Optimal Quantile Approximation in Streams", 2016)."""

import math
import zlib
from functools import lru_cache
from itertools import zip_longest
from typing import Any, NamedTuple, Self

import numpy as np

from .. import kernels
from ..core.arrays import Array
from ..core.errors import MergeError, check_integer
from ..core.wire import Reader, Writer, require
from ..stats.bounds import normal_quantile, tail_of
from ..stats.sizing import check_error, smallest
from .base import QuantileSketch, quantile_index, read_floats
from .values import ROUNDED, as_floats

LEAST_CAPACITY, MOST_K, MOST_LEVELS = 8, 2**16 - 1, 61
# DataSketches' fit to the error in rank that 99% of sketches stay within: 2.296 / k^0.9723.
_ERROR_FACTOR, _ERROR_POWER = 2.296, 0.9723
_SAMPLE_PER_K_SQUARED = 4  # A sample that large adds little to the error in rank, which is 2 / k.
_SPARE_SAMPLE = 2**14  # Added to that, so that a short column is never sampled.
_SIGN = np.uint64(2**63)


class KLLState(NamedTuple):
    """All that a `KLL` holds."""

    levels: list[Array]  # float64. A value at level h stands for 2^h values.
    least: float
    most: float


class KLL(QuantileSketch, kind=14):
    """Quantiles with a bound on the rank, whatever the values are. It takes no weights.

    A value at level h stands for 2^h values, and a level may hold k·(2/3)^depth, counted from the
    top. While the sketch is too full, its lowest full level is sorted, and a coin sends either the
    odd or the even values up. At the default k a rank is within 1.3% in 99 of 100 sketches. Up to k
    values it is exact. Its bytes depend on the order, and unequal k merge to the smaller.

    The coins come from the values being halved, so shards do not share them. As in the paper, a
    very long column is sampled in place of its lowest levels.

    `k` is from 8 to 65,535, and any other value raises a `ParameterError`.

    >>> from beamsketch.sketches import KLL
    >>> times = KLL()
    >>> times.add_many(range(1, 100_001))
    >>> 50_000 in times.quantile(0.5), 0.25 in times.rank(25_000)
    (True, True)
    """

    merges_exactly = False
    _PARAMETERS = _FOLDABLE = ("k",)
    _least, _most = math.inf, -math.inf

    def __init__(self, k: int = 200) -> None:
        super().__init__()
        self.k = check_integer("k", k, LEAST_CAPACITY, MOST_K)
        self._levels: list[Array] = []  # Each is sorted, and never changed in place.

    @classmethod
    def for_error(cls, epsilon: float, delta: float, *, proven: bool = False) -> Self:
        """Returns the smallest sketch whose ranks are within ε, except with probability δ.

        `proven` changes nothing, since the paper's proof gives no constant. Raises a
        `ParameterError` unless `epsilon` and `delta` are above 0 and below 1, or if no allowed size
        is enough.
        """
        epsilon, delta = check_error(epsilon, delta)
        return cls(
            smallest(lambda k: _rank_error(k, delta / 2) <= epsilon, LEAST_CAPACITY, MOST_K, "k")
        )

    @property
    def total(self) -> int:
        """Returns how many values were added."""
        self._flush()
        return weight_of(self._levels)

    def add(self, item: Any) -> None:
        """Adds one number, time or duration. Skips and raises as `add_many` does."""
        self._buffer.append(self._check_item(item))
        if len(self._buffer) >= self._buffer_limit:
            self._flush()

    def add_many(self, items: Any) -> None:
        """Adds the numbers, times or durations of any iterable or column. Skips `None` and NaN.

        Raises a `TypeError` for any other item, and a `SketchError` for an infinity or for times
        together with numbers.
        """
        floats = as_floats(items)
        floats = floats.where(~np.isnan(floats.values))
        if len(values := floats.values):  # Here and below, adding 0.0 turns −0.0 into 0.0.
            self._check_kind(flags := floats.shared_flags())
            self._join(KLLState(self._sampled(values), values.min() + 0.0, values.max() + 0.0))
            self._types |= flags

    def to_state(self) -> KLLState:
        """Returns a copy of what the sketch holds, for writing it in another format.

        It is a named tuple of `levels`, `least` and `most`. Each level is a float64 array, and a
        value in level h stands for 2^h values.
        """
        self._flush()
        return KLLState([level.copy() for level in self._levels], self._least, self._most)

    @classmethod
    def from_state(cls, state: KLLState, k: int) -> Self:
        """Returns the sketch that has this `state`, which is laid out as `to_state` gives it.

        The values may also be integers. If a float cannot hold one, the bounds widen to cover it.

        Raises a `FormatError` if a value is not finite or not between `least` and `most`, or if the
        levels stand for 2⁶⁰ values or more. Raises a `ParameterError` if `k` is out of range.
        """
        sketch = cls(k)
        levels = [np.sort(level.astype(np.float64) + 0.0) for level in state.levels]
        sketch._load(KLLState(levels, float(state.least), float(state.most)))
        has_integers = any(level.dtype.kind in "iu" for level in state.levels)
        if has_integers and not sketch.is_empty and max(-sketch._least, sketch._most) >= 2**53:
            sketch._types |= ROUNDED
        return sketch

    def _load(self, state: KLLState) -> None:
        values = np.concatenate([np.empty(0), *state.levels])
        if not len(values):
            return
        is_within = (
            -math.inf < state.least <= values.min() and values.max() <= state.most < math.inf
        )
        require(is_within, "its values are not finite, or not between its least and its greatest")
        require(weight_of(state.levels) < 2 ** (MOST_LEVELS - 1), "it counts too many values")
        self._join(state)

    def _sampled(self, values: Array) -> list[Array]:
        """Levels with the weight of the values. One is drawn from each block of 2^level."""
        least_sample = _SAMPLE_PER_K_SQUARED * self.k**2 + _SPARE_SAMPLE
        level = max(0, (len(values) // least_sample).bit_length() - 1)  # log₂, rounded down.
        if not level:
            return [_sorted(values)]
        blocks = len(values) >> level
        draw = np.random.default_rng([zlib.crc32(values[:1024].tobytes()), weight_of(self._levels)])
        sample = values[(np.arange(blocks) << level) + draw.integers(1 << level, size=blocks)]
        return [_sorted(values[blocks << level :]), *[np.empty(0)] * (level - 1), _sorted(sample)]

    def _join(self, other: KLLState) -> None:
        """Adds other levels to these, and then halves full levels until all fit."""
        if weight_of(self._levels) + weight_of(other.levels) >= 2 ** (MOST_LEVELS - 1):
            raise MergeError(f"a KLL counts at most 2^{MOST_LEVELS - 1} values")
        pairs = zip_longest(self._levels, other.levels, fillvalue=np.empty(0))
        levels = [_merged(*pair) for pair in pairs]
        while sum(map(len, levels)) > sum(room := capacities(self.k, len(levels))):
            full = next(at for at, level in enumerate(levels) if len(level) >= room[at])
            if full + 1 == len(levels):
                levels.append(np.empty(0))
            odd_one, paired = np.split(levels[full], [len(levels[full]) % 2])
            coin = zlib.crc32(paired.tobytes(), weight_of(levels) % 2**32).bit_count() % 2
            levels[full] = odd_one.copy()
            levels[full + 1] = _merged(levels[full + 1], paired[coin::2])
        self._levels = levels
        self._least = float(min(self._least, other.least))
        self._most = float(max(self._most, other.most))

    def _merge(self, other: Self) -> None:
        self.k = min(self.k, other.k)
        self._join(KLLState(other._levels, other._least, other._most))

    def _error(self, confidence: float) -> float:
        return _rank_error(self.k, tail_of(confidence)) if len(self._levels) > 1 else 0

    def _weighted(self) -> tuple[Array, Array]:
        values = np.concatenate(self._levels)
        weights = np.repeat(1 << np.arange(len(self._levels)), list(map(len, self._levels)))
        order = np.argsort(values, kind="stable")
        return values[order], weights[order]

    def _quantile(self, q: float, confidence: float) -> tuple[float, float, float]:
        values, weights = self._weighted()

        def at(share: float) -> float:
            if not 0 < share < 1:
                return self._least if share <= 0 else self._most
            return float(values[quantile_index(share, weights)])

        error = self._error(confidence) if 0 < q < 1 else 0
        return at(q), at(q - error), at(q + error)

    def _rank(self, value: float, confidence: float) -> tuple[float, float, float]:
        values, weights = self._weighted()
        share = int(weights[values <= value].sum()) / int(weights.sum())
        error = self._error(confidence) if self._least <= value < self._most else 0
        return share, max(0, share - error), min(1, share + error)

    def _is_empty(self) -> bool:
        return not self._levels

    def _write(self, writer: Writer) -> None:
        """Writes the levels' sizes and then, unless empty, the least, greatest and all values."""
        writer.unsigned(np.array(list(map(len, self._levels)), np.int64))
        if self._levels:
            writer.array(np.concatenate([[self._least, self._most], *self._levels]), "<f8")

    def _read(self, reader: Reader) -> None:
        sizes = reader.unsigned(MOST_LEVELS).tolist()
        if sizes:
            least, most = read_floats(reader, 2).tolist()
            levels = [np.sort(read_floats(reader, size), kind="stable") for size in sizes]
            self._load(KLLState(levels, least, most))


@lru_cache(maxsize=256)
def capacities(k: int, levels: int) -> tuple[int, ...]:
    """Returns each level's capacity, from the lowest up, rounded as DataSketches rounds them."""

    def shrunk(size: int, depth: int) -> int:
        """Returns size · (2/3)^depth, to the nearest integer."""
        if depth > 30:  # DataSketches takes two steps here, and so rounds twice.
            return shrunk(shrunk(size, depth // 2), depth - depth // 2)
        return int((((2 * size) << depth) // 3**depth + 1) >> 1)

    return tuple(max(LEAST_CAPACITY, shrunk(k, depth)) for depth in reversed(range(levels)))


def weight_of(levels: list[Array]) -> int:
    """Returns how many values the levels stand for."""
    return sum(len(level) << height for height, level in enumerate(levels))


def _rank_error(k: int, tail: float) -> float:
    """Returns the rank error at a confidence, by scaling, since the error is nearly normal."""
    ratio = normal_quantile(1 - tail) / normal_quantile(0.995)
    return float(_ERROR_FACTOR / k**_ERROR_POWER * ratio)


def _merged(a: Array, b: Array) -> Array:
    """Merges two sorted arrays with a stable sort, which finds the two runs."""
    return np.sort(np.concatenate((a, b)), kind="stable")


def _sorted(values: Array) -> Array:
    """Sorts floats through integer words that sort the same way, since those sort fastest."""
    bits = (values + 0.0).view(np.uint64)
    words = np.where(bits & _SIGN, ~bits, bits | _SIGN)
    kernels.loops.sort_words(words)
    return np.where(words & _SIGN, words ^ _SIGN, ~words).view(np.float64)
