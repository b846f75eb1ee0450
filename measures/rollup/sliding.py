"""Merges the sketches of panes, which do not overlap, into those of the windows they make up."""

import numpy as np

from beamsketch.rows.times.windows import Windows
from beamsketch.sketches.base.column_factory import merge_ranges
from beamsketch.sketches.core.arrays import run_starts
from beamsketch.sketches.core.segments import offsets_of, ranges, segment_numbers
from beamsketch.sketches.kernels.sorting import order_within

from ..tables import GroupSketches, key_numbers


def in_windows(panes: GroupSketches, windows: Windows | None) -> GroupSketches:
    """Merges each key's panes into every window that holds any of them."""
    spans = panes.groups.windows
    if windows is None or spans is None:
        return panes
    first, last = windows.holding(spans)
    if (first == last).all():
        holding_windows = windows.numbered(first)
        if all(map(np.array_equal, holding_windows, spans)):
            return panes
        return panes.with_windows(holding_windows).merged()

    # With the panes in order of key and time, each window is a range of them.
    keys = key_numbers(panes.groups)
    order = order_within(keys, spans.starts)
    panes, keys, first, last = panes.take(order), keys[order], first[order], last[order]

    # A pane opens those of its windows that the pane before it is not in.
    first_opened = np.where(run_starts(keys), first, np.maximum(first, np.roll(last, 1) + 1))
    opened = last - first_opened + 1
    openers = segment_numbers(opened)

    # A window ends before the first pane whose own first window comes after it.
    place_of_first = offsets_of(opened)[1:] - 1 - (last - first)
    ends = np.searchsorted(place_of_first, np.arange(len(openers)), side="right")

    groups = panes.groups.take(openers).with_windows(windows.numbered(ranges(first_opened, opened)))
    return GroupSketches(groups, merge_ranges(panes.sketches, openers, ends))
