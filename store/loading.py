"""Adds the files of one job to a store, and records exactly what was read of them."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

from beamsketch.measures.settings import StoreSettings
from beamsketch.readers.files.content import File
from beamsketch.rows.errors import DataError, notice
from beamsketch.rows.groups import GroupRows
from beamsketch.rows.times.units import format_time

from .duplicates.duplicate_rows import Decision, Input, LoadHistory
from .duplicates.fingerprints import fingerprint_of
from .duplicates.load_options import LoadOptions
from .duplicates.load_plan import InputFiles, LoadPlan, StoreState, plan_load
from .duplicates.merged_data import check_file_against_merges
from .duplicates.table_plan import NeedsReload
from .misread_times import check_before_load, suspect_paths
from .replacing import drop_replaced_rows
from .spool import RowSpool
from .sqlite.database import Store
from .sqlite.history import LoadedFile, ReadFacts
from .sqlite.levels import TimeRange
from .sqlite.opening import AnyStore, adding_to_store, read_store
from .sqlite.schema_1 import OldStore


@dataclass(frozen=True)
class FileOutcome:
    """The panes and facts that a run found in one file, or in the lines that it has gained."""

    pane_starts: set[int]
    facts: ReadFacts


class Load:
    """One job's addition to a store: sketch the `new_sources` of its `plan`, and `commit` them.

    The constructor already decides what is new, so that an overlap stops the run before any sketch
    is built.
    """

    def __init__(
        self, path: str, job: StoreSettings, inputs: InputFiles, options: LoadOptions
    ) -> None:
        self._path, self._job, self._inputs, self._options = path, job, inputs, options
        self._planned_against = StoreState()
        self.stored_times: tuple[int, int] | None = None  # Of the store's first and last row.
        self.plan = read_store(path, self._plan_against) or self._plan(StoreState())
        for topic, message in self.plan.notices.items():
            notice(message, topic)
        old_paths = suspect_paths(self._planned_against.history.files)
        check_before_load(path, job, old_paths, inputs.listing.files, options.timezone)

    def _plan_against(self, store: AnyStore) -> LoadPlan:
        store.settings.check_matches(self._job, self._path)
        self._planned_against = _state_of(store)
        self.stored_times = store.times if isinstance(store, Store) else None
        return self._plan(self._planned_against)

    def _plan(self, state: StoreState) -> LoadPlan:
        try:
            return plan_load(self._inputs, state, self._options)
        except NeedsReload:
            # If the store has nothing but this table, replacing its rows comes to the same.
            plan = plan_load(self._inputs, state, replace(self._options, replaces=True))
            of_tables = set[int]().union(*(table.stored_ids for table in plan.tables))
            live = (file for file in state.history.files if not file.is_wholly_replaced)
            is_alone = len(plan.tables) == 1 and all(file.id in of_tables for file in live)
            had_extra_rows = any(table.has_extra_rows for table in state.catalog.tables.values())
            has_other_inputs = any(file.table is None for file in self._inputs.listing.files)
            if not is_alone or had_extra_rows or has_other_inputs or state.has_rows_without_files:
                raise
            return plan

    def read_stored_panes(self) -> RowSpool | None:
        """Reads all that the store has, or returns None if it has changed since the plan."""

        def read(store: AnyStore) -> RowSpool | None:
            if not _is_unchanged(_state_of(store), self._planned_against):
                return None
            spool = RowSpool()
            for name in store.settings.names:
                spool.extend(store.read(name, TimeRange(apart=store.settings.windows), None))
            return spool

        return read_store(self._path, read)

    def commit(
        self,
        panes: Iterable[GroupRows],
        outcomes: Mapping[File, FileOutcome],
        fingerprints: Iterable[int],
        times: tuple[int, int] | None,
    ) -> None:
        """Adds the `panes` of the new sources, and records the files, in one transaction.

        `outcomes` has an entry for each new source, and may have one for other inputs.
        """
        with adding_to_store(self._path, self._job) as store:
            self._plan_again_if_others_wrote(store)
            self._check_against_merges(store, outcomes)
            store.merge_recent()
            self._record(store, outcomes)
            store.history.add_fingerprints(fingerprints)
            if times is not None:
                store.widen_times(times)
            store.add(panes if self._options.adds_overlap else _unpruned(panes, store))
            for one, _ in self.plan.decisions:
                one.check_unchanged()

    def _check_against_merges(self, store: Store, outcomes: Mapping[File, FileOutcome]) -> None:
        """Stops if sketches of a new input were merged into the store."""
        options, merges = self.plan.options, self.plan.state.catalog.merges.values()
        if not (merges and options.counts_repeats) or options.adds_overlap or options.replaces:
            return
        for one, decision in self.plan.decisions:
            if decision.new_rows is not None:
                starts, has_grown = outcomes[one.source.file].pane_starts, bool(decision.grown_from)
                check_file_against_merges(one, starts, store, merges, has_grown=has_grown)

    def _plan_again_if_others_wrote(self, store: Store) -> None:
        """Stops if another run has stored files since the plan, and that changes what is new."""
        state, earlier = _state_of(store), self.plan
        if _is_unchanged(state, self._planned_against):
            return
        self.plan = self._plan(state)
        planned, options = earlier.new_sources, earlier.options
        is_the_same = self.plan.new_sources == planned and self.plan.options == options
        if not options.counts_repeats:
            # What the other run has stored may be added again, unless it has replaced it too.
            was_replaced = any(file.is_replaced for file in self.plan.stored_inputs)
            is_within = all(source in planned for source in self.plan.new_sources)
            is_the_same = is_the_same or (is_within and not was_replaced)
        elif not (options.replaces or options.adds_overlap):
            # A shorter copy of what the other run read may be too uniform for its rows to be found.
            before = {(file.id, file.sha256) for file in self._planned_against.history.files}
            added = [file for file in state.history.files if (file.id, file.sha256) not in before]
            is_the_same = is_the_same and not any(
                _may_be_one_file(file, decision.record)
                for file in added
                for _, decision in self.plan.decisions
                if decision.new_rows is not None
            )
        if not is_the_same:
            raise DataError(
                f"another run has just put some of the same rows in {self._path}, so this one "
                "stored nothing; run it again to add the rest"
            )

    def _record(self, store: Store, outcomes: Mapping[File, FileOutcome]) -> None:
        """Writes the inputs into the history, and drops what they replace."""
        plan, history = self.plan, store.history
        for file in plan.state.history.files:
            if file.table != history.files[file.id].table:  # It is now known to be a table's.
                history.save(file)
        # Each comes after any input that it has grown from.
        for one, decision in sorted(plan.decisions, key=lambda pair: pair[1].record.id):
            self._record_input(store, one, decision, outcomes.get(one.source.file))
        if plan.options.replaces:
            drop_replaced_rows(store, plan, [one.pane_starts for one in outcomes.values()])

        catalog = store.read_catalog()
        catalog.stamps |= plan.stamps
        catalog.tables |= {table.record.key: table.record for table in plan.tables}
        store.write_catalog(catalog)

    def _record_input(
        self, store: Store, one: Input, decision: Decision, outcome: FileOutcome | None
    ) -> None:
        history, counts_repeats = store.history, self._options.counts_repeats
        record = history.files.get(decision.record.id, decision.record)
        if outcome is not None and record.facts is None:
            record = replace(record, facts=outcome.facts)
        if decision.new_rows is None and not record.is_from_schema_1:
            if record != history.files.get(record.id):
                history.save(record)
            return
        assert outcome is not None
        panes = set(outcome.pane_starts)
        if record.is_from_schema_1:  # Now that it is here again, its rows can be digested.
            whole = one.whole._asdict()
            record = replace(record, **whole, first_rows=one.first_rows, is_from_schema_1=False)
        if decision.grown_from is not None:
            earlier = history.files[decision.grown_from.id]
            history.save(replace(earlier, has_grown=True, first_rows=[], panes=[]))
            panes.update(earlier.panes or ())
            record = replace(record, has_old_times=earlier.has_old_times)
            if earlier.facts is not None and earlier.facts.has_bad_rows:
                record = replace(record, facts=replace(outcome.facts, has_bad_rows=True))
        if store.pruned_before is not None and not self._options.adds_overlap:
            panes = {start for start in panes if start >= store.pruned_before}
        history.save(replace(record, panes=sorted(panes)))
        history.add_fingerprints([fingerprint_of(record.sha256.encode())])
        if counts_repeats:
            history.add_runs(record.lineage, one.rows.runs)


def _state_of(store: AnyStore) -> StoreState:
    """Reads the parts of a store that a load's plan depends on."""
    if isinstance(store, OldStore):
        return StoreState(
            LoadHistory(store.files(), store.old_starts()), has_messages=store.has_messages
        )
    history = store.history
    loaded = LoadHistory(list(history.files.values()), history.old_starts(), history.find_runs)
    return StoreState(
        loaded, store.read_catalog(), store.has_messages, store.pruned_before is not None
    )


def _is_unchanged(now: StoreState, before: StoreState) -> bool:
    return (
        replace(now, history=before.history) == before and now.history.files == before.history.files
    )


def _unpruned(panes: Iterable[GroupRows], store: Store) -> Iterator[GroupRows]:
    """Yields the panes that are not from pruned time, with a notice if any are left out."""
    for rows in panes:
        if store.pruned_before is None or rows.windows is None:
            yield rows
            continue
        is_kept = rows.windows.starts >= store.pruned_before
        if not is_kept.all():
            notice(
                f"rows from before {format_time(store.pruned_before)} are not stored, since their "
                "windows were pruned; --overlap add would store them"
            )
        yield rows.where(is_kept)


def _may_be_one_file(file: LoadedFile, other: LoadedFile) -> bool:
    """Returns whether two files start with the same rows, as far as those are recorded."""
    size = min(len(file.first_rows), len(other.first_rows))
    return size > 0 and file.first_rows[:size] == other.first_rows[:size]
