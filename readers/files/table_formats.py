"""Picks the live files out of folders that also keep dead or uncommitted ones."""

import glob
import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from beamsketch.rows.errors import DataError, UsageError, counted, notice
from beamsketch.rows.parallel import parallel_map

from .committed_files import committed_by_databricks, committed_by_spark_stream
from .content import File
from .finding import names_in
from .iceberg_metadata import METADATA_FILE, current_metadata_file
from .logged_table import Listing, LoggedTable
from .paths import identity, is_url, with_slashes
from .table_layouts import DELTA, DELTA_LOG, ICEBERG, LAYOUTS, SPARK_STREAM, TableLayout

_FIRST_ENTRIES = 1000  # How many entries of a possible log folder are searched for a log file.
# The suffixes that copying and downloading tools add to a file's name until it is whole.
_UNFINISHED = re.compile(
    r"(?:\.[^./]+(\.(?:tmp|part|partial|filepart|crdownload|inprogress))|(\._COPYING_))$"
)


def live_files(
    files: list[File], patterns: Sequence[str], filtered: Collection[str] = ()
) -> Listing:
    """Returns the files that hold live rows, and the tables among them.

    `files` are what the absolute `patterns` match, with an entry for each Delta log. `filtered`
    are the fields whose ranges the job can use. A layout that cannot be read is refused.
    """
    named = {_normalized(pattern) for pattern in patterns if not glob.has_magic(pattern)}
    paths = {file.path: _normalized(file.path) for file in files if not file.is_copy}
    roots = _find_roots(set(paths.values()), named)
    outside_tables: list[File] = []
    by_root: dict[_Root, list[File]] = defaultdict(list)
    for file in files:
        root = roots.get(paths.get(file.path, ""))
        if root is None:
            outside_tables.append(file)
        else:
            by_root[root].append(file)

    listing = Listing()
    for root, members in by_root.items():
        if root.layout is SPARK_STREAM:
            committed = committed_by_spark_stream(root.folder, members)
            _note_left_out(len(members) - len(committed), f"the log of {root.folder} does not list")
            outside_tables += committed
            continue
        member_paths = {paths[file.path] for file in members}
        table = _open_table(root, members[0], member_paths & named, filtered)
        is_whole = any(_is_part_of_the_log(path, root) for path in member_paths)
        listing.files += table.files.values() if is_whole else _still_live(table, member_paths)
        listing.tables.append(table)
    finished = _without_unfinished(outside_tables, patterns)
    committed = committed_by_databricks(finished)
    _note_left_out(len(finished) - len(committed), "Databricks has replaced or never committed")
    listing.files[:0] = committed
    return listing


@dataclass(frozen=True)
class _Root:
    folder: str
    layout: TableLayout


def _normalized(path: str) -> str:
    return with_slashes(identity(path)).rstrip("/")


def _find_roots(paths: set[str], named: set[str]) -> dict[str, _Root]:
    """Returns the table that each path is part of, if it is part of one.

    A file that does not look like a table's own is still part of one whose log was listed with it.
    """
    candidates = {path: _candidate_roots(path) for path in paths}
    probed = list(
        {root for possible in candidates.values() for root in possible if root.layout.log}
    )
    absent = {
        root for root, has in zip(probed, parallel_map(_has_log, probed), strict=True) if not has
    }
    roots = {}
    for path, possible in candidates.items():
        if path in named and METADATA_FILE.fullmatch(path):
            roots[path] = _Root(path.rpartition("/")[0].removesuffix("/metadata"), ICEBERG)
        elif root := next((root for root in possible if root not in absent), None):
            roots[path] = root
    whole = {root.folder: root for path, root in roots.items() if _is_part_of_the_log(path, root)}
    if not whole:
        return roots
    for path in paths - roots.keys() - named:
        if folder := next((folder for folder in _folders_above(path) if folder in whole), None):
            roots[path] = whole[folder]
    return roots


def _candidate_roots(path: str) -> list[_Root]:
    """Lists the tables that a file could be part of, the nearest first."""
    if path.endswith(f"/{DELTA_LOG}"):
        return [_Root(path.rpartition("/")[0], DELTA)]
    layouts = [layout for layout in LAYOUTS if layout.may_hold(path)]
    folders = _folders_above(path) if layouts else []
    return [_Root(folder, layout) for folder in folders for layout in layouts]


def _folders_above(path: str) -> list[str]:
    """Lists the folders above a file, the nearest first, without those of partitions."""
    parts = path.split("/")
    top = 3 if is_url(path) else 2  # A URL starts with its scheme and its bucket.
    return [
        "/".join(parts[:end])
        for end in range(len(parts) - 1, top - 1, -1)
        if "=" not in parts[end - 1] or end == top
    ]


def _has_log(root: _Root) -> bool:
    names = names_in(f"{root.folder}/{root.layout.log}", most=_FIRST_ENTRIES)
    return any(re.fullmatch(root.layout.log_entry, name) for name in names)


def _is_part_of_the_log(path: str, root: _Root) -> bool:
    is_metadata = root.layout in (DELTA, ICEBERG) and METADATA_FILE.fullmatch(path)
    return bool(is_metadata) or path == f"{root.folder}/{DELTA_LOG}"


def _open_table(
    root: _Root, first: File, named: set[str], filtered: Collection[str]
) -> LoggedTable:
    """Opens a Delta or an Iceberg table, and refuses any other kind.

    `named` are the paths in the table that the user gave one by one.
    """
    if root.layout not in (DELTA, ICEBERG):
        raise DataError(
            f"{first.name} is part of a {root.layout.name} table, whose folders also keep rows "
            "that were deleted or replaced; export the table to Parquet, and read that"
        )
    try:
        if root.layout is DELTA:
            from .delta import DeltaTable

            return DeltaTable(root.folder, filtered)
        from .iceberg import IcebergTable
    except ImportError:
        name = root.layout.name
        raise UsageError(
            f"{root.folder} is a table in {name}'s format, which needs beamsketch with its "
            f"[{name.lower()}] extra"
        ) from None
    versions = sorted(filter(METADATA_FILE.fullmatch, named))
    if len(versions) > 1:
        raise UsageError(f"{versions[0]} and {versions[1]} are versions of one table; name one")
    current = versions[0] if versions else current_metadata_file(root.folder)
    return IcebergTable(root.folder, current, filtered)


def _still_live(table: LoggedTable, paths: set[str]) -> list[File]:
    wanted = [file for file in table.files.values() if _normalized(file.path) in paths]
    _note_left_out(len(paths) - len(wanted), f"{table} does not have among its current rows")
    return wanted


def _without_unfinished(files: list[File], patterns: Sequence[str]) -> list[File]:
    """Leaves out files that are still being written, unless a pattern ends in their suffix."""
    finished = []
    for file in files:
        match = _UNFINISHED.search(file.path)
        if match and not any(pattern.endswith(match[1] or match[2]) for pattern in patterns):
            notice(f"leaving out {file.name}, which seems to be still being written", "unfinished")
        else:
            finished.append(file)
    return finished


def _note_left_out(count: int, reason: str) -> None:
    if count:
        notice(f"leaving out {counted(count, 'file')} that {reason}")
