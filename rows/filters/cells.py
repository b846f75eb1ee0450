"""Parses a column's cells as whichever kind of value they are to be compared with."""

import datetime as dt
from collections.abc import Iterator
from decimal import Decimal
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from beamsketch.sketches.core.arrays import Array
from beamsketch.sketches.hashing.items import Temporal
from beamsketch.sketches.hashing.values import (
    Values,
    from_python,
    is_arrow,
    is_text,
    missing,
    objects,
    to_mask,
)

from ..column_ops import cells_to_python, factorize_to_python
from ..converting import Reject, convert_values
from ..formatting import text_column
from ..numbers import NumberParser
from ..times.parser import TimeParser

TRUTH_WORDS = dict.fromkeys(("true", "t", "yes", "y", "1"), True)
TRUTH_WORDS |= dict.fromkeys(("false", "f", "no", "n", "0"), False)


class Kind(Enum):
    """The kinds of value that a filter compares. Each member's value is its wording in messages."""

    TEXT = "text"  # Also any other single value, such as a UUID, formatted as text.
    NUMBER = "a number"
    TRUTH = "true or false"
    TIME = "a time"
    NESTED = "one value"


class ParsedCells(NamedTuple):
    values: Any  # Arrow text, `Numbers`, `Instants`, or a numpy array of truth values.
    is_absent: Array


def _kind_of_type(kind: type) -> Kind:
    if kind is bool:
        return Kind.TRUTH
    if kind in (int, float, Decimal):
        return Kind.NUMBER
    if issubclass(kind, dt.date | Temporal):
        return Kind.TIME
    return Kind.NESTED if kind in (list, dict) else Kind.TEXT


def kind_of_arrow(kind: pa.DataType) -> Kind:
    types = pa.types
    if types.is_boolean(kind):
        return Kind.TRUTH
    if types.is_integer(kind) or types.is_floating(kind) or types.is_decimal(kind):
        return Kind.NUMBER
    if types.is_timestamp(kind) or types.is_date(kind):
        return Kind.TIME
    return Kind.NESTED if types.is_nested(kind) else Kind.TEXT


def kinds_of(column: Values) -> list[Kind]:
    """Returns the kind of each cell."""
    if is_arrow(column):
        return [kind_of_arrow(column.type)] * len(column)
    by_type = {kind: _kind_of_type(kind) for kind in set(map(type, column))}
    return [by_type[type(value)] for value in column]


def partition_by_kind(*columns: Values) -> Iterator[tuple[Array | None, list[tuple[Kind, Values]]]]:
    """Splits the rows into sets in which each column has one kind.

    Yields the rows' indices, or None for all rows, with each column's kind and cells.
    """
    arrays = [column for column in columns if is_arrow(column)]
    if len(arrays) == len(columns):
        yield None, [(kind_of_arrow(array.type), array) for array in arrays]
        return
    groups: dict[tuple[Kind, ...], list[int]] = {}
    for row, kinds in enumerate(zip(*map(kinds_of, columns), strict=True)):
        groups.setdefault(kinds, []).append(row)
    for kinds, listed in groups.items():
        rows = np.array(listed)
        yield (
            rows,
            [
                (kind, _to_arrow_if_exact(kind, one.take(rows)))
                for kind, one in zip(kinds, columns, strict=True)
            ],
        )


def _to_arrow_if_exact(kind: Kind, cells: Values) -> Values:
    """Converts cells to an Arrow array, if that changes no value."""
    if is_arrow(cells) or kind in (Kind.NESTED, Kind.TIME):
        return cells
    if kind is Kind.NUMBER and set(map(type, cells)) not in ({int}, {float}):
        return cells  # Floats stay floats, and decimals stay decimals.
    return from_python(cells.tolist())


class CellParser:
    def __init__(self, numbers: NumberParser, times: TimeParser) -> None:
        self._numbers, self._times = numbers, times

    def read(self, cells: Values, actual: Kind, wanted: Kind, reject: Reject) -> ParsedCells:
        """Parses cells of one kind as another. A cell that fails is rejected and marked absent."""
        if actual is Kind.NESTED:
            return reject_all(cells, "is not one value", reject)
        if wanted is Kind.TEXT:
            return ParsedCells(cells if is_text(cells) else text_column(cells), missing(cells))
        if wanted is Kind.TIME:
            return ParsedCells(*self._times.read_exactly(cells, reject))
        if actual is Kind.TIME:
            return reject_all(cells, f"is a time, and not {wanted.value}", reject)
        if wanted is Kind.TRUTH and actual is not Kind.NUMBER:
            return _parse_truths(cells, reject)
        numbers, is_absent = self._numbers.read_exactly(cells, reject)
        return ParsedCells(numbers.values != 0 if wanted is Kind.TRUTH else numbers, is_absent)


def reject_all(cells: Values, cause: str, reject: Reject) -> ParsedCells:
    """Rejects every cell that is not missing, and marks them all as absent."""

    def refuse(_: object) -> None:
        raise ValueError(cause)

    convert_values(list(objects(cells_to_python(cells))), np.arange(len(cells)), refuse, reject)
    return ParsedCells(None, np.ones(len(cells), np.bool_))


def _parse_truths(cells: Values, reject: Reject) -> ParsedCells:
    if is_arrow(cells, pa.types.is_boolean):
        return ParsedCells(to_mask(cells), missing(cells))
    truths = convert_values(*factorize_to_python(cells), _parse_truth, reject)
    return ParsedCells(truths.astype(np.bool_), missing(truths))


def _parse_truth(value: object) -> bool:
    truth = TRUTH_WORDS.get(str(value).strip().lower())
    if truth is None:
        raise ValueError("is neither true nor false")
    return truth
