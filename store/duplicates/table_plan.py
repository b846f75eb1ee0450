"""Plans what a load adds from one table, and what the store then remembers of it."""

from dataclasses import dataclass, replace

from beamsketch.readers.files.content import File
from beamsketch.readers.files.logged_table import LoggedTable
from beamsketch.readers.files.table_facts import column_signatures
from beamsketch.rows.errors import DataError

from ..sqlite.history import Catalog, LoadedFile, LoadedTable
from .load_options import LoadOptions
from .table_log import Progress, checksum_of_deletes, find_untracked, follow


class NeedsReload(DataError):
    """The table has only gained rows, but they can no longer be read apart from the stored ones."""


@dataclass(frozen=True)
class TablePlan:
    record: LoadedTable  # As it will be after the load.
    new_files: list[File]
    stored_ids: set[int]  # Of the records of the files that came from it before.
    is_all_new: bool  # Whether the new files are just those that the job names.
    is_all_given: bool  # Whether the store will have just the rows of the files that the job names.
    replaces_all: bool = False  # Whether every window that its stored rows are in is to be emptied.
    notice: str | None = None


def plan_table(
    table: LoggedTable,
    given: list[File],
    catalog: Catalog,
    records: list[LoadedFile],
    options: LoadOptions,
) -> TablePlan:
    """Plans to load some files of a table. Raises a `DataError` if rows would count twice."""
    stored, stored_ids = _find_stored_table(table, catalog, records, options)
    progress = follow(table, stored.files)
    columns = _signatures_of(table, options.fields)
    for name in sorted(columns.keys() & stored.columns.keys()):
        if columns[name] != stored.columns[name] and stored.files:
            progress.change = f"has changed what its column {name!r} holds since it was stored"
    is_reread = progress.change is not None and stored.columns != columns
    names = {file.table.name for file in given if file.table}
    covers_stored = names >= (table.files.keys() if progress.is_cut_off else progress.counted)

    def plan(new_files: list[File], counted: set[str], has_extra_rows: bool) -> TablePlan:
        files = {
            name: checksum_of_deletes(file)
            for name, file in table.files.items()
            if name in counted or name in names
        }
        record = LoadedTable(
            stored.key, table.id, table.root, table.version, files, has_extra_rows, columns
        )
        is_all_given = covers_stored and not has_extra_rows
        return TablePlan(record, new_files, stored_ids, new_files == given, is_all_given)

    if options.replaces and covers_stored:
        return replace(plan(given, set(), has_extra_rows=False), replaces_all=True)
    if options.adds_overlap:
        return plan(
            given, progress.counted, has_extra_rows=stored.has_extra_rows or bool(stored_ids)
        )

    obstacle = _find_obstacle(table, progress, names)
    if obstacle is None:
        new_files = [
            file for file in given if file.table and file.table.name not in progress.counted
        ]
        new_files = given if options.replaces else progress.appended + new_files
        return plan(new_files, progress.counted, stored.has_extra_rows)
    if options.replaces:
        raise DataError(f"{obstacle}; to replace its rows, name the whole table and not a part")
    was_replaced = any(file.is_replaced for file in records if file.id in stored_ids)
    if options.counts_repeats or was_replaced:
        raise obstacle.__class__(
            f"{obstacle}, so nothing was stored. --replace loads it again in place of what the "
            "store has from it, and --overlap add adds all of its rows again"
        )

    # A repeat changes nothing in these sketches, so every file that may have a new row is added.
    stored_names = set() if is_reread else stored.files.keys()
    new_files = [file for file in given if file.table and file.table.name not in stored_names]
    has_extra_rows = stored.has_extra_rows or progress.change is not None
    notice = f"{obstacle}; the store keeps the rows that it has, unless you pass --replace"
    added = plan(new_files, set(stored.files), has_extra_rows)
    return replace(added, notice=notice if progress.change else None)


def _signatures_of(table: LoggedTable, fields: tuple[str, ...]) -> dict[str, str]:
    """Returns the signatures of the table's columns that a job reads."""
    wanted = [f"{field}.".casefold() for field in fields]
    return {
        name: signature
        for name, signature in column_signatures(table.schema).items()
        if not wanted or any(field.startswith(f"{name}.".casefold()) for field in wanted)
    }


def _find_stored_table(
    table: LoggedTable, catalog: Catalog, records: list[LoadedFile], options: LoadOptions
) -> tuple[LoadedTable, set[int]]:
    """Finds what the store has from a table, and the ids of the records of those files.

    Another table in the same folder has overwritten it. The same table in another folder has moved,
    unless --overlap add says that it is a copy whose rows count too.
    """
    candidates = [stored for stored in catalog.tables.values() if stored.root == table.root]
    if not options.adds_overlap:
        candidates += [stored for stored in catalog.tables.values() if stored.id == table.id]
    if candidates:
        return candidates[0], {file.id for file in records if file.table == candidates[0].key}
    untracked = find_untracked(table, records)
    key, files = f"{table.id} {table.root}", dict.fromkeys(untracked.values(), 0)
    # Release 0.2 left out a file that had the same bytes as another, and `follow` takes it as new.
    return LoadedTable(key, table.id, table.root, table.version, files), set(untracked)


def _find_obstacle(table: LoggedTable, progress: Progress, given: set[str]) -> DataError | None:
    """Returns the error that says why the table's new rows cannot simply be added, if any."""
    if progress.change is not None:
        return DataError(f"{table} {progress.change}")
    if not progress.compacted_with_appended <= given:
        return DataError(f"{table} has compacted new rows with stored ones, outside this input")
    if progress.lacks_appended_files:
        return NeedsReload(
            f"{table} has compacted new rows with stored ones, and a vacuum has removed the files "
            "that had the new ones alone"
        )
    return None
