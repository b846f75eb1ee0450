"""Times, durations and zones. All times are microseconds since the epoch."""

import datetime as dt
import re
import zoneinfo
from fractions import Fraction

from ..errors import UsageError, did_you_mean

SECOND = 10**6
HOUR = 3600 * SECOND
DAY = 24 * HOUR
EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
TIME_UNITS = ("epoch", "epoch_ms", "epoch_us", "epoch_ns", "excel")  # For --time-format.
MAX_DURATION = 36_500 * DAY

# In milliseconds, the longest first.
_UNITS = {"w": 604_800_000, "d": 86_400_000, "h": 3_600_000, "m": 60_000, "s": 1000, "ms": 1}
_PART = r"(\d+(?:\.\d+)?) ?(ms|[wdhms])"


def parse_duration(name: str, text: str, *, zero: bool = False) -> int:
    """Parses a duration such as `90s`, `1h30m` or `7d` into microseconds. `zero` allows `0s`."""
    is_well_formed = re.fullmatch(f"(?:{_PART})+", text)
    millis = sum(Fraction(number) * _UNITS[unit] for number, unit in re.findall(_PART, text))
    least = 0 if zero else 1
    if not is_well_formed or millis % 1 != 0 or not least <= millis <= MAX_DURATION // 1000:
        raise UsageError(
            f"{name} must be a duration from 1ms to 36500d, such as 30s, 10m, 1h or 7d, "
            f"not {text!r}"
        )
    return int(millis) * 1000


def format_duration(micros: int) -> str:
    """Formats a duration in the longest unit that gives a whole number, but never in weeks."""
    millis = micros // 1000
    unit = next(unit for unit, size in _UNITS.items() if unit != "w" and millis % size == 0)
    return f"{millis // _UNITS[unit]}{unit}"


def to_datetime(micros: int) -> dt.datetime:
    return EPOCH + dt.timedelta(microseconds=micros)


def to_micros(moment: dt.datetime) -> int:
    return (moment - EPOCH) // dt.timedelta(microseconds=1)


def format_time(micros: int, zone: dt.tzinfo = dt.UTC) -> str:
    """Formats a time as RFC 3339."""
    detail = "milliseconds" if micros % SECOND else "seconds"
    return to_datetime(micros).astimezone(zone).isoformat(timespec=detail).replace("+00:00", "Z")


def short_times(micros: list[int], zone: dt.tzinfo) -> list[str]:
    """Formats local times, all with the least detail that shows each of them exactly."""
    local = [to_datetime(one).astimezone(zone) for one in micros]
    if all(one.time() == dt.time() for one in local):
        return [one.date().isoformat() for one in local]
    detail = "minutes"
    if any(one.second or one.microsecond for one in local):
        detail = "milliseconds" if any(one.microsecond for one in local) else "seconds"
    return [one.replace(tzinfo=None).isoformat(" ", detail) for one in local]


def time_zone(name: str) -> dt.tzinfo:
    """Parses an IANA zone name, or a fixed offset such as +05:30."""
    if name.upper() in ("UTC", "Z"):
        return dt.UTC
    try:
        if name[:1] in ("+", "-"):
            return dt.datetime.strptime(name, "%z").tzinfo or dt.UTC
        return zoneinfo.ZoneInfo(name)
    except (ValueError, KeyError, OSError):
        raise UsageError(
            f"--timezone must be a name such as Europe/Paris, or an offset such as +05:30, not "
            f"{name!r}.{did_you_mean(name, zoneinfo.available_timezones())}"
        ) from None
