"""Delta, Iceberg and Hudi tables, whose folders keep files that are no longer part of them."""

from collections.abc import Iterable
from itertools import islice
from pathlib import Path

from ..model.errors import DataError, counted, notice
from ..model.threads import for_each
from .content import File
from .logged_table import Listing, LoggedTable
from .paths import absolute, identity, is_url
from .remote import store_for

_DATA_SUFFIXES = (".parquet", ".orc", ".avro", ".hfile", ".metadata.json")
_FIRST_ENTRIES = 1000  # Of a folder named `metadata`, among which Iceberg's own are looked for.


def live_files(files: list[File], named: Iterable[str]) -> Listing:
    """The files, without those that a Delta table has dropped. Other tables are refused.

    `named` are the paths that the user gave whole. A table in one of those is read whole.
    """
    above = {file.path: _folders_above(file) for file in files}
    folders = sorted({folder for own in above.values() for folder in own})
    kinds = dict(zip(folders, for_each(_kind_of_table, folders), strict=True))
    named_folders = [identity(one).rstrip("/") + "/" for one in named]
    listing = Listing()
    by_table: dict[str, list[File]] = {}
    for file in files:
        root = next((folder for folder in above[file.path] if kinds[folder]), None)
        if root is None:
            listing.files.append(file)
        else:
            by_table.setdefault(root, []).append(file)
    for root, own in by_table.items():
        if kinds[root] != "Delta":
            raise DataError(
                f"{own[0].name} is part of the {kinds[root]} table {root}, whose folders also keep "
                "rows that were deleted or replaced; export the table to Parquet, and read that"
            )
        from .delta import DeltaTable

        table = DeltaTable(root)
        is_whole = any(f"{root}/".startswith(folder) for folder in named_folders)
        listing.files += table.files.values() if is_whole else _still_live(table, own)
        listing.tables.append(table)
    return listing


def _still_live(table: LoggedTable, found: list[File]) -> list[File]:
    paths = {identity(file.path) for file in found}
    wanted = [file for file in table.files.values() if file.path in paths]
    if len(wanted) < len(found):
        notice(
            f"leaving out {counted(len(found) - len(wanted), 'file')} that {table} no longer has"
        )
    return wanted


def _folders_above(file: File) -> list[str]:
    """Those that could be a table's own, the nearest first."""
    if file.is_copy or not file.path.lower().endswith(_DATA_SUFFIXES):
        return []
    parts = identity(file.path).split("/")
    top = 3 if is_url(file.path) else 2  # A URL starts with its scheme and its bucket.
    return [
        "/".join(parts[:end])
        for end in range(len(parts) - 1, top - 1, -1)
        if "=" not in parts[end - 1] or end == top
    ]


def _kind_of_table(folder: str) -> str | None:
    if _first_names(f"{folder}/_delta_log", 1):
        return "Delta"
    if _first_names(f"{folder}/.hoodie", 1):
        return "Hudi"
    names = _first_names(f"{folder}/metadata", _FIRST_ENTRIES)
    is_iceberg = any(".metadata.json" in name or name.endswith("-m0.avro") for name in names)
    return "Iceberg" if is_iceberg else None


def _first_names(folder: str, most: int) -> list[str]:
    """None at all if it is not there, or if we may not look into it."""
    try:
        if is_url(folder):
            return [found.path for found in islice(store_for(folder).list(f"{folder}/"), most)]
        return [entry.name for entry in islice(Path(absolute(folder)).iterdir(), most)]
    except (FileNotFoundError, NotADirectoryError, PermissionError):
        return []
