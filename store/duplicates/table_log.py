"""Decides which files of a table are new to a store, from the table's log.

A store remembers the files of the table whose rows it has. Since then, some may have been
compacted into others, which adds no row; or their rows may have been deleted or updated, which a
sketch cannot undo.
"""

import re
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field

from beamsketch.readers.files.content import File
from beamsketch.readers.files.logged_table import Commit, LoggedTable
from beamsketch.readers.files.storage import version_of
from beamsketch.rows.errors import DataError

from ..sqlite.history import LoadedFile

# Writers put a UUID in each file's name, so no other table has a file of the same name.
_UNIQUE_NAME = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}[^/]*$")


@dataclass
class Progress:
    """Where the rows that a store has from a table are now. Files are named as in the log."""

    # The current files that hold those rows, or that will once `appended` has been added.
    counted: set[str]
    # Files that were appended, and then compacted with stored ones. They have the new rows alone.
    appended: list[File] = field(default_factory=list)
    compacted_with_appended: set[str] = field(default_factory=set)
    # Why the store's rows are no longer all in the table. It reads on from the table's name.
    change: str | None = None
    is_cut_off: bool = False  # Whether the log no longer says what became of some stored files.

    @property
    def lacks_appended_files(self) -> bool:
        """Returns whether a vacuum has removed any of the appended files."""
        return any(version_of(file.path) is None for file in self.appended)


def checksum_of_deletes(file: File) -> int:
    """Returns a number that changes when rows of a file are marked as deleted, and 0 if none is."""
    assert file.table is not None
    return zlib.crc32((file.table.deleted_rows or b"").rstrip(b"\0"))


def follow(table: LoggedTable, stored_files: dict[str, int]) -> Progress:
    """Follows the stored files through the log. Each comes with its `checksum_of_deletes`."""
    progress = Progress(set(stored_files))
    try:
        for commit in _commits_since_removal(table, stored_files.keys() - table.files.keys()):
            _apply(commit, progress, table, stored_files)
    except DataError:  # The log has a commit, but no longer the version before it.
        progress.is_cut_off = True
    if progress.is_cut_off or not progress.counted <= table.files.keys():
        progress.is_cut_off = True
        progress.change = "no longer has some files that were stored, and its log does not say why"
    _check_deletes(progress, table.files, progress.counted & table.files.keys(), stored_files)
    return progress


def _commits_since_removal(table: LoggedTable, names: set[str]) -> list[Commit]:
    """Returns the commits from the first that removed one of some files, oldest first."""
    unexplained, commits = set(names), []
    for commit in table.commits() if names else ():
        commits.append(commit)
        unexplained -= commit.removed
        if not unexplained:
            break
    return commits[::-1]


def _apply(
    commit: Commit, progress: Progress, table: LoggedTable, stored_files: dict[str, int]
) -> None:
    """Updates `progress` for one commit of the table's log."""
    touched = commit.removed & progress.counted
    if not touched:
        return
    if not commit.is_compaction:
        progress.change = _DELETED
    elif commit.added & progress.counted:
        progress.change = "was stored both before and after a compaction, so its rows count twice"
    elif progress.change is None:
        appended = sorted(commit.removed - touched)
        had_deletes = any(stored_files.get(name, 0) for name in touched)
        # The version before may have expired, so it is only read if there is something to learn.
        if appended or had_deletes or not commit.keeps_row_count:
            before = _files_before(commit, table)
            _check_deletes(progress, before, touched, stored_files)
            progress.appended += [before[name] for name in appended]
        if appended or touched & progress.compacted_with_appended:
            progress.compacted_with_appended -= touched
            progress.compacted_with_appended |= commit.added
    progress.counted = (progress.counted - touched) | commit.added


def _files_before(commit: Commit, table: LoggedTable) -> dict[str, File]:
    """Raises a `DataError` if the log no longer has the version before a commit."""
    before = table.files_at(commit.previous_version)
    if not commit.removed <= before.keys():  # Some writers unlink a snapshot from an expired one.
        raise DataError(f"{table} no longer has the version before a compaction")
    return before


_DELETED = "has had rows deleted, updated or overwritten since it was stored"


def _check_deletes(
    progress: Progress, files: dict[str, File], names: Iterable[str], stored_files: dict[str, int]
) -> None:
    """Records a change if rows were marked as deleted in a file that stayed."""
    if any(checksum_of_deletes(files[name]) != stored_files.get(name, 0) for name in names):
        progress.change = progress.change or _DELETED


def find_untracked(table: LoggedTable, records: Iterable[LoadedFile]) -> dict[int, str]:
    """Finds the files of a table that were stored without reading its log, as 0.2 did.

    Returns the name in the log for the id of each. The table may have moved since.
    """
    found, elsewhere = {}, {}
    for record in records:
        if record.table is not None or not record.path.endswith(".parquet"):
            continue
        if record.path.startswith(f"{table.root}/"):
            found[record.id] = record.path.removeprefix(f"{table.root}/")
        elif _UNIQUE_NAME.search(record.path):
            elsewhere[record.id] = record.path
    if elsewhere:
        ever_listed = set(table.files).union(*(commit.removed for commit in table.commits()))
        for number, path in elsewhere.items():
            parts = path.split("/")
            endings = ("/".join(parts[start:]) for start in range(len(parts)))
            if name := next((ending for ending in endings if ending in ever_listed), None):
                found[number] = name
    return found
