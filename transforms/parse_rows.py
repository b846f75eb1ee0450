"""The named fields of rows and of batches of rows, as columns."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from beamsketch.sketches import ParameterError
from beamsketch.sketches.hashing.packing import from_arrow
from beamsketch.sketches.hashing.values import (
    Values,
    as_values,
    concat,
    decode_dictionary,
    is_text,
    missing,
    objects,
    to_python,
)


def is_batch(element: Any) -> bool:
    """Whether it is an Arrow batch or table, or a DataFrame."""
    is_frame = hasattr(element, "columns") and hasattr(element, "to_numpy")
    return isinstance(element, pa.RecordBatch | pa.Table) or is_frame


def columns_of_batch(batch: Any, names: Sequence[str]) -> dict[str, Values]:
    there = list(getattr(batch, "column_names", batch.columns))
    for name in names:
        if name not in there:
            raise no_such_field(name, there)
    return {name: _as_column(batch[name]) for name in names}


def _as_column(column: Any) -> Values:
    if isinstance(column, pa.ChunkedArray):
        return concat(list(map(_as_column, column.chunks)))
    return as_values(from_arrow(column) if isinstance(column, pa.Array) else column)


def values_of_row(row: Any, names: Sequence[str]) -> tuple[Any, ...]:
    """A dict must have every field, so that a misspelt one is not taken for a missing value."""
    try:
        if isinstance(row, Mapping):
            return tuple([row[name] for name in names])
        return tuple([getattr(row, name) for name in names])
    except (KeyError, AttributeError):
        there = list(row if isinstance(row, Mapping) else getattr(row, "_fields", ()))
        absent = (name for name in names if name not in there and not hasattr(row, name))
        raise no_such_field(next(absent, names[0]), there) from None


def columns_of_rows(rows: list[tuple[Any, ...]], names: Sequence[str]) -> dict[str, Values]:
    return {
        name: as_values(list(own)) for name, own in zip(names, zip(*rows, strict=True), strict=True)
    }


def combined(columns: list[Values]) -> Values:
    """An item for each row. That of several fields is a tuple, and is missing if any is."""
    if len(columns) == 1:
        return columns[0]
    is_missing = np.logical_or.reduce(list(map(missing, columns)))
    if all(isinstance(column, pa.Array) for column in columns):
        names = list(map(str, range(len(columns))))
        return pa.StructArray.from_arrays(columns, names, mask=pa.array(is_missing))
    tuples = objects(list(zip(*map(to_python, columns), strict=True)))
    tuples[is_missing] = None
    return tuples


def as_numbers(column: Values, name: str) -> Values:
    """Text, as a CSV's cells are, is read as plain numbers such as 12 or -1.5e3."""
    text = decode_dictionary(column)
    if not is_text(text):
        return column
    with suppress(pa.ArrowInvalid):
        return text.cast(pa.int64())
    try:
        return text.cast(pa.float64())
    except pa.ArrowInvalid as error:
        raise ParameterError(
            f"the field {name!r} must hold numbers: {error}. With ReadBatches, name it in numbers="
        ) from None


def no_such_field(name: str, there: list[Any]) -> ParameterError:
    return ParameterError(f"the rows have no field {name!r}; theirs are {there}")
