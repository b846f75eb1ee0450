"""OpenTelemetry's exponential histogram: the idea of DDSketch (Masson, Rim and Lee, 2019)."""

import math
import struct
from typing import Any, NamedTuple, Self

import numpy as np

from ..base.sketch import checked_weights
from ..base.weighing import WeighingSketch
from ..core.arrays import (
    INT64_MAX,
    Array,
    constant,
    exact_sum,
    factorize_integers,
    run_starts,
    sum_by,
)
from ..core.errors import check_between, check_integer
from ..core.wire import Reader, Writer, require
from ..hashing.columns import fixed_values
from ..hashing.layouts import from_numpy
from ..hashing.weights import MAX_DECIMALS, Weights, in_whole_units, overflow, scale_up
from ..stats.sizing import smallest
from .base import QuantileSketch, quantile_index, read_floats
from .buckets import (
    LEAST_SCALE,
    MOST_SCALE,
    bucket_keys,
    bucket_ranges,
    coarser_keys,
    key_offset,
    midpoints,
)
from .values import as_floats

_BUCKETS_PER_EXACT_VALUE = 4
_OCTAVES_FOR_AN_ERROR = 128  # `for_error` makes room for values that span so many doublings.
_BATCH_ROWS = 2**16


class Buckets(NamedTuple):
    """A histogram as OpenTelemetry has it: weights by the index of their bucket."""

    scale: int
    positive: dict[int, float]
    negative: dict[int, float]
    zero: float


