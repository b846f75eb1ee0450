"""The base class of the measures that look items up with `--item`."""

import json
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from beamsketch.rows.errors import UsageError
from beamsketch.rows.formatting import as_text, to_json_value
from beamsketch.rows.options import OneOrMany, option
from beamsketch.sketches import Sketch
from beamsketch.sketches.base.sketch import TYPE_SETS
from beamsketch.sketches.base.sketch_column import SketchColumn
from beamsketch.sketches.core.arrays import Array, factorize_integers
from beamsketch.sketches.core.estimate import Estimates
from beamsketch.sketches.hashing.values import from_python, take

from .answers import Answers, array_to_column, bound_columns
from .base import ANSWERING_COMMANDS, BaseMeasure, QueryOptions
from .item_text import candidate_items, parse_combination


class Found(NamedTuple):
    """Matrices with a row for each sketch, and a column for each value that was looked up."""

    estimates: Estimates
    extras: dict[str, Array]  # Any further keys of an answer.


# Looks some values up in every sketch. The last argument is how many values their --item may mean.
Lookup = Callable[[SketchColumn, list[Any], int], Found]


@dataclass(frozen=True, kw_only=True)
class LookupMeasure(BaseMeasure):
    """A measure that answers for each of the items in `item`."""

    item: OneOrMany[str] = option(
        (), "X", "the items to look up", ANSWERING_COMMANDS, takes_several=True
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "item", tuple(as_text(to_json_value(item)) for item in self.item))
        if len(self.field) < 2:
            return
        for item in self.item:
            if len(parse_combination(item)) != len(self.field):
                example = json.dumps(self.field, ensure_ascii=False)
                raise UsageError(f"--item {item!r} must be a JSON array of values for '{example}'")

    @property
    def label_columns(self) -> dict[str, pa.DataType]:
        return {"item": pa.string()}

    def item_type(self, field_type: pa.DataType | None) -> pa.DataType | None:
        """Returns a type only for text, since an item of any type may be looked up."""
        counted = super().item_type(field_type)
        return counted if counted == pa.string() else None

    def check_is_useful(self, keeps_sketches: bool) -> None:
        if not (self.item or keeps_sketches):
            raise UsageError(f"{self.command} needs --item, or --save, --store or --output")

    @classmethod
    def explain_refusal(cls, sketch: Sketch, options: QueryOptions) -> str:
        return (
            f"a {sketch.__class__.__name__} cannot look an --item up; `frequency`, `top` and "
            "`bloom` save sketches that can"
        )

    def _look_up(self, sketches: SketchColumn, lookup: Lookup) -> Answers:
        """Looks each --item up as the types of item that a sketch has counted."""
        texts = [text.casefold() for text in self.item] if self.ignore_case else self.item
        types, parts = sketches.types(), []
        for mask in np.flatnonzero(np.bincount(types)).tolist():
            groups = np.flatnonzero(types == mask)
            alike = sketches if len(groups) == len(sketches) else sketches.take(groups)
            answers = _find_items(
                alike, [candidate_items(t, TYPE_SETS[mask]) for t in texts], lookup
            )
            parts.append(answers._replace(groups=groups[answers.groups]))
        return Answers.joined(parts)


def _find_items(sketches: SketchColumn, items: list[list[list[Any]]], lookup: Lookup) -> Answers:
    """Answers for each item, which is some lists of the values that its text may mean.

    Each list gives its value with the largest estimate. An item has an answer for each list that
    was seen, as when both 7 and "7" were counted, or else for its first.
    """
    values = [value for lists in items for own in lists for value in own]
    choices = [sum(map(len, lists)) for lists in items]
    found = _find_each(sketches, values, np.repeat(choices, choices), lookup)
    sizes, start = np.abs(found.estimates.value), 0
    picks, is_shown = [], []
    for lists in items:
        is_seen = []
        for own in lists:
            own_sizes = sizes[:, start : start + len(own)]
            picks.append(start + own_sizes.argmax(axis=1))
            is_seen.append(own_sizes.max(axis=1) != 0)
            start += len(own)
        is_shown += [is_seen[0] | ~np.any(is_seen, axis=0), *is_seen[1:]]
    groups, positions = np.nonzero(np.transpose(is_shown))
    columns = np.array(picks)[positions, groups]
    used, codes = factorize_integers(columns)
    answers = {"item": take(from_python([values[at] for at in used.tolist()]), codes)}
    answers |= bound_columns(Estimates(*(matrix[groups, columns] for matrix in found.estimates)))
    answers |= {
        name: array_to_column(matrix[groups, columns]) for name, matrix in found.extras.items()
    }
    return Answers(groups, answers)


def _find_each(sketches: SketchColumn, values: list[Any], choices: Array, lookup: Lookup) -> Found:
    """Calls `lookup` once for the values of all items that have as many choices."""
    order = np.argsort(choices, kind="stable")
    parts = [
        lookup(sketches, [values[at] for at in np.flatnonzero(choices == size).tolist()], size)
        for size in np.unique(choices).tolist()
    ]

    def joined(matrices: Iterable[Array]) -> Array:
        return np.hstack(list(matrices))[:, np.argsort(order)]

    estimates = Estimates(*map(joined, zip(*(part.estimates for part in parts), strict=True)))
    extras = {name: joined(part.extras[name] for part in parts) for name in parts[0].extras}
    return Found(estimates, extras)
