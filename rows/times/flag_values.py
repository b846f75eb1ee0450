"""Parses a single time, as a flag or a filter gives it."""

import datetime as dt
import re

import numpy as np

from ..batch import ReadLog
from ..errors import UsageError
from ..filters.comparing import Instants
from .calendars import Calendar
from .parser import TimeParser, is_event_time
from .units import parse_duration, time_zone, to_micros

_DAYS_FROM_TODAY = {"yesterday": -1, "today": 0, "tomorrow": 1}
_LONG_UNITS = r" ?(week|day|hour|minute|second)s?\b"


def now() -> int:
    return to_micros(dt.datetime.now(dt.UTC))


def parse_time_flag(flag: str, text: str, timezone: str) -> int:
    """Parses a time such as 2024-05-17, `yesterday` or `30d ago`. Raises a `UsageError`."""
    words = text.strip().lower()
    if words == "now":
        return now()
    if words in _DAYS_FROM_TODAY:
        days = Calendar("day", timezone)
        (today,) = days.numbers_of(np.array([now()])).tolist()
        return days.start(today + _DAYS_FROM_TODAY[words])
    if words.endswith(" ago"):
        duration = re.sub(_LONG_UNITS, lambda unit: unit[1][0], words.removesuffix(" ago"))
        return now() - parse_duration(f"the time before `ago` in {flag}", duration, zero=True)
    instant = parse_time_literal(text, time_zone(timezone))
    if instant is None or not is_event_time(int(instant.micros)):
        raise UsageError(
            f"{flag} is {text!r}, which is not a time such as 2024-05-17, 2024-05-17T10:00Z, "
            "yesterday or '30d ago'"
        )
    return int(instant.micros)


def parse_time_literal(text: str, zone: dt.tzinfo) -> Instants | None:
    """Parses one time, or returns None if it is not one. A year or a month means its start."""
    if re.fullmatch(r"[12]\d{3}|9999", text):
        text += "-01"
    if re.fullmatch(r"\d{4}-\d\d", text):
        text += "-01"
    reader = TimeParser(None, zone, None, ReadLog())
    times, (is_absent,) = reader.read_exactly(np.array([text], object), lambda row, cause: None)
    return None if is_absent else Instants(*(np.asarray(part).item() for part in times))
