"""Carries out --replace: empties some panes, and remembers the files whose rows were in them."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from beamsketch.rows.errors import listed, notice

from .duplicates.load_plan import LoadPlan
from .duplicates.merged_data import pane_starts_of
from .sqlite.database import Store
from .sqlite.history import LoadedFile

_MOST_NAMED_FILES = 5  # In one notice.


def drop_replaced_rows(store: Store, plan: LoadPlan, pane_starts: list[set[int]]) -> None:
    """Empties the panes that the inputs have rows in, or had rows in when they were stored.

    The inputs must be recorded already. A file that loses rows stays in the history, marked as
    replaced, so that a later load of the same folder does not bring those rows back.
    """
    history, earlier_files = store.history, plan.state.history.files
    inputs = [decision.record for _, decision in plan.decisions]
    input_contents = {(file.path, file.sha256) for file in inputs}
    # The records that the inputs take the place of: their tables' files, and themselves.
    superseded = set[int]().union(*(one.stored_ids for one in plan.tables if one.replaces_all))
    superseded |= {file.id for file in earlier_files if (file.path, file.sha256) in input_contents}
    starts = set[int]().union(*pane_starts)
    for file in earlier_files:
        if file.id in superseded:
            starts.update(file.panes or ())
    store.drop_panes(np.array(sorted(starts), np.int64))
    # A store without windows has one pane, which holds everything.
    is_everything = bool(starts) and store.settings.panes is None

    versions_by_lineage: dict[int, list[LoadedFile]] = {}
    for file in earlier_files:
        versions_by_lineage.setdefault(file.lineage, []).append(file)

    forgotten, emptied, paths_losing_rows = [], set(), set()
    for lineage, versions in versions_by_lineage.items():
        latest = versions[-1]
        if latest.id in superseded:
            forgotten += versions
            continue
        panes = {start for file in versions for start in file.panes or ()}
        if latest.is_wholly_replaced or not (is_everything or panes & starts):
            continue
        paths_losing_rows.add(latest.path)
        if panes <= starts:
            emptied.add(lineage)
        for file in versions:
            remaining = sorted(set(file.panes or ()) - starts)
            history.save(replace(file, panes=remaining, is_replaced=True))
    history.forget(forgotten)
    history.forget_shared_runs(emptied, {file.lineage for file in inputs})
    if is_everything:
        history.forget_old_starts()

    paths_losing_rows |= _mark_merges_as_replaced(store, starts)
    if others := paths_losing_rows - {file.path for file in inputs}:
        names = sorted(Path(path).name or "standard input" for path in others)
        shown = listed(names, _MOST_NAMED_FILES)
        notice(f"the windows that are replaced held rows of {shown}, which are dropped")


def _mark_merges_as_replaced(store: Store, starts: set[int]) -> set[str]:
    """Records which merged sketches were in the emptied panes, and returns their origins."""
    catalog, origins = store.read_catalog(), set()
    for identity, merge in catalog.merges.items():
        pairs = list(zip(merge.spans, pane_starts_of(merge.spans, store.settings), strict=True))
        if dropped := [span for span, start in pairs if start in starts]:
            kept = [span for span, start in pairs if start not in starts]
            catalog.merges[identity] = replace(
                merge, spans=kept, replaced_spans=merge.replaced_spans + dropped
            )
            origins.add(merge.origin)
    if origins:
        store.write_catalog(catalog)
    return origins
