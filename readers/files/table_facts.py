"""What the log of a Delta or Iceberg table says about one of its data files."""

import json
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from beamsketch.sketches.core.arrays import Array

# Keys in the metadata of a table's fields. A data file has a column under one or the other.
FIELD_ID, STORED_NAMES = b"PARQUET:field_id", b"beamsketch:stored_names"


class ValueRange(NamedTuple):
    """Bounds on a column's values in one file, as Arrow scalars of the column's type."""

    least: pa.Scalar
    most: pa.Scalar


@dataclass(frozen=True)
class TableFacts:
    root: str  # The table's folder.
    name: str  # The file's name in the log.
    # The table's current columns. An older file may lack some, or have other names or types.
    schema: pa.Schema
    partition: dict[str, object]  # The columns that have one value in all of the file's rows.
    deleted_rows: bytes | None = None  # A bit for each of its first rows, if any are deleted.
    ranges: Mapping[str, ValueRange] = field(default_factory=dict)  # Of the filtered columns.
    defaults: Mapping[str, object] = field(default_factory=dict)  # For columns that it lacks.


def pack_positions(positions: Array) -> bytes:
    """Turns the positions of deleted rows into `TableFacts.deleted_rows`."""
    is_deleted = np.zeros(int(positions.max(initial=-1)) + 1, np.bool_)
    is_deleted[positions] = True
    return np.packbits(is_deleted).tobytes()


def field_id(column: pa.Field) -> int | None:
    metadata = column.metadata or {}
    number = metadata.get(FIELD_ID) or metadata.get(b"iceberg.id")  # The second is ORC's.
    return None if number is None else int(number)


def stored_names(column: pa.Field) -> list[str]:
    """Returns the names that a column may have in a file without field ids."""
    names = (column.metadata or {}).get(STORED_NAMES)
    return [column.name] if names is None else list(json.loads(names))


def with_storage(column: pa.Field, number: int | None, names: list[str]) -> pa.Field:
    """Records the field id and the names by which data files know a column."""
    metadata = {STORED_NAMES: json.dumps(names)} | ({FIELD_ID: str(number)} if number else {})
    return column.with_metadata(metadata)


def map_fields(kind: pa.DataType, change: Callable[[pa.Field], pa.Field]) -> pa.DataType:
    """Applies a function to every field of every struct within a type."""
    if pa.types.is_struct(kind):
        return pa.struct(
            [change(child.with_type(map_fields(child.type, change))) for child in kind]
        )
    if pa.types.is_map(kind):
        return pa.map_(map_fields(kind.key_type, change), map_fields(kind.item_type, change))
    if pa.types.is_list(kind) or pa.types.is_large_list(kind):
        return pa.list_(map_fields(kind.value_type, change))
    return kind


def column_signatures(schema: pa.Schema) -> dict[str, str]:
    """Describes each column, by its dotted path, in text that changes whenever its values do.

    That happens with no new data file if a name passes to another column, or a date becomes a
    timestamp. A number that is widened keeps its value.
    """

    def signatures(kind: pa.DataType, path: str, ids: str) -> Iterator[tuple[str, str]]:
        if pa.types.is_struct(kind):
            for child in kind:
                stored = field_id(child) or stored_names(child)[0]
                yield from signatures(child.type, f"{path}{child.name}.", f"{ids}{stored}.")
        elif pa.types.is_map(kind) or pa.types.is_list(kind):
            inner = kind.item_type if pa.types.is_map(kind) else kind.value_type
            yield from signatures(inner, path, ids)
        else:
            yield path[:-1], ids + ("date" if pa.types.is_date(kind) else "")

    return dict(signatures(pa.struct(schema), "", ""))
