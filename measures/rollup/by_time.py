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
    """Merges the sketches into a table for each schema. The parts come from `with_known_windows`.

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
        whole_windows.add(Saved("the saved windows", sketched.serialized()))
    return whole_windows.merged()


def range_read(saved: Saved, selection: Selection) -> tuple[int, int]:
    """Returns the range, widened to the edges of the saved windows that it cuts."""
    if saved.windows is not None:
        return saved.windows.widened(selection.start, selection.end)
    if saved.rows.windows is None:
        return -INT64_MAX, INT64_MAX
    _, low, high = _reach(saved.rows.windows, selection)
    return low, high


def _with_name_and_key(rows: GroupRows, selection: Selection) -> GroupRows:
    """Keeps the rows whose name and key the selection takes."""
    if selection.name not in ("", rows.grouping.name):
        return rows.slice(0, 0)
    if selection.keys:
        rows = rows.where(has_key(rows, selection.keys))
    condition = selection.on_keys if selection.windows else selection.condition
    return rows.where(meets(condition, rows, selection.zone)) if condition and len(rows) else rows


def rows_in_range(rows: GroupRows, selection: Selection) -> GroupRows:
    """Returns the rows that a selection may take, with their windows unchanged."""
    return _overlapping(_with_name_and_key(rows, selection), selection)


def selected_rows(saved: Saved, selection: Selection) -> Iterator[GroupRows]:
    """Yields the rows that a selection takes, so that no event counts twice in one window.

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
        yield from _tile_sliding_windows(
            replace(saved, rows=rows), rows.windows, saved.windows, selection
        )
        return
    rows = _overlapping(rows, selection)
    if windows is not None and rows.windows is not None:
        panes = windows.panes_of(rows.windows.starts)
        _check_edges_fit(saved, rows.windows, panes, windows)
        rows = rows.with_windows(panes)
    yield rows


def _tile_sliding_windows(
    saved: Saved, spans: TimeSpans, saved_windows: Windows, selection: Selection
) -> Iterator[GroupRows]:
    """Yields the saved sliding windows that tile each requested window without overlap."""
    rows, requested = saved.rows, selection.windows
    first, last = saved_windows.holding(spans)
    are_whole = all(map(np.array_equal, saved_windows.numbered(last), spans))
    if not are_whole or (first != last).any():
        raise UsageError(
            f"{saved.origin} holds sliding windows that a range has cut, so they cannot be laid "
            "end to end; ask the store that they came from"
        )
    if requested == saved_windows:
        yield _overlapping(rows, selection)
        return
    if not isinstance(saved_windows, FixedWindows) or not isinstance(
        requested, FixedWindows | None
    ):
        raise UsageError(
            f"{saved.origin} holds windows of {saved_windows}, which overlap; ask for just those, "
            "or save them with --store, which can answer any range"
        )
    starts = spans.starts
    if requested is None:
        is_in_step = (starts - _phase(saved_windows.every, selection)) % saved_windows.size == 0
        yield _overlapping(rows.where(is_in_step), selection)
        return
    for offset in range(0, requested.size, saved_windows.size):
        made_up = rows.with_windows(TimeSpans(starts - offset, starts - offset + requested.size))
        yield _overlapping(made_up.where((starts - offset) % requested.every == 0), selection)


def _phase(every: int, selection: Selection) -> int:
    """Returns where the tiling of sliding windows starts: the range's edge, rounded outwards."""
    if selection.start is not None:
        return selection.start // every * every
    if selection.end is not None:
        return (selection.end + every - 1) // every * every
    return 0


def _overlapping(rows: GroupRows, selection: Selection) -> GroupRows:
    """Returns the rows whose windows overlap the range, with a notice if that widens it."""
    if rows.windows is None:
        return rows
    overlaps, low, high = _reach(rows.windows, selection)
    for flag, edge, used in (("--from", selection.start, low), ("--to", selection.end, high)):
        if edge is not None and used != edge:
            notice(
                f"{flag} falls inside a saved window, so it is widened to {format_time(used)}", flag
            )
    return rows.where(overlaps)


def _reach(spans: TimeSpans, selection: Selection) -> tuple[Array, int, int]:
    """Returns which spans overlap the range, and the range widened to hold all of those."""
    start = -INT64_MAX if selection.start is None else selection.start
    end = INT64_MAX if selection.end is None else selection.end
    overlaps = (spans.ends > start) & (spans.starts < end)
    low, high = spans.starts[overlaps].min(initial=start), spans.ends[overlaps].max(initial=end)
    return overlaps, int(low), int(high)


def _check_fits(origin: str, saved: FixedWindows, requested: Windows | None) -> None:
    """Raises a `UsageError` unless the requested windows can be made of the saved ones."""
    if saved.size % saved.every:
        raise UsageError(
            f"the windows in {origin} overlap and cannot be laid end to end; `query` all of "
            "their files at once, or save them with --store, which can answer any range"
        )
    if isinstance(requested, FixedWindows) and (
        requested.size % saved.size or requested.every % saved.every
    ):
        raise UsageError(
            f"{origin} holds windows of {format_duration(saved.size)}, so --window and --every "
            "must be multiples of that"
        )


def _check_edges_fit(saved: Saved, spans: TimeSpans, panes: TimeSpans, requested: Windows) -> None:
    """Raises a `UsageError` if a saved window, even an empty one, crosses a pane's edge."""
    is_across = panes.ends < spans.ends
    across = TimeSpans(spans.starts[is_across], spans.ends[is_across])
    if saved.windows is not None:
        edges = np.concatenate([edge[run_starts(edge)] for edge in panes])
        around = saved.windows.panes_of(edges)
        across = around.take(np.flatnonzero(around.starts != edges))
    if len(across.starts):
        start, end = (format_time(int(edge[0]), requested.zone) for edge in across)
        raise UsageError(
            f"{saved.origin} holds a window from {start} to {end}, which does not fit in one of "
            f"those asked for ({requested}); keep shorter windows, or those of the same zone"
        )
