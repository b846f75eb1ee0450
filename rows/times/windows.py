"""Windows in event time: of a fixed length, or by the calendar of a time zone."""

import datetime as dt
import math
import re
from abc import ABC, abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from beamsketch.sketches.core.arrays import INT64_MAX, Array

from ..errors import UsageError, notice
from .calendars import DAYS_IN, MONTHS_IN, UNITS, Calendar
from .units import DAY, HOUR, MAX_DURATION, format_duration, parse_duration, time_zone

MAX_PANES = 10_000  # In one window; also the most windows that one event can be in.


class TimeSpans(NamedTuple):
    """Intervals of time, of any lengths. Each includes its start and excludes its end."""

    starts: Array
    ends: Array

    def covering(self, groups: Array, count: int) -> "TimeSpans":
        """Returns each group's span, from its earliest start to its latest end."""
        covered = TimeSpans(np.full(count, INT64_MAX), np.full(count, -INT64_MAX))
        np.minimum.at(covered.starts, groups, self.starts)
        np.maximum.at(covered.ends, groups, self.ends)
        return covered

    def take(self, rows: Array) -> "TimeSpans":
        return TimeSpans(self.starts.take(rows), self.ends.take(rows))


class Windows(ABC):
    """A way to cut event time into windows, which are numbered in order of time.

    Events are sketched in panes, which do not overlap, and a window is the merge of its panes.
    """

    @staticmethod
    def parse(window: str | None, every: str | None, timezone: str = "UTC") -> "Windows | None":
        if window is None:
            if every is not None:
                raise UsageError("--every needs --window")
            return None
        if window in UNITS or every in UNITS or _MONTHS.fullmatch(window):
            return _calendar_windows(window, every, timezone)
        return _fixed_windows(window, every)

    @abstractmethod
    def described(self) -> dict[str, str]:
        """Returns the arguments of `parse` that give these windows."""

    @property
    def zone(self) -> dt.tzinfo:
        """Returns the time zone in which to show the windows' edges."""
        return dt.UTC

    @property
    @abstractmethod
    def overlap(self) -> bool:
        """Tells whether neighbouring windows overlap, as sliding windows do."""

    @property
    @abstractmethod
    def panes(self) -> "Windows":
        """Returns the panes, as windows that do not overlap."""

    @property
    @abstractmethod
    def pane_length(self) -> int:
        """Returns a pane's length in microseconds, or the mean if they differ, as months do."""

    @abstractmethod
    def panes_of(self, times: Array) -> TimeSpans:
        """Returns the pane that each time falls in."""

    @abstractmethod
    def holding(self, spans: TimeSpans) -> tuple[Array, Array]:
        """Returns the numbers of the first and the last window that hold all of each span."""

    @abstractmethod
    def numbered(self, numbers: Array) -> TimeSpans:
        """Returns the span of each window, given its number."""

    def widened(self, start: int | None, end: int | None) -> tuple[int, int]:
        """Widens a range to the edges of the panes that it cuts.

        An open end becomes the extreme.
        """
        low = -INT64_MAX if start is None else self.panes_of(np.array([start])).starts[0]
        high = INT64_MAX if end is None else self.panes_of(np.array([end - 1])).ends[0]
        return int(low), int(high)

    def __str__(self) -> str:
        """Formats the windows, as in `1h` or `30d every day in Asia/Tokyo`."""
        about = self.described()
        every = f" every {about['every']}" if self.overlap else ""
        zone = f" in {about['timezone']}" if "timezone" in about else ""
        return f"{about['window']}{every}{zone}"


