"""Sketches that were picked for their large estimates, and the confidence that their bounds need.

The largest of many estimates tend to be too high. If the bounds of each of m candidates miss with
a chance of δ/m, all of them hold together with a chance of 1 − δ, whichever are then picked.
"""

from dataclasses import dataclass

from beamsketch.sketches.core.arrays import Array

from .tables import GroupSketches

_HIGHEST_CONFIDENCE = 1 - 1e-15  # Any closer to 1 is lost in a float's rounding.


@dataclass(frozen=True)
class Picked(GroupSketches):
    """Groups that were picked for their large estimates, from `candidates` keys in all."""

    candidates: int

    def take(self, rows: Array) -> "Picked":
        return Picked(self.groups.take(rows), self.sketches.take(rows), self.candidates)


def count_candidates(sketched: GroupSketches) -> int:
    """Returns how many keys the groups were picked from, or 1 if they were not picked."""
    return sketched.candidates if isinstance(sketched, Picked) else 1


def mark_as_picked(sketched: GroupSketches, candidates: int) -> GroupSketches:
    """Records how many keys the groups were picked from, unless an earlier pick had more."""
    if candidates <= count_candidates(sketched):
        return sketched
    return Picked(sketched.groups, sketched.sketches, candidates)


def joint_confidence(confidence: float, candidates: int) -> float:
    """Returns the confidence that each candidate needs, for all their bounds to hold at once."""
    if candidates == 1:
        return confidence
    return max(confidence, min(1 - (1 - confidence) / candidates, _HIGHEST_CONFIDENCE))
