"""How many items two sets share, and how many only one has, from their distinct counters."""

from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from beamsketch.rows.errors import UsageError, notice
from beamsketch.sketches import KMinValues
from beamsketch.sketches.base.sketch_column import SketchColumn
from beamsketch.sketches.core.arrays import Array
from beamsketch.sketches.core.estimate import Estimates

_PAIRS_AT_ONCE = 4096
_MIN_WIDTH_TO_NOTE = 10  # Items.
_MIN_SHARE_TO_NOTE = 0.1  # Of the answer.
_FAR_TIGHTER = 2


class SketchPairs:
    """Pairs of sketches from one column. Each answer has a row for each pair.

    `KMinValues` sketches are samples, and so tell an overlap directly. For any other it is found
    from three counts, whose errors are those of the whole sets, however small the overlap.
    """

    def __init__(self, sketches: SketchColumn, a: Array, b: Array, confidence: float) -> None:
        self._sketches, self._a, self._b, self._confidence = sketches, a, b, confidence
        self._is_sample = isinstance(sketches.empty, KMinValues)

    def in_both(self) -> Estimates:
        """Estimates the size of each pair's intersection."""
        if self._is_sample:
            return self._from_samples(KMinValues.intersection)
        a, b, union = self._sizes()
        both = Estimates(
            a.value + b.value - union.value,
            a.lower + b.lower - union.upper,
            a.upper + b.upper - union.lower,
        )
        return self._note_if_wide(_clip(both, np.minimum(a.upper, b.upper)), union)

    def only_in_first(self) -> Estimates:
        """Estimates how many items each pair's first sketch has and its second lacks."""
        if self._is_sample:
            return self._from_samples(KMinValues.difference)
        a, b, union = self._sizes()
        only = Estimates(union.value - b.value, union.lower - b.upper, union.upper - b.lower)
        return self._note_if_wide(_clip(only, a.upper), union)

    def _unions(self, confidence: float) -> Estimates:
        parts = [Estimates.of([])]
        for start in range(0, len(self._a), _PAIRS_AT_ONCE):
            chosen = slice(start, start + _PAIRS_AT_ONCE)
            union = self._sketches.take(self._a[chosen])
            union.merge(self._sketches.take(self._b[chosen]), np.arange(len(union)))
            parts.append(union.estimate(confidence))
        return Estimates(*map(np.concatenate, zip(*parts, strict=True)))

    def _sizes(self) -> tuple[Estimates, Estimates, Estimates]:
        """Estimates each pair's first set, second set and union, with joint bounds."""
        confidence = confidence_for_three_bounds(self._confidence)
        own, unions = self._sketches.estimate(confidence), self._unions(confidence)
        if np.isinf(unions.upper).any():
            raise UsageError(
                "the filters are too full to compare; build them with a larger --capacity"
            )
        return own.take(self._a), own.take(self._b), unions

    def _from_samples(self, combine: Callable[[KMinValues, KMinValues], KMinValues]) -> Estimates:
        each = list(self._sketches.sketches())
        pairs = zip(self._a.tolist(), self._b.tolist(), strict=True)
        return Estimates.of(combine(each[a], each[b]).estimate(self._confidence) for a, b in pairs)

    def _note_if_wide(self, part: Estimates, union: Estimates) -> Estimates:
        """Returns `part`, with a notice if a default KMinValues would have been far tighter."""
        width = part.upper - part.lower
        union_per_hash = np.maximum(union.value / KMinValues().k, 1)
        deviation = np.sqrt((part.value + union_per_hash) * (union_per_hash - 1))
        width_from_sample = 2 * NormalDist().inv_cdf((1 + self._confidence) / 2) * deviation
        is_wide = width > np.maximum(_MIN_WIDTH_TO_NOTE, _MIN_SHARE_TO_NOTE * part.value)
        if (is_wide & (width > _FAR_TIGHTER * width_from_sample)).any():
            notice(
                "some bounds are wide, since they come from subtracting large counts; sketches "
                "built with --sketch kmv would give far tighter ones"
            )
        return part


def confidence_for_three_bounds(confidence: float) -> float:
    """Returns the confidence that each of three bounds needs, for all to hold this often."""
    return 1 - (1 - confidence) / 3


def _clip(estimates: Estimates, upper_limit: Array) -> Estimates:
    return Estimates(*(np.clip(column, 0, upper_limit) for column in estimates))
