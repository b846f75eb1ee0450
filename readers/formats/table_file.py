"""A data file of a Delta or Iceberg table, read as the table's current schema describes it."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa

from beamsketch.rows.errors import DataError, holding_notices
from beamsketch.rows.fields import Field
from beamsketch.sketches.hashing.values import take

from ..files.content import File
from ..files.table_facts import TableFacts, field_id, stored_names
from ..read_spec import ReadSpec
from ..source import WHOLE_FILE, Misreading, Source, Split
from .columnar import Batch, ColumnarSource, Path

# A key in a field's metadata: its name in this file, if it is there.
_STORED_AS = b"beamsketch:stored_as"


@dataclass(frozen=True)
class TableFile(ColumnarSource):
    """A table's data file. `paths` and `schema` are the table's, and `stored` reads the file."""

    stored: ColumnarSource | None = field(default=None, compare=False)

    @classmethod
    def plan_as(cls, kind: type[Source], file: File, spec: ReadSpec) -> "TableFile":
        """Plans to read a file whose format is `kind`, which is Parquet or ORC."""
        facts = _facts_of(file)
        with holding_notices():  # They would be about columns that the job may not read.
            stored = kind.plan(file, replace(spec, fields=(), only_counts=False))
        assert isinstance(stored, ColumnarSource)
        source = cls.of(replace(file, name=facts.root), facts.schema, stored.parts, spec)
        has_field_ids = any(map(field_id, stored.schema))
        if not has_field_ids and not any(map(stored_names, facts.schema)):
            raise DataError(f"{file.name} has no field ids, and {facts.root} has no name mapping")
        schema = pa.schema(_bind(pa.struct(source.schema), pa.struct(stored.schema)))
        paths_in_file = (path for path in source.paths if path[0] not in facts.partition)
        stored_paths = [found for path in paths_in_file if (found := _stored_path(schema, path))]
        # With no column to read, the first one still says how many rows there are.
        stored = stored.narrowed(tuple(stored_paths) or stored.paths[:1])
        return replace(source, file=file, schema=schema, stored=stored)

    def splits(self, size: int) -> list[Split]:
        """Splits the file, unless it has deleted rows, whose positions count from its start."""
        return super().splits(WHOLE_FILE if _facts_of(self.file).deleted_rows else size)

    def batches(self, split: Split) -> Iterator[Batch]:
        assert self.stored is not None
        facts, first_row = _facts_of(self.file), 0
        for stored, share in self.stored.batches(split):
            size = len(next(iter(stored.values())))
            with self.file.errors():
                columns = {
                    column.name: _column(column, stored, size, facts) for column in self.schema
                }
            yield _without_deleted(columns, facts.deleted_rows, first_row, size), share
            first_row += size

    def misreading(self, field: Field) -> Misreading | None:
        assert self.stored is not None
        return self.stored.misreading(field)

    def whole_batches(self) -> Iterator[pa.RecordBatch]:
        assert self.stored is not None
        return self.stored.whole_batches()


def _facts_of(file: File) -> TableFacts:
    assert file.table is not None
    return file.table


def _element_type(kind: pa.DataType) -> pa.DataType | None:
    """Returns the type of a list's elements or of a map's values."""
    if pa.types.is_map(kind):
        return kind.item_type
    return kind.value_type if hasattr(kind, "value_field") else None


def _bind(wanted: pa.DataType, stored: pa.DataType) -> pa.DataType:
    """Marks each field within a table's type with the name that it has within a file's type."""
    if pa.types.is_struct(wanted) and pa.types.is_struct(stored):
        return pa.struct([_bind_field(child, list(stored)) for child in wanted])
    wanted_element, stored_element = _element_type(wanted), _element_type(stored)
    if wanted_element is None or stored_element is None:
        return wanted
    element = _bind(wanted_element, stored_element)
    return pa.map_(wanted.key_type, element) if pa.types.is_map(wanted) else pa.list_(element)


def _bind_field(wanted: pa.Field, stored: list[pa.Field]) -> pa.Field:
    if field_id(wanted) is not None and any(map(field_id, stored)):
        found = [child for child in stored if field_id(child) == field_id(wanted)]
    else:
        names = stored_names(wanted)
        found = [child for child in stored if child.name in names]
        found = found or [child for child in stored if child.name.lower() in map(str.lower, names)]
    if not found:
        return wanted.with_nullable(True)
    metadata = {_STORED_AS: found[0].name}
    return pa.field(wanted.name, _bind(wanted.type, found[0].type), metadata=metadata)


def _stored_name(bound: pa.Field) -> str | None:
    name: bytes | None = (bound.metadata or {}).get(_STORED_AS)
    return None if name is None else name.decode()


def _stored_path(schema: pa.Schema, path: Path) -> Path | None:
    """Translates a path as far as it goes through structs. Returns None if the file lacks it."""
    kind, names = pa.struct(schema), []
    for part in path:
        if not pa.types.is_struct(kind):
            break
        name = _stored_name(kind.field(part))
        if name is None:
            return None
        kind = kind.field(part).type
        names.append(name)
    return tuple(names)


def _column(
    wanted: pa.Field, stored: dict[str, pa.Array], size: int, facts: TableFacts
) -> pa.Array:
    if wanted.name in facts.partition:
        return _constant(facts.partition[wanted.name], wanted.type, size)
    name = _stored_name(wanted)
    if name is not None and name in stored:
        return _conform(stored[name], wanted.type)
    return _constant(facts.defaults.get(wanted.name), wanted.type, size)


def _constant(value: object, kind: pa.DataType, size: int) -> pa.Array:
    """Repeats a value. Text becomes a dictionary, so that it is hashed only once."""
    if value is None:
        return pa.nulls(size, kind)
    one, indices = pa.array([value], kind), pa.array(np.zeros(size, np.int32))
    return (
        pa.DictionaryArray.from_arrays(indices, one)
        if isinstance(value, str)
        else one.take(indices)
    )


def _conform(column: pa.Array, kind: pa.DataType) -> pa.Array:
    """Gives a stored column the names and the types that the table has now."""
    if pa.types.is_null(column.type):
        return pa.nulls(len(column), kind)
    if pa.types.is_struct(kind) and pa.types.is_struct(column.type):
        stored = dict(zip((child.name for child in column.type), column.flatten(), strict=True))
        children = [
            _conform(stored[name], child.type)
            if (name := _stored_name(child)) in stored
            else pa.nulls(len(column), child.type)
            for child in kind
        ]
        return pa.StructArray.from_arrays(
            children, [child.name for child in kind], mask=column.is_null()
        )
    element_type = _element_type(kind)
    if element_type is None or _element_type(column.type) is None:
        return _widen(column, kind)
    column = pa.concat_arrays([column])  # Arrow cannot rebuild a slice that has nulls.
    if pa.types.is_map(column.type):
        items = _conform(column.items, element_type)
        return pa.MapArray.from_arrays(column.offsets, column.keys, items, mask=column.is_null())
    elements = _conform(column.values, element_type)
    return type(column).from_arrays(column.offsets, elements, mask=column.is_null())


def _widen(column: pa.Array, kind: pa.DataType) -> pa.Array:
    """Casts primitive values. A timestamp keeps its unit, and the table says if it has a zone."""
    stored = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
    if pa.types.is_timestamp(stored) and pa.types.is_timestamp(kind):
        kind = pa.timestamp(stored.unit, kind.tz)
    texts = (pa.string(), pa.large_string())
    return column if stored == kind or (stored in texts and kind in texts) else column.cast(kind)


def _without_deleted(
    columns: dict[str, pa.Array], deleted_rows: bytes | None, first_row: int, size: int
) -> dict[str, pa.Array]:
    bits = np.frombuffer(deleted_rows or b"", np.uint8)[first_row // 8 :]
    if not len(bits):
        return columns
    is_deleted = np.unpackbits(bits, count=first_row % 8 + size)[first_row % 8 :]
    live = np.flatnonzero(is_deleted == 0)
    return {name: take(column, live) for name, column in columns.items()}
