"""Plans a load: which rows of a job's inputs a store lacks. Nothing is written here."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from beamsketch.readers.files.content import File
from beamsketch.readers.files.logged_table import Listing
from beamsketch.readers.files.paths import is_url
from beamsketch.readers.source import Source
from beamsketch.rows.parallel import parallel_map

from ..sqlite.history import Catalog, LoadedFile, Stamp
from .duplicate_rows import Decision, Input, LoadHistory, Planner, stored_already
from .load_options import LoadOptions
from .stamps import stamp_of
from .table_plan import TablePlan, plan_table


class InputFiles:
    """The files of one job. Each is opened at most once, and only if a plan needs its content."""

    def __init__(self, listing: Listing, open_files: Callable[[list[File]], list[Source]]) -> None:
        self.listing, self._open_files = listing, open_files
        plain = [file for file in listing.files if file.table is None]
        is_remote = any(is_url(file.path) for file in plain)
        stamps = parallel_map(stamp_of, plain) if is_remote else map(stamp_of, plain)
        self.stamps = {file.path: stamp for file, stamp in zip(plain, stamps, strict=True) if stamp}
        self._opened: dict[tuple[str, str], list[Input]] = {}

    def opened(self, files: list[File]) -> list[Input]:
        """Returns an input for each source in some files. An archive has several."""
        unopened = [file for file in files if _key(file) not in self._opened]
        self._opened |= {_key(file): [] for file in unopened}
        for one in parallel_map(Input, self._open_files(unopened)):
            self._opened[_key(one.source.file)].append(one)
        return [one for file in files for one in self._opened[_key(file)]]


def _key(file: File) -> tuple[str, str]:
    """Identifies a file by its table and path, since a shallow clone shares its source's files."""
    return file.table.root if file.table else "", file.path


@dataclass
class StoreState:
    """The parts of a store that a plan depends on. The defaults describe a new store."""

    history: LoadHistory = field(default_factory=LoadHistory)
    catalog: Catalog = field(default_factory=Catalog)
    has_messages: bool = False
    is_pruned: bool = False

    @property
    def has_rows_without_files(self) -> bool:
        """Returns whether the store has counted messages, or holds merged sketches."""
        return self.has_messages or any(merge.spans for merge in self.catalog.merges.values())


@dataclass
class LoadPlan:
    """What a load will add to a store, and what it will record there."""

    state: StoreState
    options: LoadOptions
    decisions: list[tuple[Input, Decision]]  # For the inputs that had to be opened.
    unchanged: list[tuple[File, LoadedFile]]  # The others, known by their stamps.
    tables: list[TablePlan]
    stamps: dict[str, Stamp]  # Those to remember.

    @property
    def new_sources(self) -> list[Source]:
        """Returns the rows that the store lacks: whole files, and the ends of those that grew."""
        return [one.new_rows for _, one in self.decisions if one.new_rows is not None]

    @property
    def opens_every_input(self) -> bool:
        return not self.unchanged and all(table.is_all_new for table in self.tables)

    @property
    def notices(self) -> dict[str, str]:
        """Returns the notices for the user, by topic."""
        notices = {table.notice: table.notice for table in self.tables if table.notice}
        for file, record in self.unchanged:
            notices = stored_already(file.name, record) | notices
        for _, decision in self.decisions:
            notices = decision.notices | notices
        return notices

    @property
    def stored_inputs(self) -> list[LoadedFile]:
        """Returns the records of those parts of the inputs that are not added."""
        found = [record for _, record in self.unchanged]
        for _, decision in self.decisions:
            if decision.new_rows is None:
                found.append(decision.record)
            elif decision.grown_from is not None:
                found.append(decision.grown_from)
        of_tables = set[int]().union(*(table.stored_ids for table in self.tables))
        return found + [file for file in self.state.history.files if file.id in of_tables]

    @property
    def store_equals_inputs(self) -> bool:
        """Returns whether the store will have the rows of the inputs, once each, and no others."""
        if self.state.has_rows_without_files or self.state.is_pruned:
            return False
        if not all(table.is_all_given for table in self.tables):
            return False
        in_store = [file for file in self.state.history.files if not file.has_grown]
        in_store = [file for file in in_store if not file.is_wholly_replaced]
        given = [
            file for file in self.stored_inputs if not (file.table and file.is_wholly_replaced)
        ]
        is_read_alike = all(
            file.facts is None or file.facts.options == self.options.read_options for file in given
        )
        is_the_same = Counter(file.id for file in given) == Counter(file.id for file in in_store)
        has_lost_rows = any(file.is_replaced for file in self.stored_inputs)
        return is_the_same and is_read_alike and not has_lost_rows


def plan_load(inputs: InputFiles, state: StoreState, options: LoadOptions) -> LoadPlan:
    """Decides what to add of each input. Raises a `DataError` if some rows would count twice."""
    tables, table_keys, state = _plan_tables(inputs.listing, state, options)
    records = {file.id: file for file in state.history.files}
    unchanged, to_open = [], []
    for file in inputs.listing.files:
        if file.table is not None:
            continue
        stamp = state.catalog.stamps.get(file.path)
        is_unchanged = stamp is not None and stamp.version == inputs.stamps.get(file.path)
        takes_all = options.replaces or options.adds_overlap
        if stamp and is_unchanged and not takes_all and records.keys() >= set(stamp.file_ids):
            unchanged += [(file, records[number]) for number in stamp.file_ids]
        else:
            to_open.append(file)
    opened = inputs.opened(to_open + [file for table in tables for file in table.new_files])

    planner = Planner(
        LoadHistory() if options.replaces else state.history,
        first_id=max(records, default=0) + 1,
        counts_repeats=options.counts_repeats,
        table_keys=table_keys,
    )
    decide = planner.add_whole if options.adds_overlap else planner.decide
    by_input = {one: decide(one) for one in sorted(opened, key=lambda one: one.whole.length)}
    decisions = [(one, by_input[one]) for one in opened]

    stamps: dict[str, Stamp] = {}
    for one, decision in decisions:
        path = one.source.file.path
        if version := inputs.stamps.get(path):
            stamps.setdefault(path, Stamp(version, [])).file_ids.append(decision.record.id)
    return LoadPlan(state, options, decisions, unchanged, tables, stamps)


def _plan_tables(
    listing: Listing, state: StoreState, options: LoadOptions
) -> tuple[list[TablePlan], dict[str, str], StoreState]:
    """Plans the load of each table.

    Returns the plans, each table's key by its folder, and a copy of the state in which each stored
    file names its table.
    """
    plans, keys, records = [], {}, state.history.files
    catalog = Catalog(dict(state.catalog.tables))
    for table in listing.tables:
        given = [file for file in listing.files if file.table and file.table.root == table.root]
        plan = plan_table(table, given, catalog, records, options)
        plans.append(plan)
        key = keys[table.root] = plan.record.key
        catalog.tables[key] = plan.record  # So that a copy of it in the same job adds nothing.
        records = [replace(one, table=key) if one.id in plan.stored_ids else one for one in records]
    return plans, keys, replace(state, history=replace(state.history, files=records))
