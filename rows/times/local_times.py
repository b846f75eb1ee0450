"""From the times on a zone's clocks to moments."""

import datetime as dt
from functools import lru_cache

import numpy as np

from beamsketch.sketches.core.arrays import Array, factorize_integers

from .units import DAY, HOUR, SECOND, to_datetime, to_micros

_MINUTE = 60 * SECOND  # Clocks change at whole minutes.


def local_to_utc(local: Array, zone: dt.tzinfo) -> tuple[Array, Array, Array]:
    """Each time's moment; the rows that a change of the clocks touches; and their other moments.

    The other moment is later if the clocks repeat the time, and earlier if they skip it.
    """
    days, places = factorize_integers(local // DAY)
    offsets, later_offsets = _offsets_around(zone, tuple(days.tolist()))
    moments = local - offsets.take(places)
    changing = np.flatnonzero(offsets != later_offsets)
    rows = np.flatnonzero((offsets != later_offsets).take(places))
    if not len(rows):
        return moments, rows, rows
    table = np.stack([_offsets_by_minute(zone, day) for day in days[changing].tolist()])
    own = table[np.searchsorted(changing, places[rows]), local[rows] % DAY // _MINUTE]
    moments[rows] = local[rows] - own[:, 0]
    is_touched = own[:, 0] != own[:, 1]
    return moments, rows[is_touched], (local[rows] - own[:, 1])[is_touched]


def _offset(zone: dt.tzinfo, local: int, fold: int) -> int:
    return local - to_micros(to_datetime(local).replace(tzinfo=zone, fold=fold))


@lru_cache(maxsize=16)
def _offsets_around(zone: dt.tzinfo, days: tuple[int, ...]) -> tuple[Array, Array]:
    """For each day, the zone's offset a little before it, and its offset a little after it."""
    before = [_offset(zone, day * DAY - 2 * HOUR, 0) for day in days]
    after = [_offset(zone, (day + 1) * DAY + 2 * HOUR, 1) for day in days]
    return np.array(before), np.array(after)


@lru_cache(maxsize=2**8)
def _offsets_by_minute(zone: dt.tzinfo, day: int) -> Array:
    """For each minute of a day, the offsets of its first reading and of its second."""
    minutes = range(day * DAY, (day + 1) * DAY, _MINUTE)
    return np.array([(_offset(zone, one, 0), _offset(zone, one, 1)) for one in minutes])
