"""The live files of an Iceberg table, from its metadata, through the `pyiceberg` library."""

import io
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from functools import cache
from typing import cast

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from pyiceberg.catalog.noop import NoopCatalog
from pyiceberg.conversions import from_bytes
from pyiceberg.io import FileIO, InputFile, InputStream, OutputFile
from pyiceberg.io.pyarrow import schema_to_pyarrow
from pyiceberg.manifest import DataFile, DataFileContent, FileFormat, ManifestEntryStatus
from pyiceberg.table import FileScanTask, StaticTable
from pyiceberg.table.deletion_vector import deletion_vectors_from_puffin_file
from pyiceberg.table.metadata import TableMetadata, TableMetadataUtil
from pyiceberg.table.name_mapping import MappedField
from pyiceberg.table.puffin import PuffinFile
from pyiceberg.table.snapshots import Operation, Snapshot, ancestors_of
from pyiceberg.transforms import IdentityTransform
from pyiceberg.types import PrimitiveType

from beamsketch.rows.errors import DataError, JobError
from beamsketch.sketches.core.arrays import Array

from .content import File
from .iceberg_metadata import read_metadata
from .logged_table import Commit, LoggedTable
from .paths import from_uri
from .storage import open_file, version_of
from .table_facts import (
    TableFacts,
    ValueRange,
    field_id,
    map_fields,
    pack_positions,
    with_storage,
)

_NO_SNAPSHOT = -1


class IcebergTable(LoggedTable):
    """One snapshot of a table. Its `version` is the snapshot's id."""

    FORMAT = "Iceberg"

    def __init__(self, root: str, metadata_file: str, filtered: Collection[str] = ()) -> None:
        with _errors_named(root):
            metadata = TableMetadataUtil.parse_obj(read_metadata(metadata_file))
            self._origin = _original_root(metadata, root)
            self._io = _ReadOnlyFiles(self._path_of)
            self._table = StaticTable(
                ("beamsketch", root), metadata, metadata_file, self._io, NoopCatalog("beamsketch")
            )
            schema = _arrow_schema(self._table)
            version = metadata.current_snapshot_id or _NO_SNAPSHOT
            super().__init__(root, str(metadata.table_uuid), version, schema, filtered)
            self._defaults = self._read_defaults()

    def files_at(self, version: int) -> dict[str, File]:
        if version == _NO_SNAPSHOT:
            return {}
        read_deletes = cache(self._read_deletes)
        with _errors_named(self.root):
            tasks = self._table.scan(snapshot_id=version).plan_files()
            files = [self._file(task, read_deletes) for task in tasks]
        by_name = {file.table.name: file for file in files if file.table}
        if len(by_name) < len(files):
            raise DataError(f"{self} lists a data file twice; mend the table, or export it")
        return dict(sorted(by_name.items()))

    def commits(self) -> Iterator[Commit]:
        """Leaves out appends, which say nothing about the files that were there before."""
        with _errors_named(self.root):
            for snapshot in ancestors_of(self._table.current_snapshot(), self._table.metadata):
                operation = snapshot.summary.operation if snapshot.summary else None
                if operation != Operation.APPEND:
                    yield from self._commits_by_partition(snapshot, operation == Operation.REPLACE)

    def _commits_by_partition(self, snapshot: Snapshot, is_compaction: bool) -> Iterator[Commit]:
        """Splits a compaction by partition, unless it may have moved rows to another one."""
        entries = [
            entry
            for manifest in snapshot.manifests(self._io)
            if manifest.added_snapshot_id == snapshot.snapshot_id
            for entry in manifest.fetch_manifest_entry(self._io, discard_deleted=False)
            if entry.snapshot_id == snapshot.snapshot_id
            and entry.status != ManifestEntryStatus.EXISTING
            and entry.data_file.content == DataFileContent.DATA
        ]
        can_split = is_compaction and len(self._table.specs()) == 1
        # For each partition, the number of rows in each file that was added, and that was removed.
        changes: dict[str, tuple[dict[str, int], dict[str, int]]] = defaultdict(lambda: ({}, {}))
        for entry in entries:
            added, removed = changes[repr(entry.data_file.partition) if can_split else ""]
            rows = added if entry.status == ManifestEntryStatus.ADDED else removed
            rows[self._name_of(entry.data_file.file_path)] = entry.data_file.record_count
        for added, removed in changes.values():
            yield Commit(
                snapshot.parent_snapshot_id or _NO_SNAPSHOT,
                frozenset(added.keys() - removed),
                frozenset(removed.keys() - added),
                is_compaction,
                keeps_row_count=sum(added.values()) == sum(removed.values()),
            )

    def _name_of(self, location: str) -> str:
        return from_uri(location).removeprefix(f"{self._origin}/")

    def _path_of(self, location: str) -> str:
        """Finds a file of the table, which may have been copied from where it was written."""
        path, name = from_uri(location), self._name_of(location)
        return path if name == path else f"{self.root}/{name}"

    def _file(
        self, task: FileScanTask, read_deletes: Callable[[DataFile], dict[str, Array]]
    ) -> File:
        data = task.file
        if data.file_format not in (FileFormat.PARQUET, FileFormat.ORC):
            raise self.unsupported(f"data files in {data.file_format.name.title()}")
        if data.key_metadata:
            raise self.unsupported("encryption")
        deletes = [read_deletes(one).get(data.file_path) for one in task.delete_files]
        positions = [rows for rows in deletes if rows is not None]
        facts = TableFacts(
            self.root,
            self._name_of(data.file_path),
            self.schema,
            self._partition(data),
            pack_positions(np.concatenate(positions)) if positions else None,
            self._ranges(data),
            self._defaults,
        )
        path = self._path_of(data.file_path)
        return File(path, path, data.file_size_in_bytes, table=facts)

    def _partition(self, data: DataFile) -> dict[str, object]:
        """Returns the columns that a file is partitioned by as they are, with no transform."""
        columns = {field_id(column): column for column in self.schema if column.type != pa.uuid()}
        return {
            column.name: pa.scalar(data.partition[at], column.type).as_py()
            for at, part in enumerate(self._table.specs()[data.spec_id].fields)
            if isinstance(part.transform, IdentityTransform)
            and (column := columns.get(part.source_id)) is not None
            and not self._was_a_date(part.source_id)
        }

    def _ranges(self, data: DataFile) -> dict[str, ValueRange]:
        ranges = {}
        for column in self.filtered_columns:
            source = self._table.schema().find_field(column.name)
            least = (data.lower_bounds or {}).get(source.field_id)
            most = (data.upper_bounds or {}).get(source.field_id)
            if least is not None and most is not None and not self._was_a_date(source.field_id):
                kind = cast(PrimitiveType, source.field_type)
                values = (from_bytes(kind, bound) for bound in (least, most))
                ranges[column.name] = ValueRange(*(pa.scalar(one, column.type) for one in values))
        return ranges

    def _was_a_date(self, number: int) -> bool:
        """Tells whether a timestamp was promoted from a date, so that older metadata has days."""
        kinds = {
            str(column.field_type)
            for schema in self._table.metadata.schemas
            for column in schema.fields
            if column.field_id == number
        }
        return "date" in kinds and len(kinds) > 1

    def _read_defaults(self) -> dict[str, object]:
        """Returns the value that each column has in the rows from before it was added."""
        schema, defaults = self._table.schema(), {}
        for number in schema.field_ids:
            column = schema.find_field(number)
            if column.initial_default is None:
                continue
            if column not in schema.fields or not column.field_type.is_primitive:
                raise self.unsupported("a default value for a nested field")
            kind = self.schema.field(column.name).type
            defaults[column.name] = pa.scalar(column.initial_default, kind).as_py()
        return defaults

    def _read_deletes(self, deletes: DataFile) -> dict[str, Array]:
        """Returns the positions of the rows that a delete file removes, by their data files."""
        with open_file(self._path_of(deletes.file_path)) as stream:
            if deletes.file_format == FileFormat.PUFFIN:
                vectors = deletion_vectors_from_puffin_file(PuffinFile(stream.read()))
                return {one.referenced_data_file: one.to_vector().to_numpy() for one in vectors}
            if deletes.file_format == FileFormat.PARQUET:
                rows = pq.read_table(stream, columns=["file_path", "pos"])
            elif deletes.file_format == FileFormat.ORC:
                from pyarrow import orc

                rows = orc.read_table(stream, columns=["file_path", "pos"])
            else:
                raise self.unsupported("delete files in Avro")
        paths, lists = rows.group_by("file_path").aggregate([("pos", "list")]).columns
        return {
            path.as_py(): positions.values.to_numpy()
            for path, positions in zip(paths, lists, strict=True)
        }


