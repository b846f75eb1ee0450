"""Finds the windows whose answers a batch of messages changes."""

from collections.abc import Iterator

import numpy as np

from beamsketch.measures.rollup.by_time import roll_up
from beamsketch.measures.rollup.saved_rows import Saved
from beamsketch.measures.rollup.selection import Selection
from beamsketch.measures.rollup.sliding import in_windows
from beamsketch.measures.tables import GroupSketches, are_among, join_groups, key_hashes
from beamsketch.rows.groups import GroupRows, in_order
from beamsketch.store.contents import note_pruning
from beamsketch.store.sqlite.database import Store
from beamsketch.store.sqlite.levels import TimeRange

from ..jobs.job import Job


def changed_windows(job: Job, store: Store, added: list[GroupRows]) -> Iterator[GroupSketches]:
    """Yields every window that holds one of the panes, as the store would have it with them.

    A row of --wide has all measures, so there a window that changes for one is given for each.
    """
    added = in_order(added)
    changes = [in_windows(GroupSketches.load(rows), job.windows).groups for rows in added]
    if job.wide and added:
        changed, _ = join_groups(changes)
        for name in job.questions:
            own = [rows for rows in added if rows.grouping.name == name]
            yield from _merged_with_store(job, store, name, own, changed)
        return
    for rows, changed in zip(added, changes, strict=True):
        yield from _merged_with_store(job, store, rows.grouping.name, [rows], changed)


def _merged_with_store(
    job: Job, store: Store, name: str, added: list[GroupRows], changed: GroupRows
) -> Iterator[GroupSketches]:
    """Yields one measure's sketches for the keys and windows in `changed`."""
    windows = job.windows
    times = TimeRange(apart=windows)
    if changed.windows is not None:
        starts, ends = changed.windows
        times = TimeRange(int(starts.min()), int(ends.max()), windows)
    note_pruning(store.pruned_before, times.start)
    ranks_keys = job.questions[name].may_rank
    hashes = None if ranks_keys else np.sort(key_hashes(changed.keys, len(changed)))
    parts = [*store.read(name, times, hashes), *added]
    saved = (Saved(store.path, part, store.settings.panes) for part in parts)
    for table in roll_up(saved, Selection(windows=windows)):
        groups = [table.groups, changed]
        if ranks_keys:  # Then a window is shown again with all of its largest keys.
            groups = [own.with_key_fields([]) for own in groups]
        yield table.take(np.flatnonzero(are_among(*groups)))
