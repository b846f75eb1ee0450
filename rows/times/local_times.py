"""Converts local times in a zone to UTC, a column at a time."""

import datetime as dt
from functools import lru_cache

import numpy as np

from beamsketch.sketches.core.arrays import Array, factorize_integers

from .units import DAY, HOUR, SECOND, to_datetime, to_micros

_MINUTE = 60 * SECOND  # Clocks change at whole minutes.


def local_to_utc(local: Array, zone: dt.tzinfo) -> tuple[Array, Array, Array]:
    """Converts local times to UTC, and finds those that a change of the clocks skips or repeats.

    Returns each time in UTC, the rows that a change affects, and the other possible UTC time of
    each such row. That one is later if the clocks repeat the time, and earlier if they skip it.
    """
    days, day_indices = factorize_integers(local // DAY)
    offsets, later_offsets = _offsets_around(zone, tuple(days.tolist()))
    moments = local - offsets.take(day_indices)
    changing = np.flatnonzero(offsets != later_offsets)
    rows = np.flatnonzero((offsets != later_offsets).take(day_indices))
    if not len(rows):
        return moments, rows, rows
    table = np.stack([_offsets_by_minute(zone, day) for day in days[changing].tolist()])
    both_offsets = table[np.searchsorted(changing, day_indices[rows]), local[rows] % DAY // _MINUTE]
    moments[rows] = local[rows] - both_offsets[:, 0]
    is_affected = both_offsets[:, 0] != both_offsets[:, 1]
    return moments, rows[is_affected], (local[rows] - both_offsets[:, 1])[is_affected]


def _offset(zone: dt.tzinfo, local: int, fold: int) -> int:
    return local - to_micros(to_datetime(local).replace(tzinfo=zone, fold=fold))


@lru_cache(maxsize=16)
def _offsets_around(zone: dt.tzinfo, days: tuple[int, ...]) -> tuple[Array, Array]:
    """Returns the zone's offsets a little before and a little after each day."""
    before = [_offset(zone, day * DAY - 2 * HOUR, 0) for day in days]
    after = [_offset(zone, (day + 1) * DAY + 2 * HOUR, 1) for day in days]
    return np.array(before), np.array(after)


@lru_cache(maxsize=2**8)
def _offsets_by_minute(zone: dt.tzinfo, day: int) -> Array:
    """Returns two offsets for each minute of a day: with `fold=0` and with `fold=1`."""
    minutes = range(day * DAY, (day + 1) * DAY, _MINUTE)
    return np.array([(_offset(zone, one, 0), _offset(zone, one, 1)) for one in minutes])
