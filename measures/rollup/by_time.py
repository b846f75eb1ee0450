"""Merges saved sketches into the windows, or the one range, that a query asks for."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from beamsketch.rows.errors import UsageError, notice
from beamsketch.rows.groups import GroupRows
from beamsketch.rows.times.units import format_duration, format_time
from beamsketch.rows.times.windows import FixedWindows, TimeSpans, Windows
from beamsketch.sketches.core.arrays import INT64_MAX, Array, run_starts

from ..tables import GroupSketches
from .key_fields import meets
from .key_patterns import has_key
from .merger import Merger
from .saved_rows import Saved
from .selection import Selection
from .sliding import in_windows


def roll_up(parts: Iterable[Saved], selection: Selection) -> list[GroupSketches]:
    """Merges the sketches into a table for each shape. The parts come from `with_known_windows`.

    A window that reaches beyond the range keeps its own edges, and holds only the rows inside it.
    """
    windows = selection.windows
    panes = Merger(keeps_windows=windows is not None)
    whole_windows = Merger(keeps_windows=True)  # For saved sliding windows, which have no panes.
    for saved in parts:
        for rows in selected_rows(saved, selection):
            if saved.windows is not None and windows is not None and saved.windows.overlap:
                whole_windows.add(replace(saved, rows=rows))
            else:
                panes.add(replace(saved, rows=rows))
    if windows is None:
        return panes.merged()
    rolled = [in_windows(sketched, windows) for sketched in panes.merged()]
    if not whole_windows.tables():
        return rolled
    for sketched in rolled:
        whole_windows.add(Saved("the saved windows", sketched.stored()))
    return whole_windows.merged()


def range_read(saved: Saved, selection: Selection) -> tuple[int, int]:
    """Returns the range, widened to the edges of the saved windows that it cuts."""
    if saved.windows is not None:
        return saved.windows.widened(selection.start, selection.end)
    assert saved.rows.windows is not None
    _, low, high = _reach(saved.rows.windows, selection)
    return low, high


def _with_name_and_key(rows: GroupRows, selection: Selection) -> GroupRows:
    if selection.name not in ("", rows.grouping.name):
        return rows.slice(0, 0)
    if selection.keys:
        rows = rows.where(has_key(rows, selection.keys))
    condition = selection.on_keys if selection.windows else selection.condition
    return rows.where(meets(condition, rows, selection.zone)) if condition and len(rows) else rows


def rows_in_range(rows: GroupRows, selection: Selection) -> GroupRows:
    """The rows that a selection may take, with their windows unchanged."""
    rows = _with_name_and_key(rows, selection)
    return rows if rows.windows is None else _overlapping(rows, selection)


def selected_rows(saved: Saved, selection: Selection) -> Iterator[GroupRows]:
    """The rows that a selection takes, so that no event is in two of one window.

    Rows of windows that do not overlap come with the pane of the selection that holds them. Of
    windows that overlap, only those laid end to end are taken, with the window that they make up.
    """
    rows, windows = _with_name_and_key(saved.rows, selection), selection.windows
    if not len(rows):
        return
    if rows.windows is None:
        if selection.is_by_time:
            raise UsageError(f"{saved.origin} has no windows, so it cannot be asked by time")
        yield rows
        return
    if isinstance(saved.windows, FixedWindows):
        _check_fits(saved.origin, saved.windows, windows)
    if saved.windows is not None and saved.windows.overlap:
        yield from _laid_end_to_end(replace(saved, rows=rows), saved.windows, selection)
        return
    rows = _overlapping(rows, selection)
    if windows is not None and rows.windows is not None:
        panes = windows.panes_of(rows.windows.starts)
        _check_edges_fit(saved, rows.windows, panes, windows)
        rows = rows.with_windows(panes)
    yield rows


def _laid_end_to_end(saved: Saved, held: Windows, selection: Selection) -> Iterator[GroupRows]:
    """Of sliding windows, those that make up each asked window with no gap and no overlap."""
    rows, asked = saved.rows, selection.windows
    assert rows.windows is not None
    first, last = held.holding(rows.windows)
    are_whole = all(map(np.array_equal, held.numbered(last), rows.windows))
    if not are_whole or (first != last).any():
        raise UsageError(
            f"{saved.origin} holds sliding windows that a range has cut, so they cannot be laid "
            "end to end; ask the store that they came from"
        )
    if asked == held:
        yield _overlapping(rows, selection)
        return
    if not isinstance(held, FixedWindows) or not isinstance(asked, FixedWindows | None):
        raise UsageError(
            f"{saved.origin} holds windows of {held}, which overlap; ask for just those, or save "
            "them with --store, which can answer any range"
        )
    starts = rows.windows.starts
    if asked is None:
        is_in_step = (starts - _phase(held.every, selection)) % held.size == 0
        yield _overlapping(rows.where(is_in_step), selection)
        return
    for offset in range(0, asked.size, held.size):
        made_up = rows.with_windows(TimeSpans(starts - offset, starts - offset + asked.size))
        yield _overlapping(made_up.where((starts - offset) % asked.every == 0), selection)


def _phase(every: int, selection: Selection) -> int:
    """Where to start laying overlapping windows end to end: the range's edge, rounded outwards."""
    if selection.start is not None:
        return selection.start // every * every
    if selection.end is not None:
        return (selection.end + every - 1) // every * every
    return 0


def _overlapping(rows: GroupRows, selection: Selection) -> GroupRows:
    """The rows whose windows overlap the range, with a notice if that widens it."""
    assert rows.windows is not None
    overlaps, low, high = _reach(rows.windows, selection)
    for flag, edge, used in (("--from", selection.start, low), ("--to", selection.end, high)):
        if edge is not None and used != edge:
            notice(
                f"{flag} falls inside a saved window, so it is widened to {format_time(used)}", flag
            )
    return rows.where(overlaps)


def _reach(spans: TimeSpans, selection: Selection) -> tuple[Array, int, int]:
    """Which spans overlap the range, and the range widened to hold all of those."""
    start = -INT64_MAX if selection.start is None else selection.start
    end = INT64_MAX if selection.end is None else selection.end
    overlaps = (spans.ends > start) & (spans.starts < end)
    low, high = spans.starts[overlaps].min(initial=start), spans.ends[overlaps].max(initial=end)
    return overlaps, int(low), int(high)


def _check_fits(origin: str, saved: FixedWindows, asked: Windows | None) -> None:
    if saved.size % saved.every:
        raise UsageError(
            f"the windows in {origin} overlap and cannot be laid end to end; `query` all of "
            "their files at once, or save them with --store, which can answer any range"
        )
    if isinstance(asked, FixedWindows) and (asked.size % saved.size or asked.every % saved.every):
        raise UsageError(
            f"{origin} holds windows of {format_duration(saved.size)}, so --window and --every "
            "must be multiples of that"
        )


def _check_edges_fit(saved: Saved, held: TimeSpans, panes: TimeSpans, asked: Windows) -> None:
    """No saved window may lie across an edge of the panes, whether or not it has any rows."""
    is_across = panes.ends < held.ends
    across = TimeSpans(held.starts[is_across], held.ends[is_across])
    if saved.windows is not None:
        edges = np.concatenate([edge[run_starts(edge)] for edge in panes])
        around = saved.windows.panes_of(edges)
        across = around.take(np.flatnonzero(around.starts != edges))
    if len(across.starts):
        start, end = (format_time(int(edge[0]), asked.zone) for edge in across)
        raise UsageError(
            f"{saved.origin} holds a window from {start} to {end}, which does not fit in one of "
            f"those asked for ({asked}); keep shorter windows, or those of the same zone"
        )
