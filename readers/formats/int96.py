"""Parquet's INT96 timestamps, which Spark and Hive write in UTC and Arrow reads with no zone."""

from collections.abc import Iterator

import pyarrow as pa
import pyarrow.parquet as pq

from beamsketch.sketches.hashing.layouts import (
    child_fields,
    normalized,
    normalized_type,
    with_child_types,
)


def int96_columns(parquet: pq.ParquetFile) -> pa.Schema:
    """Returns the columns that hold an INT96 at any depth, with UTC as the zone of each such."""
    stored = [parquet.schema.column(at).physical_type for at in range(len(parquet.schema))]
    if "INT96" not in stored:
        return pa.schema([])
    leaves, found = iter(stored), []
    for field in parquet.schema_arrow:
        kind = normalized_type(field.type)
        if (marked := _mark_int96(kind, leaves)) != kind:
            found.append(field.with_type(marked))
    return pa.schema(found)


def _mark_int96(kind: pa.DataType, leaves: Iterator[str]) -> pa.DataType:
    """Gives a zone to each INT96. Parquet lists its leaves in the order that they are met here."""
    if isinstance(kind, pa.BaseExtensionType):
        _mark_int96(kind.storage_type, leaves)
        return kind
    if kind.num_fields:
        return with_child_types(kind, [_mark_int96(one.type, leaves) for one in child_fields(kind)])
    return pa.timestamp("us", "UTC") if next(leaves) == "INT96" else kind


def as_instants(column: pa.Array, marked: pa.DataType) -> pa.Array:
    """Gives a column the zones of its type from `int96_columns`."""
    column = normalized(column)
    return column.cast(_with_zones(column.type, marked))


def _with_zones(kind: pa.DataType, marked: pa.DataType) -> pa.DataType:
    """Copies the zones of a type to one that may have only some fields of its structs."""
    if pa.types.is_timestamp(kind):
        return marked
    if not kind.num_fields:
        return kind
    is_whole = kind.num_fields == marked.num_fields
    types = [
        _with_zones(one.type, marked.field(at if is_whole else one.name).type)
        for at, one in enumerate(child_fields(kind))
    ]
    return with_child_types(kind, types)
