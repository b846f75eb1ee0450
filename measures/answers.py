"""The answers of many sketches, in columns."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from beamsketch.rows.groups import GroupRows
from beamsketch.sketches import Estimate
from beamsketch.sketches.base.sketch_column import SketchColumn
from beamsketch.sketches.core.arrays import Array
from beamsketch.sketches.core.estimate import Estimates
from beamsketch.sketches.hashing.layouts import from_numpy
from beamsketch.sketches.hashing.values import Values, from_python, take

_LEAST_ROUNDED = 1e9  # Below this, a float holds any weight with its six decimals.
_ROUNDING = 2.0**-48  # More than the relative error of a sum of powers in float64.

Answer = dict[str, Any]
"""One answer, with the keys that `--json` prints."""


class Answers(NamedTuple):
    """A sketch may have one answer, many or none. Those of one sketch are next to each other."""

    groups: Array  # The sketch that each is from.
    values: dict[str, Values]  # Such as `item`, then `estimate`, `lower` and `upper`.

    def reordered(self, order: Array) -> "Answers":
        """Returns the answers of the same sketches after `take(order)`, which moves every one."""
        groups = np.argsort(order)[self.groups]
        rows = np.argsort(groups, kind="stable")
        return Answers(groups[rows], {name: take(own, rows) for name, own in self.values.items()})

    def with_groups(self, groups: GroupRows) -> GroupRows:
        """Each answer with the key and the window of its sketch."""
        has_one_each = np.array_equal(self.groups, np.arange(len(groups)))
        return (groups if has_one_each else groups.take(self.groups)).with_values(self.values)


def bounds(estimate: Estimate) -> Answer:
    lower, upper = _widened(estimate.lower, -1), _widened(estimate.upper, 1)
    return {"estimate": estimate.value, "lower": lower, "upper": upper}


def _widened(bound: float, direction: int) -> float:
    """Moves a bound outwards if it is a float with so many digits that it was probably rounded."""
    if not isinstance(bound, float) or not _LEAST_ROUNDED <= abs(bound) < math.inf:
        return bound
    if abs(bound) < 2**53 and (bound.is_integer() or float(f"{bound:.15g}") == bound):
        return bound
    return bound + direction * abs(bound) * _ROUNDING


def _widened_column(column: Array, direction: int) -> Array:
    rows = np.flatnonzero(np.abs(column) >= _LEAST_ROUNDED)
    if column.dtype.kind == "f" and len(rows):
        column = column.copy()
        column[rows] = [_widened(bound, direction) for bound in column[rows].tolist()]
    return column


def rounded_bounds(estimate: Estimate) -> Answer:
    return bounds(estimate) | {"estimate": float(np.rint(estimate.value))}


def bound_columns(estimates: Estimates) -> dict[str, Values]:
    return {
        "estimate": from_numpy(estimates.value),
        "lower": from_numpy(_widened_column(estimates.lower, -1)),
        "upper": from_numpy(_widened_column(estimates.upper, 1)),
    }


def rounded_columns(estimates: Estimates) -> dict[str, Values]:
    return bound_columns(estimates._replace(value=np.rint(estimates.value)))


def rounded_counts(sketches: SketchColumn, confidence: float) -> Answers:
    """One answer from each sketch: its estimate, as a whole number."""
    return Answers(np.arange(len(sketches)), rounded_columns(sketches.estimate(confidence)))


def ask_each(sketches: SketchColumn, ask: Callable[[Any], list[Answer]]) -> Answers:
    """Asks the sketches one by one. Every answer has the same keys."""
    found = [
        (group, one) for group, sketch in enumerate(sketches.sketches()) for one in ask(sketch)
    ]
    groups = np.array([group for group, _ in found], np.int64)
    return Answers(groups, as_columns([answer for _, answer in found]))


def as_columns(answers: list[Answer]) -> dict[str, Values]:
    names = answers[0] if answers else ()
    return {name: from_python([answer[name] for answer in answers]) for name in names}
