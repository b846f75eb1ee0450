"""Makes Iceberg tables with `pyiceberg`, and commits what it has no method for."""

import uuid
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from pyiceberg.catalog.sql import SqlCatalog
from pyiceberg.io.pyarrow import _dataframe_to_data_files
from pyiceberg.manifest import (
    DataFile,
    DataFileContent,
    FileFormat,
    ManifestContent,
    ManifestEntry,
    ManifestEntryStatus,
    ManifestWriterV2,
)
from pyiceberg.table.snapshots import Operation
from pyiceberg.table.update.snapshot import _FastAppendFiles, _OverwriteFiles
from pyiceberg.typedef import Record


def create_table(path, schema, **properties):
    """Returns a new table in a folder. Its catalog is only in memory."""
    catalog = SqlCatalog("test", uri="sqlite:///:memory:")
    catalog.create_namespace("test")
    location = Path(path).absolute().as_uri()
    return catalog.create_table("test.table", schema, location, properties=properties)


class _Compaction(_OverwriteFiles):
    """pyiceberg cannot sum up a `replace`, so the summary is made for an overwrite."""

    def _summary(self, snapshot_properties):
        summary = super()._summary(snapshot_properties)
        return type(summary)(Operation.REPLACE, **summary.additional_properties)


def compact(table, sort_by=None):
    """Rewrites all data files in one `replace` snapshot, as Spark's rewrite_data_files does."""
    tasks, rows = list(table.scan().plan_files()), table.scan().to_arrow()
    if not len(rows):
        return
    rows = rows.sort_by(sort_by) if sort_by else rows
    with (
        table.transaction() as transaction,
        _Compaction(Operation.OVERWRITE, transaction, table.io) as rewrite,
    ):
        for task in tasks:
            rewrite.delete_data_file(task.file)
        for file in _dataframe_to_data_files(transaction.table_metadata, rows, table.io):
            rewrite.append_data_file(file)


def remove_unused_files(table):
    """Expires the old snapshots, and removes the data files that only they have."""
    current = table.current_snapshot().snapshot_id
    old = [one.snapshot_id for one in table.snapshots() if one.snapshot_id != current]
    if old:
        table.maintenance.expire_snapshots().by_ids(old).commit()
    live = {task.file.file_path for task in table.scan().plan_files()}
    for path in Path(table.location().removeprefix("file://")).glob("data/**/*.parquet"):
        if f"file://{path}" not in live:
            path.unlink()


class _DeleteManifestWriter(ManifestWriterV2):
    def content(self):
        return ManifestContent.DELETES

    @property
    def _meta(self):
        return super()._meta | {"content": "deletes"}


class _AddDeletes(_FastAppendFiles):
    def new_manifest_writer(self, spec):
        schema = self._transaction.table_metadata.schema()
        output = self.new_manifest_output()
        return _DeleteManifestWriter(spec, schema, output, self._snapshot_id, "deflate")

    def _manifests(self):
        with self.new_manifest_writer(self._transaction.table_metadata.spec()) as writer:
            for file in self._added_data_files:
                writer.add(_entry(self._snapshot_id, file))
        return [writer.to_manifest_file(), *self._existing_manifests()]


def _entry(snapshot_id, file):
    return ManifestEntry.from_args(
        status=ManifestEntryStatus.ADDED, snapshot_id=snapshot_id, data_file=file
    )


def add_delete_file(table, rows, content=DataFileContent.POSITION_DELETES):
    """Commits a delete file to a table with no partitions, as merge-on-read engines do."""
    location = f"{table.location()}/data/{uuid.uuid4()}-deletes.parquet"
    path = Path(location.removeprefix("file://"))
    pq.write_table(rows, path)
    file = DataFile.from_args(
        content=content,
        file_path=location,
        file_format=FileFormat.PARQUET,
        partition=Record(),
        record_count=len(rows),
        file_size_in_bytes=path.stat().st_size,
    )
    file.spec_id = table.spec().spec_id
    with (
        table.transaction() as transaction,
        _AddDeletes(Operation.DELETE, transaction, table.io) as change,
    ):
        change.append_data_file(file)


def delete_positions(table, positions, file_number=0):
    paths = sorted(task.file.file_path for task in table.scan().plan_files())
    add_delete_file(
        table, pa.table({"file_path": [paths[file_number]] * len(positions), "pos": positions})
    )
