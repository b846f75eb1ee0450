"""The answers that a batch changes."""

from collections.abc import Iterator

import numpy as np

from beamsketch.measures.rollup.by_time import roll_up
from beamsketch.measures.rollup.saved_rows import Saved
from beamsketch.measures.rollup.selection import Selection
from beamsketch.measures.rollup.sliding import in_windows
from beamsketch.measures.tables import GroupSketches, are_among, key_hashes
from beamsketch.rows.groups import GroupRows, in_order
from beamsketch.store.contents import note_pruning
from beamsketch.store.sqlite.database import Store
from beamsketch.store.sqlite.levels import TimeRange

from ..jobs.job import Job


def changed_windows(job: Job, store: Store, added: list[GroupRows]) -> Iterator[GroupSketches]:
    """Every window that holds one of the panes, as the store would have it with them."""
    windows = job.windows
    for rows in in_order(added):
        changed = in_windows(GroupSketches.load(rows), windows).groups
        times = TimeRange(apart=windows)
        if changed.windows is not None:
            starts, ends = changed.windows
            times = TimeRange(int(starts.min()), int(ends.max()), windows)
        note_pruning(store.pruned_before, times.start)
        ranks_keys = job.questions[rows.grouping.name].may_rank
        hashes = None if ranks_keys else np.sort(key_hashes(rows.keys, len(rows)))
        parts = [*store.read(rows.grouping.name, times, hashes), rows]
        saved = (Saved(store.path, part, store.settings.panes) for part in parts)
        for table in roll_up(saved, Selection(windows=windows)):
            groups = [table.groups, changed]
            if ranks_keys:  # Then a window is shown again with all of its largest keys.
                groups = [own.with_key_fields([]) for own in groups]
            yield table.take(np.flatnonzero(are_among(*groups)))
