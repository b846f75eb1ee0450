"""Adds saved sketches to a store, once: those of outputs, other stores, or a pipeline."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from beamsketch.measures.tables import GroupSketches
from beamsketch.rows.errors import notice
from beamsketch.rows.groups import GroupRows
from beamsketch.rows.times.units import format_time

from .additions import Addition, ValidAddition, merge_additions, settings_for_new_store, validate
from .contents import Contents
from .duplicates.merged_data import check_against_each_other, check_against_store, record_of
from .sqlite.database import Store
from .sqlite.opening import adding_to_store, read_store


def add_sketches(
    path: str,
    contents: Contents,
    parts: Iterable[GroupRows],
    *,
    origin: str,
    adds_overlap: bool = False,
) -> None:
    """Adds sketches to a store in one transaction, and makes the store if there is none.

    `parts` have the value `sketch`, with windows laid out as `contents.windows`. A key and window
    may come in several parts. `origin` names them in messages.

    A call with the same rows and the same first fingerprint in `contents` adds nothing, even with
    `adds_overlap`, so a runner may repeat it. Raises a `UsageError` if the sketches do not fit the
    store, and a `DataError` if other sketches of the same data are there already.
    """
    Merge(path, [Addition(origin, contents, list(parts))]).commit(adds_overlap=adds_overlap)


class Merge:
    """Some additions to one store. The constructor validates them, and writes nothing."""

    def __init__(self, path: str, additions: Sequence[Addition]) -> None:
        self._path = path
        stored_settings = read_store(path, lambda store: store.settings)
        self._settings = stored_settings or settings_for_new_store(path, additions)
        self._additions: dict[str, ValidAddition] = {}
        for addition in additions:
            valid = validate(addition, self._settings, path)
            first = self._additions.setdefault(valid.identity, valid)
            if first is not valid and valid.tables:
                notice(f"{valid.origin} is a copy of {first.origin}, and is not added again")

    def tables(self) -> list[GroupSketches]:
        """Returns the merge of all the additions, whether or not the store has them already."""
        return merge_additions(self._additions.values(), self._settings.panes)

    def commit(self, *, adds_overlap: bool) -> None:
        """Adds every addition that the store lacks, in one transaction."""
        with adding_to_store(self._path, self._settings) as store:
            store.merge_recent()
            catalog, new = store.read_catalog(), []
            for identity, addition in self._additions.items():
                if identity in catalog.merges:
                    notice(
                        f"{addition.origin} is in the store already, and is not added again",
                        "merged already",
                    )
                elif addition.tables:
                    new.append(_without_pruned_time(addition, store))
            if not adds_overlap:
                check_against_each_other(new)
                check_against_store(new, store, catalog.merges.values())
            store.add(table.serialized() for table in merge_additions(new, store.settings.panes))
            for addition in new:
                catalog.merges[addition.identity] = record_of(addition, store.settings)
                if addition.contents.times is not None:
                    store.widen_times(addition.contents.times)
            store.write_catalog(catalog)


def _without_pruned_time(addition: ValidAddition, store: Store) -> ValidAddition:
    """Leaves out the rows from before the store's pruned panes end, with a notice."""
    if store.pruned_before is None:
        return addition
    tables = []
    for table in addition.tables:
        if table.groups.windows is not None:
            is_kept = table.groups.windows.starts >= store.pruned_before
            if not is_kept.all():
                notice(
                    f"sketches from before {format_time(store.pruned_before)} are not stored, "
                    "since their windows were pruned"
                )
                table = table.take(np.flatnonzero(is_kept))
        tables.append(table)
    return replace(addition, tables=list(filter(len, tables)))
