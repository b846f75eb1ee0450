"""Makes columns from what a pipeline's elements hold: batches, DataFrames and Python values."""

import datetime as dt
from typing import Any

import pyarrow as pa
from apache_beam.utils.timestamp import MIN_TIMESTAMP, Timestamp

from beamsketch.rows.column_ops import is_text_dictionary
from beamsketch.sketches.hashing.layouts import normalized
from beamsketch.sketches.hashing.packing import from_arrow
from beamsketch.sketches.hashing.values import (
    Values,
    as_values,
    concat,
    from_python,
    is_arrow,
    objects,
)


def is_batch(element: object) -> bool:
    is_frame = hasattr(element, "columns") and hasattr(element, "to_numpy")
    return isinstance(element, pa.RecordBatch | pa.Table) or is_frame


def find_column(batch: Any, available: list[str], name: str) -> Values | None:
    """Returns a column by its name, or a field of a struct by its dotted path."""
    if name in available:
        return as_column(batch[name])
    top, *path = name.split(".")
    column = as_column(batch[top]) if path and top in available else None
    for part in path:
        if not (is_arrow(column, pa.types.is_struct) and column.type.get_field_index(part) >= 0):
            return None
        column = column.flatten()[column.type.get_field_index(part)]
    return column


def as_column(column: Any) -> Values:
    if isinstance(column, pa.ChunkedArray):
        return concat(list(map(as_column, column.chunks)))
    if isinstance(column, pa.Array):
        return column if is_text_dictionary(column) else from_arrow(normalized(column))
    if hasattr(column, "isna") and str(column.dtype) == "object":  # A pandas column.
        return column_of_values(column.mask(column.isna(), None).tolist())
    return as_values(column)


def column_of_values(values: list[object]) -> Values:
    kinds = set(map(type, values))
    if Timestamp in kinds:
        values = [as_datetime(one) if isinstance(one, Timestamp) else one for one in values]
        kinds = set(map(type, values))
    if kinds & {list, dict}:
        return objects(values)
    if kinds - {type(None)} == {dt.timedelta}:
        return pa.array(values, pa.duration("us"))
    return from_python(values, kinds)


def as_datetime(timestamp: Timestamp) -> dt.datetime | None:
    """Converts a timestamp. The minimum, which Beam uses for no time at all, gives None."""
    time: dt.datetime | None = (
        None if timestamp <= MIN_TIMESTAMP else timestamp.to_utc_datetime(True)
    )
    return time
