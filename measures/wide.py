"""Joins the answers of several measures into one row for each key and window."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from beamsketch.rows.errors import UsageError
from beamsketch.rows.groups import GroupRows
from beamsketch.sketches.core.arrays import Array
from beamsketch.sketches.core.segments import offsets_of
from beamsketch.sketches.hashing.values import Values, concat, take

from .base import AnswerKind, BaseMeasure
from .tables import join_groups

BOUNDS = ("estimate", "lower", "upper")
WINDOW_FIELDS = ("window_start", "window_end")
_SUFFIXES = {"estimate": "", "lower": "_lower", "upper": "_upper"}


@dataclass(frozen=True)
class WideField:
    """One field that a measure gives to a row."""

    name: str
    measure: str  # The measure's name among the answers.
    columns: tuple[str, ...]  # Those of its answers that the field holds.
    kind: AnswerKind


@dataclass(frozen=True)
class WideColumn:
    """The values of a field. For a list, row i has those from `offsets[i]` to `offsets[i + 1]`."""

    values: dict[str, Values]
    offsets: Array | None = None


def wide_fields(measures: Mapping[str, BaseMeasure], key_fields: Sequence[str]) -> list[WideField]:
    """Lists the fields after the key and the window. Raises a `UsageError` if names clash."""
    fields = []
    for name, measure in measures.items():
        title, kind = name or measure.command, measure.answer_kind
        if kind is AnswerKind.LIST:
            fields.append(WideField(title, name, (*measure.label_columns, *BOUNDS), kind))
        elif kind is not AnswerKind.NONE:
            columns = BOUNDS[:1] if kind is AnswerKind.EXACT else BOUNDS
            fields += [WideField(title + _SUFFIXES[one], name, (one,), kind) for one in columns]
    names = [*key_fields, *WINDOW_FIELDS, *(field.name for field in fields)]
    for name in names:
        if names.count(name) > 1:
            raise UsageError(f"a row would have two fields named {name!r}; rename the measure")
    return fields


def widen(
    answers: Sequence[GroupRows], fields: Sequence[WideField], more_groups: Sequence[GroupRows] = ()
) -> tuple[GroupRows, dict[str, WideColumn]]:
    """Returns the groups that have any answer, or are in `more_groups`, and each field's column.

    `answers` has at most one table for each measure. A measure that had no rows for some group
    gives 0 there, or an empty list.
    """
    parts = [*answers, *more_groups]
    if len({(rows.windows is None, len(rows.keys)) for rows in parts}) > 1:
        raise UsageError("the sketches differ in their keys or windows, so they share no rows")
    groups, positions = join_groups(parts)
    by_name = {rows.grouping.name: (rows, positions[at]) for at, rows in enumerate(answers)}
    columns = {}
    for field in fields:
        rows, own_positions = by_name.get(field.measure, (None, np.empty(0, np.int64)))
        found = rows.values if rows else {}
        values = {name: found.get(name, pa.nulls(0)) for name in field.columns}
        spread = _as_lists if field.kind is AnswerKind.LIST else _with_zeros
        columns[field.name] = spread(values, own_positions, len(groups))
    return groups, columns


def _as_lists(values: dict[str, Values], positions: Array, size: int) -> WideColumn:
    order = np.argsort(positions, kind="stable")
    offsets = offsets_of(np.bincount(positions, minlength=size))
    return WideColumn({name: take(column, order) for name, column in values.items()}, offsets)


def _with_zeros(values: dict[str, Values], positions: Array, size: int) -> WideColumn:
    ((name, column),) = values.items()
    rows = np.full(size, len(column))
    rows[positions] = np.arange(len(column))
    if len(column) < size:
        is_float = isinstance(column, pa.Array) and pa.types.is_floating(column.type)
        column = concat([column, pa.array([0.0 if is_float else 0])])
    return WideColumn({name: take(column, rows)})