@dataclass(frozen=True)
class FixedWindows(Windows):
    """Windows of one `size` that start at each multiple of `every` since the epoch."""

    size: int
    every: int

    def described(self) -> dict[str, str]:
        return {"window": format_duration(self.size), "every": format_duration(self.every)}

    @property
    def overlap(self) -> bool:
        return self.every != self.size

    @property
    def panes(self) -> Windows:
        return FixedWindows(self.pane_length, self.pane_length)

    @property
    def pane_length(self) -> int:
        return math.gcd(self.size, self.every)

    def panes_of(self, times: Array) -> TimeSpans:
        starts = times // self.pane_length * self.pane_length
        return TimeSpans(starts, starts + self.pane_length)

    def holding(self, spans: TimeSpans) -> tuple[Array, Array]:
        return -((self.size - spans.ends) // self.every), spans.starts // self.every

    def numbered(self, numbers: Array) -> TimeSpans:
        starts = numbers * self.every
        return TimeSpans(starts, starts + self.size)


@dataclass(frozen=True)
class CalendarWindows(Windows):
    """Windows that each span `periods` periods of a calendar. One ends with every period."""

    calendar: Calendar
    periods: int = 1

    def described(self) -> dict[str, str]:
        unit = self.calendar.unit
        if self.periods == 1:
            window = unit
        elif unit in MONTHS_IN:
            window = f"{self.periods * MONTHS_IN[unit]}mo"
        else:
            window = f"{self.periods}{unit[0]}"
        return {"window": window, "every": unit, "timezone": self.calendar.timezone}

    @property
    def zone(self) -> dt.tzinfo:
        return time_zone(self.calendar.timezone)

    @property
    def overlap(self) -> bool:
        return self.periods > 1

    @property
    def panes(self) -> Windows:
        return CalendarWindows(self.calendar)

    @property
    def pane_length(self) -> int:
        return self.calendar.mean_length

    def panes_of(self, times: Array) -> TimeSpans:
        return TimeSpans(*self.calendar.period_edges(times))

    def holding(self, spans: TimeSpans) -> tuple[Array, Array]:
        last_periods = self.calendar.numbers_of(spans.ends - 1)
        return last_periods - self.periods + 1, self.calendar.numbers_of(spans.starts)

    def numbered(self, numbers: Array) -> TimeSpans:
        return TimeSpans(
            self.calendar.starts(numbers), self.calendar.starts(numbers + self.periods)
        )


def note_days_in_utc(windows: Windows | None, timezone: str) -> None:
    """Gives a notice that `--window 1d` starts at midnight in UTC, if another zone was given."""
    is_whole_days = isinstance(windows, FixedWindows) and windows.every % DAY == 0
    if is_whole_days and time_zone(timezone) != dt.UTC:
        notice(
            f"windows of {windows} start at midnight in UTC; for those of {timezone}, pass "
            "--window day, --window week, or such as --window 30d --every day"
        )


_MONTHS = re.compile(r"(\d{1,4}) ?mo")


def _fixed_windows(window: str, every: str | None) -> Windows:
    size = _duration("--window", window)
    windows = FixedWindows(size, size if every is None else _duration("--every", every))
    _check_parts(window, every, Fraction(size, windows.every), size // windows.pane_length)
    return windows


def _duration(flag: str, text: str) -> int:
    try:
        return parse_duration(flag, text)
    except UsageError as error:
        raise UsageError(f"{error}; or else one of {', '.join(UNITS)}") from None


def _calendar_windows(window: str, every: str | None, timezone: str) -> Windows:
    unit = every or window
    if unit not in UNITS:
        raise UsageError(
            f"--window {window} follows the calendar, so --every must be one of {', '.join(UNITS)}"
        )
    (size, measure), (step, step_measure) = _extent(window), _extent(unit)
    if measure != step_measure or (size > step and size % step):
        raise UsageError(
            f"--window {window} is not always a whole number of {unit}s; write such as "
            "--window 24h --every hour, --window 30d --every day or --window 6mo --every month"
        )
    _check_parts(window, every, Fraction(size, step), size // step)
    time_zone(timezone)
    windows = CalendarWindows(Calendar(unit, timezone), size // step)
    if windows.periods * windows.pane_length > MAX_DURATION:
        raise UsageError(f"--window must be at most {format_duration(MAX_DURATION)}, not {window}")
    return windows


def _extent(text: str) -> tuple[int, str]:
    """Returns a length and its unit: months, or else microseconds. A day counts as 24 hours."""
    if text in MONTHS_IN:
        return MONTHS_IN[text], "months"
    if months := _MONTHS.fullmatch(text):
        return int(months[1]), "months"
    if text in UNITS:
        return (DAYS_IN[text] * DAY if text in DAYS_IN else HOUR), "microseconds"
    return _duration("--window", text), "microseconds"


def _check_parts(window: str, every: str | None, steps: Fraction, panes: int) -> None:
    if steps < 1:
        raise UsageError(f"--every {every} is longer than --window {window}, and leaves gaps")
    if panes > MAX_PANES:
        raise UsageError(
            f"--window {window} --every {every} makes a window of {panes:,} parts, and the limit "
            f"is {MAX_PANES:,}; use a longer --every"
        )