class ExponentialHistogram(WeighingSketch, QuantileSketch, kind=13):
    """Quantiles with certain bounds on the value, and weights.

    A value is counted in a bucket whose edges are a fixed ratio apart, 2^(2^−scale). An answer is
    within 0.27% of the truth at the default scale, and its bucket's edges always hold the truth. If
    more than `buckets` are in use, neighbours are joined and `scale` falls by one. Up to a quarter
    as many different values are kept exactly. Unequal sizes merge to the smaller.

    It is poor on values that differ by little beside their size, such as timestamps; use `KLL`.

    `buckets` is from 16 to 2²², and `max_scale`, the scale to start at, from 0 to 14. An argument
    out of range raises a `ParameterError`.

    >>> from beamsketch.sketches import ExponentialHistogram
    >>> seconds = ExponentialHistogram()
    >>> seconds.add_many([0.2, 0.3, 9.0], weights=[60, 39, 1])
    >>> seconds.quantile(0.99).value, seconds.rank(0.2).value
    (0.3, 0.6)
    """

    _PARAMETERS = _FOLDABLE = ("buckets", "max_scale")

    # While they are exact, the values. Then the buckets, numbered from the most negative up.
    _keys = constant(np.float64)
    _weights = constant(np.int64)
    _is_exact = True
    _scale, _decimals = MOST_SCALE, 0
    _least, _most = math.inf, -math.inf

    def __init__(self, buckets: int = 4096, max_scale: int = 7) -> None:
        super().__init__()
        self.buckets = check_integer("buckets", buckets, 16, 2**22)
        self.max_scale = check_integer("max_scale", max_scale, 0, MOST_SCALE)

    @classmethod
    def for_error(cls, epsilon: float, delta: float = 0.05, *, proven: bool = False) -> Self:
        """Returns the smallest histogram whose quantiles are always within ε × the truth.

        It has buckets for 128 doublings of the value, which positive and negative values share.
        `delta` and `proven` change nothing. Raises a `ParameterError` unless `epsilon` and `delta`
        are above 0 and below 1, or if no allowed size is enough.
        """
        epsilon = check_between("epsilon", epsilon)
        check_between("delta", delta)

        def is_enough(scale: int) -> bool:
            return math.tanh(math.log(2) / 2 ** (scale + 1)) <= epsilon  # (b − 1) / (b + 1)

        scale = smallest(is_enough, 0, MOST_SCALE, "a scale")
        return cls(_OCTAVES_FOR_AN_ERROR << scale, scale)

    @property
    def scale(self) -> int:
        """Returns the present scale: a bucket's edges are a ratio of 2^(2^−scale) apart."""
        self._flush()
        return min(self._scale, self.max_scale)

    @property
    def is_exact(self) -> bool:
        """Tells whether the values themselves are still kept, and not only their buckets."""
        self._flush()
        return self._is_exact

    @property
    def total(self) -> float:
        """Returns the weight of all values, exactly."""
        self._flush()
        return in_whole_units(int(self._weights.sum()), self._decimals)

    def to_buckets(self) -> Buckets:
        """Returns the weights in OpenTelemetry's buckets, even while the values are kept exactly.

        It is a named tuple of `scale`, `positive`, `negative` and `zero`. The middle two are dicts
        from a bucket's index to its weight.

        >>> from beamsketch.sketches import ExponentialHistogram
        >>> sizes = ExponentialHistogram(max_scale=0)
        >>> sizes.add_many([0, 3, 4, 5])
        >>> sizes.to_buckets()
        Buckets(scale=0, positive={1: 2, 2: 1}, negative={}, zero=1)
        """
        self._flush()
        own = self.copy()
        own._into_buckets(own.scale)
        # By the sign of the key. Zero has the one bucket 0.
        found: dict[int, dict[int, float]] = {1: {}, -1: {}, 0: {0: 0}}
        for key, units in zip(own._keys.tolist(), own._weights.tolist(), strict=True):
            index = abs(key) - int(key_offset(own._scale)) if key else 0
            found[int(np.sign(key))][index] = in_whole_units(units, self._decimals)
        return Buckets(own._scale, found[1], found[-1], found[0][0])

    def add_many(self, items: Any, weights: Any = None) -> None:
        """Adds numbers, times or durations, each with its weight in `weights`, or else with 1.

        `items` is any iterable, or a numpy, pandas, Polars or Arrow column. `None` and NaN are
        skipped. Raises a `TypeError` for any other item, and a `SketchError` for an infinity or for
        times together with numbers.
        Raises a `WeightError` if a weight is missing, negative, too large or has over six decimal
        places, or if there is not one for each number.
        """
        floats = as_floats(items)
        values = floats.values
        units, decimals = (
            (None, 0) if weights is None else checked_weights(self, weights, len(values))
        )
        is_counted = ~np.isnan(values) if units is None else ~np.isnan(values) & (units > 0)
        if not is_counted.all():
            values, units = values[is_counted], None if units is None else units[is_counted]
        if not len(values):
            return
        self._check_kind(flags := floats.where(is_counted).shared_flags())
        if units is not None and exact_sum(units) > INT64_MAX:
            raise overflow()
        added = type(self)(self.buckets, self.max_scale)
        added._decimals = decimals
        if not self._is_exact:  # Exact values are slow to find, and the merge would drop them.
            added._into_buckets(self._scale)
        for start in range(0, len(values), _BATCH_ROWS):
            rows = slice(start, start + _BATCH_ROWS)
            added._add(values[rows] + 0.0, None if units is None else units[rows])  # −0.0 is 0.0.
        self._merge(added)
        self._types |= flags

    def add(self, item: Any, weight: float = 1) -> None:
        """Adds one number, time or duration with a weight. Raises what `add_many` would."""
        if weight == 0:  # It is only checked, so it must not settle what the sketch holds.
            self.add_many([item], [weight])
        else:
            super().add(item, weight)

    def _checked(self, item: Any) -> Any:
        return self._check_item(item)

    def _add(self, values: Array, units: Array | None) -> None:
        self._least, self._most = min(self._least, values.min()), max(self._most, values.max())
        if self._is_exact:
            encoded = from_numpy(values).dictionary_encode()
            keys = fixed_values(encoded.dictionary, np.float64)
            places = fixed_values(encoded.indices, np.int32)
            if len(keys) > self._most_exact:
                self._into_buckets(self.max_scale)
        if not self._is_exact:
            keys, places = factorize_integers(bucket_keys(values, self._scale))
        self._include(
            keys, np.bincount(places) if units is None else sum_by(places, units, len(keys))
        )

    @property
    def _most_exact(self) -> int:
        return self.buckets // _BUCKETS_PER_EXACT_VALUE

    def _include(self, keys: Array, weights: Array) -> None:
        """Adds keys of the sketch's own form, and then makes it as coarse as it must be."""
        self._set(np.concatenate((self._keys, keys)), np.concatenate((self._weights, weights)))
        if self._is_exact and len(self._keys) > self._most_exact:
            self._into_buckets(self.max_scale)
        while len(self._keys) > self.buckets:
            self._into_buckets(self._scale - 1)

    def _set(self, keys: Array, weights: Array) -> None:
        order = np.argsort(keys, kind="stable")
        starts = np.flatnonzero(run_starts(keys[order]))
        self._keys, self._weights = keys[order][starts], np.add.reduceat(weights[order], starts)

    def _into_buckets(self, scale: int) -> None:
        if self._is_exact:
            keys = bucket_keys(self._keys, scale)
        else:
            keys = coarser_keys(self._keys, self._scale, scale)
        self._is_exact, self._scale = False, scale
        self._set(keys, self._weights)

    def _merge(self, other: Self) -> None:
        other = other.copy()
        decimals = max(self._decimals, other._decimals)
        mine, theirs = (
            scale_up(one._weights, 10 ** (decimals - one._decimals)) for one in (self, other)
        )
        if exact_sum(mine) + exact_sum(theirs) > INT64_MAX:
            raise overflow()
        self._weights, other._weights, self._decimals = mine, theirs, decimals
        self.buckets = min(self.buckets, other.buckets)
        self.max_scale = min(self.max_scale, other.max_scale)
        self._least, self._most = min(self._least, other._least), max(self._most, other._most)
        if not (self._is_exact and other._is_exact):
            scale = min(self._scale, other._scale, self.max_scale)
            self._into_buckets(scale)
            other._into_buckets(scale)
        self._include(other._keys, other._weights)

    def _range_at(self, place: int) -> tuple[float, float]:
        """Returns the least and the greatest value that can be behind a key."""
        low = high = self._keys[place : place + 1]
        if not self._is_exact:
            low, high = bucket_ranges(low, np.array([self._scale]), self._least, self._most)
        return low.item(), high.item()

    def _quantile(self, q: float, confidence: float) -> tuple[float, float, float]:
        low, high = self._range_at(quantile_index(q, self._weights))
        if q in (0, 1):
            low = high = float(self._least if q == 0 else self._most)
        return midpoints(np.array([low]), np.array([high])).item(), low, high

    def _rank(self, value: float, confidence: float) -> tuple[float, float, float]:
        if not self._least <= value < self._most:
            return (0.0, 0.0, 0.0) if value < self._least else (1.0, 1.0, 1.0)
        key = value if self._is_exact else bucket_keys(np.array([value]), self._scale)[0]
        total = int(self._weights.sum())
        below = int(self._weights[self._keys < key].sum())
        through = int(self._weights[self._keys <= key].sum())
        low = high = value
        if through > below:  # The value's own bucket has weight, which may lie on either side.
            low, high = self._range_at(int(np.searchsorted(self._keys, key)))
        if value >= high:
            return through / total, through / total, through / total
        share = min(max((value - low) / (high - low), 0), 1)
        return (below + share * (through - below)) / total, below / total, through / total

    def _is_empty(self) -> bool:
        return not len(self._keys)

    def _write(self, writer: Writer) -> None:
        """Writes the decimals, the weights, then the values or the scale, ends and buckets."""
        weights, decimals = Weights(self._weights, self._decimals).simplified()
        writer.extend((decimals, not self._is_exact))
        writer.unsigned(weights)
        if self._is_exact:
            writer.array(self._keys, "<f8")
            return
        writer.extend(struct.pack("<bdd", self._scale, self._least, self._most))
        writer.varint(int(self._keys[0]) + 2 * int(key_offset(self._scale)))
        writer.unsigned(np.diff(self._keys))

    def _read(self, reader: Reader) -> None:
        self._decimals, self._is_exact = reader.varint(MAX_DECIMALS), not reader.varint(1)
        weights = reader.unsigned(self._most_exact if self._is_exact else self.buckets)
        require(weights.all() and sum(weights.tolist()) <= INT64_MAX, "a weight is out of range")
        self._weights = weights.astype(np.int64)
        if self._is_exact:
            self._keys = read_floats(reader, len(weights))
            self._least = self._keys.min(initial=math.inf)
            self._most = self._keys.max(initial=-math.inf)
        else:
            self._read_buckets(reader)
        require((self._keys[1:] > self._keys[:-1]).all(), "its values are out of order")

    def _read_buckets(self, reader: Reader) -> None:
        (self._scale,), ends = reader.unpack("<b"), read_floats(reader, 2)
        require(LEAST_SCALE <= self._scale <= self.max_scale, "its scale is out of range")
        self._least, self._most = ends.tolist()
        span = 4 * int(key_offset(self._scale))
        first, gaps = reader.varint(span) - span // 2, reader.unsigned(self.buckets)
        require(
            len(gaps) + 1 == len(self._weights) and (gaps <= span).all(), "its buckets are amiss"
        )
        self._keys = np.concatenate(([first], gaps.astype(np.int64))).cumsum()
        has_its_ends = np.array_equal(bucket_keys(ends, self._scale), self._keys[[0, -1]])
        require(has_its_ends and self._least <= self._most, "its ends are not in its last buckets")
