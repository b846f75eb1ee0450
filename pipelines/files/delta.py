"""The live files of a Delta table, from its log, through the `deltalake` library."""

import json
import shutil
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from ..model.errors import DataError, UsageError
from ..model.threads import for_each
from .content import File, TableFacts
from .logged_table import Commit, LoggedTable
from .paths import Found, is_url
from .remote import store_for
from .storage import open_file

# With these, a file's live rows are just as Parquet has them.
_UNDERSTOOD = {"deletionVectors", "timestampNtz", "v2Checkpoint", "vacuumProtocolCheck"}
_UNDERSTOOD |= {"columnMapping", "typeWidening", "typeWidening-preview"}


class DeltaTable(LoggedTable):
    FORMAT = "Delta"

    def __init__(self, root: str) -> None:
        try:
            import deltalake
        except ImportError:
            raise UsageError(
                f"{root} is a Delta table, which needs beamsketch with its [delta] extra"
            ) from None
        with _errors_named(root):
            self._log_copy = _copy_log(root) if is_url(root) else None
            self._local_root = self._log_copy.name if self._log_copy else root
            self._current = deltalake.DeltaTable(self._local_root)
            _check_is_understood(self._current, root)
            super().__init__(root, str(self._current.metadata().id), self._current.version())

    def files_at(self, version: int) -> dict[str, File]:
        import deltalake

        with _errors_named(self.root):
            table = self._current
            if version != self.version:
                table = deltalake.DeltaTable(self._local_root, version=version)
            fields = tuple(field.name for field in table.schema().fields)
            actions = pa.table(table.get_add_actions(flatten=False))
            deleted_rows = _deleted_rows(table)
        wanted = [
            name for name in ("path", "size_bytes", "partition") if name in actions.schema.names
        ]
        files = {}
        for action in sorted(actions.select(wanted).to_pylist(), key=lambda action: action["path"]):
            name = unquote(action["path"])
            path = self._path_of(name)
            deleted = deleted_rows.pop(Path(path).name, None)
            facts = TableFacts(self.root, name, action.get("partition") or {}, fields, deleted)
            files[name] = File(path, path, action["size_bytes"], table=facts)
        if deleted_rows:
            raise DataError(f"{self} deletes rows of {min(deleted_rows)}, which it lacks")
        return files

    def _path_of(self, name: str) -> str:
        """Resolves a name in the log. A shallow clone names its source's files in full."""
        if is_url(name) or name.startswith(("/", "file:")):
            return name.removeprefix("file://").removeprefix("file:")
        return f"{self.root}/{name}"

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
    for own in names.values():
        added, removed = own["add"] - own["remove"], own["remove"] - own["add"]
        yield Commit(version - 1, frozenset(added), frozenset(removed), is_compaction)


@contextmanager
def _errors_named(root: str) -> Iterator[None]:
    from deltalake.exceptions import DeltaError

    try:
        yield
    except (DeltaError, OSError) as error:
        cause = str(error).splitlines()[0]
        raise DataError(f"cannot read the Delta table {root}: {cause}") from None


def _check_is_understood(table: Any, root: str) -> None:
    unknown = set(table.protocol().reader_features or ()) - _UNDERSTOOD
    if table.metadata().configuration.get("delta.columnMapping.mode", "none") != "none":
        unknown.add("column mapping")
    if unknown:
        raise DataError(
            f"the Delta table {root} uses {', '.join(sorted(unknown))}, which beamsketch does not "
            "read; export the table to Parquet, and read that"
        )


def _deleted_rows(table: Any) -> dict[str, bytes]:
    """By the names of the files that have a deletion vector."""
    if "deletionVectors" not in (table.protocol().reader_features or ()):
        return {}
    found = {}
    for batch in pa.RecordBatchReader.from_stream(table.deletion_vectors()):
        for path, is_live in zip(batch["filepath"], batch["selection_vector"], strict=True):
            is_deleted = ~is_live.values.to_numpy(zero_copy_only=False)
            found[unquote(path.as_py()).rpartition("/")[2]] = np.packbits(is_deleted).tobytes()
    return found


def _copy_log(root: str) -> tempfile.TemporaryDirectory[str]:
    """Copies a remote table's log, so that one client and one set of credentials serve all."""
    store, folder = store_for(root), tempfile.TemporaryDirectory(prefix="_beamsketch-")

    def fetch(found: Found) -> None:
        copy = Path(folder.name, found.path[len(root) + 1 :])
        if copy.resolve().is_relative_to(Path(folder.name).resolve()):
            copy.parent.mkdir(parents=True, exist_ok=True)
            with store.open(found.path, True) as stream, copy.open("wb") as target:
                shutil.copyfileobj(stream, target)

    listed = [one for one in store.list(f"{root}/") if not one.path.endswith("/")]
    vectors = [one for one in listed if "/deletion_vector_" in one.path]
    log = [one for one in listed if one.path.startswith(f"{root}/_delta_log/")]
    for_each(fetch, vectors + log)
    return folder
