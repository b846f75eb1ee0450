"""Merges saved sketches into the windows, or the one range, that a query asks for."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from ...sketches import MergeError
from ..errors import DataError, UsageError, notice
from ..jobs.windows import Windows, format_duration, format_time
from ..records import Record, in_order, key_text
from .saved import Saved


@dataclass(frozen=True)
class Selection:
    name: str = ""
    keys: tuple[str, ...] = ()
    start: int | None = None
    end: int | None = None
    windows: Windows | None = None


class _Merged:
    """Keeps the first record's bytes as they are until there is a second."""

    __slots__ = ("end", "first", "sketch", "start")

    def __init__(self, record: Record) -> None:
        self.first, self.start, self.end = record, record.start, record.end
        self.sketch: Any = None

    def add(self, record: Record) -> None:
        if self.sketch is None:
            self.sketch = self.first.sketch
        self.sketch.merge(record.data)
        self.start, self.end = min(self.start, record.start), max(self.end, record.end)

    def record(self) -> Record:
        data = self.first.data if self.sketch is None else self.sketch.to_bytes()
        return self.first._replace(start=self.start, end=self.end, data=data)


def roll_up(files: Iterable[Saved], selection: Selection) -> list[Record]:
    groups: dict[tuple[Any, ...], _Merged] = {}
    for saved in files:
        try:
            for window, record in placed(saved, selection):
                group = record.name, key_text(record.key), record.has_window, window
                if group in groups:
                    groups[group].add(record)
                else:
                    groups[group] = _Merged(record)
        except MergeError as error:
            raise DataError(f"{saved.name}: {error}") from None
    return sorted((merged.record() for merged in groups.values()), key=in_order)


def placed(saved: Saved, selection: Selection) -> Iterator[tuple[int | None, Record]]:
    """Each chosen record, once for each window that it is part of, with that window's bounds.

    Of overlapping windows, only those laid end to end are taken, so no event counts twice.
    """
    start, end, windows = selection.start, selection.end, selection.windows
    for record in saved.records:
        if selection.name not in ("", record.name):
            continue
        if selection.keys and _spelled(record.key) not in selection.keys:
            continue
        if not record.has_window:
            if windows or start is not None or end is not None:
                raise UsageError(f"{saved.name} has no windows, so it cannot be asked by time")
            yield None, record
            continue
        size = record.end - record.start
        _check_divides(saved, size, windows)
        if windows is None:
            if saved.hop and (record.start - _phase(saved.hop, start, end)) % size:
                continue
            if _overlaps(record.start, record.end, selection):
                yield None, record
            continue
        for at in windows.starts_holding(record.start, record.end):
            low, high = at, at + windows.size
            if saved.hop:
                chosen = (record.start - at) % size == 0 and _overlaps(low, high, selection)
            else:  # A window that the range cuts says so by its bounds.
                chosen = _overlaps(record.start, record.end, selection)
                low = low if start is None else max(low, start // size * size)
                high = high if end is None else min(high, -(-end // size) * size)
            if chosen:
                yield at, record._replace(start=low, end=high)


def _spelled(key: str) -> str:
    text = key_text(key)
    return "null" if text == "\0null" else text


def _phase(hop: int, start: int | None, end: int | None) -> int:
    if start is not None:
        return start // hop * hop
    return 0 if end is None else -(-end // hop) * hop


def _overlaps(low: int, high: int, selection: Selection) -> bool:
    start, end = selection.start, selection.end
    if (start is not None and high <= start) or (end is not None and low >= end):
        return False
    for flag, edge, used in (("--from", start, low), ("--to", end, high)):
        if edge is not None and low < edge < high:
            notice(
                f"{flag} falls inside a saved window, so it is widened to {format_time(used)}", flag
            )
    return True


def _check_divides(saved: Saved, size: int, windows: Windows | None) -> None:
    if saved.hop and size % saved.hop:
        raise UsageError(
            f"the windows in {saved.name} overlap and cannot be laid end to end; save them with "
            "--store, which can answer any range"
        )
    if windows and (windows.size % size or windows.every % (saved.hop or size)):
        raise UsageError(
            f"{saved.name} holds windows of {format_duration(size)}, so --window and --every must "
            "be multiples of that"
        )


def windows_of(panes: Iterable[Record], windows: Windows | None) -> list[Record]:
    """A job's own windows, from its panes."""
    return roll_up([Saved("", iter(panes))], Selection(windows=windows))
