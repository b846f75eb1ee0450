"""The hours, days, weeks, months, quarters or years of one time zone, each with a number."""

import datetime as dt
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from beamsketch.sketches.core.arrays import Array, by_distinct

from .units import DAY, HOUR, time_zone, to_datetime, to_micros

DAYS_IN = {"day": 1, "week": 7}
MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
UNITS = ("hour", *DAYS_IN, *MONTHS_IN)

_MEAN_MONTH = 146_097 * DAY // (400 * 12)  # The calendar repeats every 400 years, of so many days.
_FIRST_DATES = {"day": dt.date(1970, 1, 1), "week": dt.date(1969, 12, 29)}  # A week's is a Monday.
_BLOCK = 64  # Periods' starts are computed and cached in blocks of this many.
_MOST_BLOCKS = 2048  # The most blocks that `Calendar.starts` joins into one lookup table.


@dataclass(frozen=True)
class Calendar:
    """A numbering of the periods of one unit in one time zone.

    Period 0 is the one that holds 1 January 1970. Periods meet end to end, with no gap.
    """

    unit: str
    timezone: str

    @property
    def mean_length(self) -> int:
        if self.unit in MONTHS_IN:
            return MONTHS_IN[self.unit] * _MEAN_MONTH
        return DAYS_IN[self.unit] * DAY if self.unit in DAYS_IN else HOUR

    def numbers_of(self, times: Array) -> Array:
        """Returns the number of the period that each time falls in."""
        numbers: Array = times // self.mean_length  # At most one off.
        numbers[times >= self.starts(numbers + 1)] += 1
        numbers[times < self.starts(numbers)] -= 1
        return numbers

    def period_edges(self, times: Array) -> tuple[Array, Array]:
        """Returns the start and the end of the period that each time falls in.

        Few times are near an edge, so most are looked up by the short step of time that has them.
        """
        step = HOUR if self.unit != "hour" else HOUR // 4
        steps = times // step
        first, last = (int(steps.min()), int(steps.max())) if len(steps) else (0, 0)
        if last - first >= len(times) // 2:
            numbers = self.numbers_of(times)
            return self.starts(numbers), self.starts(numbers + 1)
        steps -= first
        starts, ends = (edge.take(steps) for edge in _edges_by_step(self, step, first, last))
        later = np.flatnonzero(times >= ends)
        numbers = self.numbers_of(times[later])
        starts[later], ends[later] = self.starts(numbers), self.starts(numbers + 1)
        return starts, ends

    def starts(self, numbers: Array) -> Array:
        """Returns when each period starts."""
        if not len(numbers):
            return numbers
        blocks = range(int(numbers.min()) // _BLOCK, int(numbers.max()) // _BLOCK + 1)
        if len(blocks) > min(_MOST_BLOCKS, len(numbers)):
            return by_distinct(self.start, numbers)
        table = np.concatenate([_starts_in_block(self, block) for block in blocks])
        return table.take(numbers - blocks[0] * _BLOCK)

    def start(self, number: int) -> int:
        zone = time_zone(self.timezone)
        if self.unit == "hour":
            # The moment in an hour of UTC when the local clock reads a whole hour. An hour that
            # the clocks repeat is thus two periods.
            offset = to_datetime(number * HOUR).astimezone(zone).utcoffset()
            assert offset is not None
            return number * HOUR + (-offset // dt.timedelta(microseconds=1)) % HOUR
        # A midnight that the clocks skip is read as the moment when they change.
        return to_micros(dt.datetime.combine(self._first_date(number), dt.time(), zone))

    def _first_date(self, number: int) -> dt.date:
        if self.unit in DAYS_IN:
            return _FIRST_DATES[self.unit] + dt.timedelta(days=number * DAYS_IN[self.unit])
        years, month = divmod(number * MONTHS_IN[self.unit], 12)
        return dt.date(min(max(1970 + years, dt.MINYEAR), dt.MAXYEAR), month + 1, 1)


@lru_cache(maxsize=4 * _MOST_BLOCKS)
def _starts_in_block(calendar: Calendar, block: int) -> Array:
    numbers = range(block * _BLOCK, (block + 1) * _BLOCK)
    return np.array([calendar.start(number) for number in numbers], np.int64)


@lru_cache(maxsize=4)
def _edges_by_step(calendar: Calendar, step: int, first: int, last: int) -> tuple[Array, Array]:
    """Returns the start and the end of the period that each step starts in."""
    numbers = calendar.numbers_of(np.arange(first, last + 1) * step)
    return calendar.starts(numbers), calendar.starts(numbers + 1)
