"""The live files of a Delta table, from its log, through the `deltalake` library."""

import json
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import deltalake
import pyarrow as pa
import pyarrow.compute as pc
from deltalake.exceptions import DeltaError

from beamsketch.rows.errors import DataError
from beamsketch.rows.parallel import parallel_map

from .content import File
from .delta_vectors import read_deleted_rows
from .logged_table import Commit, LoggedTable
from .paths import Found, from_uri, is_url
from .remote import store_for
from .storage import open_file
from .table_facts import TableFacts, ValueRange, map_fields, stored_names, with_storage

_UNDERSTOOD = {"deletionVectors", "timestampNtz", "v2Checkpoint", "vacuumProtocolCheck"}
_UNDERSTOOD |= {"columnMapping", "typeWidening", "typeWidening-preview"}
_UNDERSTOOD |= {"variantType", "variantType-preview"}  # Only a variant column itself is refused.
_ACTION_FIELDS = {"path", "size_bytes", "partition", "deletion_vector"}
_VARIANT = pa.struct(
    [pa.field(name, pa.binary(), nullable=False) for name in ("metadata", "value")]
)


class DeltaTable(LoggedTable):
    FORMAT = "Delta"

    def __init__(self, root: str, filtered: Collection[str] = ()) -> None:
        with _errors_named(root):
            self._log_copy = _copy_log(root) if is_url(root) else None
            self._local_root = self._log_copy.name if self._log_copy else root
            table = self._current = deltalake.DeltaTable(self._local_root)
            table_id = str(table.metadata().id)
            super().__init__(root, table_id, table.version(), _arrow_schema(table), filtered)
            if unknown := set(table.protocol().reader_features or ()) - _UNDERSTOOD:
                raise self.unsupported(", ".join(sorted(unknown)))

    def files_at(self, version: int) -> dict[str, File]:
        """Returns the files of any version under the current schema."""
        with _errors_named(self.root):
            table = self._current
            if version != self.version:
                table = deltalake.DeltaTable(self._local_root, version=version)
            actions = pa.table(table.get_add_actions(flatten=False))
            # A partition's column may have been renamed since.
            names_now = {stored_names(column)[0]: column.name for column in self.schema}
            renamed = {
                one.name: names_now.get(stored_names(one)[0]) for one in _arrow_schema(table)
            }
        ranges = self._ranges(actions)
        wanted = _ACTION_FIELDS.intersection(actions.schema.names)
        listed = actions.select(sorted(wanted)).to_pylist()
        vectors = {
            at: one["deletion_vector"]
            for at, one in enumerate(listed)
            if one.get("deletion_vector")
        }
        read = parallel_map(partial(read_deleted_rows, self.root), vectors.values())
        deleted_rows = dict(zip(vectors, read, strict=True))
        files = {}
        for at, action in enumerate(listed):
            name = unquote(action["path"])
            path = _resolve(self.root, name)
            values = (action.get("partition") or {}).items()
            facts = TableFacts(
                self.root,
                name,
                self.schema,
                {renamed[column] or column: value for column, value in values},
                deleted_rows.get(at),
                {
                    column: ValueRange(least[at], most[at])
                    for column, (least, most) in ranges.items()
                    if least[at].is_valid and most[at].is_valid
                },
            )
            files[name] = File(path, path, action["size_bytes"], table=facts)
        return dict(sorted(files.items()))

    def _ranges(self, actions: pa.Table) -> dict[str, tuple[pa.Array, pa.Array]]:
        """Returns each file's least and greatest value, for the filtered columns that have them.

        Text is left out, since writers cut it short in ways that do not always give a bound.
        """
        if not {"min", "max"} <= set(actions.schema.names):
            return {}
        sides = [actions[side].combine_chunks() for side in ("min", "max")]
        ranges = {}
        for column in self.filtered_columns:
            name = stored_names(column)[0]
            has_both = all(side.type.get_field_index(name) >= 0 for side in sides)
            if has_both and not pa.types.is_string(column.type):
                least, most = (pc.struct_field(side, [name]) for side in sides)
                if pa.types.is_timestamp(most.type):  # The log keeps whole milliseconds.
                    tick = pa.scalar(1000, pa.duration("us"))
                    least, most = pc.subtract(least, tick), pc.add(most, tick)
                ranges[column.name] = least, most
        return ranges

    def commits(self) -> Iterator[Commit]:
        for version in range(self.version, -1, -1):
            try:
                with open_file(f"{self._local_root}/_delta_log/{version:020}.json") as stream:
                    actions = [json.loads(line) for line in stream if line.strip()]
            except FileNotFoundError:
                return
            yield from _commits_by_partition(actions, version)


def _commits_by_partition(actions: list[dict[str, Any]], version: int) -> Iterator[Commit]:
    """Splits a commit by partition, since a compaction never moves a row to another one."""
    changes = [(kind, one[kind]) for one in actions for kind in ("add", "remove") if one.get(kind)]
    is_compaction = not any(change.get("dataChange", True) for _, change in changes)
    can_split = is_compaction and all(change.get("partitionValues") for _, change in changes)
    names: dict[str, dict[str, set[str]]] = defaultdict(lambda: {"add": set(), "remove": set()})
    for kind, change in changes:
        partition = json.dumps(change["partitionValues"], sort_keys=True) if can_split else ""
        names[partition][kind].add(unquote(change["path"]))
    for change_set in names.values():
        added, removed = (
            change_set["add"] - change_set["remove"],
            change_set["remove"] - change_set["add"],
        )
        yield Commit(version - 1, frozenset(added), frozenset(removed), is_compaction)


@contextmanager
def _errors_named(root: str) -> Iterator[None]:
    try:
        yield
    except (DeltaError, OSError) as error:
        cause = str(error).splitlines()[0]
        raise DataError(f"cannot read the Delta table {root}: {cause}") from None


def _resolve(root: str, name: str) -> str:
    """Resolves a name in the log. A shallow clone names its source's files in full."""
    return from_uri(name) if is_url(name) or name.startswith(("/", "file:")) else f"{root}/{name}"


def _arrow_schema(table: deltalake.DeltaTable) -> pa.Schema:
    """Returns the table's columns, each with the id or the name that data files give it."""
    mode = table.metadata().configuration.get("delta.columnMapping.mode", "none")

    def describe(column: pa.Field) -> pa.Field:
        metadata = (column.metadata or {}) if mode != "none" else {}
        name = metadata.get(b"delta.columnMapping.physicalName", column.name.encode()).decode()
        number = int(metadata[b"delta.columnMapping.id"]) if mode == "id" else None
        described = with_storage(column, number, [name])
        if column.type == _VARIANT:
            marked = described.metadata | {b"ARROW:extension:name": b"variant"}
            return described.with_type(pa.binary()).with_metadata(marked)
        return described

    return pa.schema(map_fields(pa.struct(pa.schema(table.schema().to_arrow())), describe))


def _copy_log(root: str) -> tempfile.TemporaryDirectory[str]:
    """Copies a remote table's log, so that one client and one set of credentials serve all."""
    store, folder = store_for(root), tempfile.TemporaryDirectory(prefix="_beamsketch-")

    def fetch(found: Found) -> None:
        copy = Path(folder.name, found.path[len(root) + 1 :])
        if copy.resolve().is_relative_to(Path(folder.name).resolve()):
            copy.parent.mkdir(parents=True, exist_ok=True)
            with store.open(found.path, True) as stream, copy.open("wb") as target:
                shutil.copyfileobj(stream, target)

    listed = store.list(f"{root}/_delta_log/")
    parallel_map(fetch, [one for one in listed if not one.path.endswith("/")])
    return folder