def _original_root(metadata: TableMetadata, root: str) -> str:
    """Returns the folder that the table's own files name, which `root` may be a copy of."""
    snapshot = metadata.current_snapshot()
    written_in, _, name = from_uri(snapshot.manifest_list if snapshot else "").rpartition(
        "/metadata/"
    )
    return written_in if written_in and version_of(f"{root}/metadata/{name}") else root


def _arrow_schema(table: StaticTable) -> pa.Schema:
    names: dict[int | None, list[str]] = {}
    mapping = table.name_mapping()
    unvisited: list[MappedField] = list(mapping.root) if mapping else []
    while unvisited:
        mapped = unvisited.pop()
        names[mapped.field_id] = mapped.names
        unvisited += mapped.fields

    def describe(column: pa.Field) -> pa.Field:
        number = field_id(column)
        return with_storage(column, number, names.get(number, []))

    return pa.schema(map_fields(pa.struct(schema_to_pyarrow(table.schema())), describe))


@contextmanager
def _errors_named(root: str) -> Iterator[None]:
    """Turns any error into a `DataError`, since pyiceberg has no one class for bad metadata."""
    try:
        yield
    except JobError:
        raise
    except Exception as error:
        cause = (str(error) or type(error).__name__).splitlines()[0]
        if "equality deletes" in cause:
            raise DataError(
                f"the Iceberg table {root} has equality deletes, which beamsketch does not read; "
                "compact the table so that they are applied, or export it to Parquet"
            ) from None
        raise DataError(f"cannot read the Iceberg table {root}: {cause}") from None


class _ReadOnlyFiles(FileIO):
    """Lets pyiceberg read through our own clients, with the credentials that they have."""

    def __init__(self, path_of: Callable[[str], str]) -> None:
        super().__init__()
        self._path_of = path_of

    def new_input(self, location: str) -> InputFile:
        return _MetadataFile(self._path_of(location))

    def new_output(self, location: str) -> OutputFile:
        raise PermissionError(f"{location} is only read")

    def delete(self, location: str | InputFile | OutputFile) -> None:
        raise PermissionError(f"{location} is only read")


class _MetadataFile(InputFile):
    def __len__(self) -> int:
        return len(self.open().read())

    def exists(self) -> bool:
        return version_of(self.location) is not None

    def open(self, seekable: bool = True) -> InputStream:
        with open_file(self.location) as stream:
            return io.BytesIO(stream.read())
