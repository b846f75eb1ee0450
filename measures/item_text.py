"""The items that the text of an --item may mean. A sketch knows its items only by their hashes."""

import datetime as dt
import json
import math
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from decimal import Decimal
from functools import lru_cache
from itertools import product
from typing import Any
from uuid import UUID

import numpy as np
import pyarrow as pa

from beamsketch.rows.errors import UsageError, notice
from beamsketch.rows.formatting import as_text
from beamsketch.sketches.hashing.columns import values_at
from beamsketch.sketches.hashing.items import INTEGERS, canonical, encode

_MOST_COMBINATIONS = 10_000


def candidate_items(text: str, types: frozenset[str]) -> list[list[Any]]:
    """A group for the text itself, and one for the values that it spells, if such were counted."""
    groups: list[list[Any]] = [[text]] if "text" in types or not types else []
    spelled = typed_values(text)
    values = [value for value in spelled if _type_of(value) in types]
    if not (groups or values):
        if spelled:
            notice(f"the sketch counted no item of the same type as --item {text!r}")
            return [[spelled[0]]]
        kinds = "integers" if types == {"int"} else "numbers, times or combinations"
        raise UsageError(
            f"the sketch counted {kinds}, and --item {text!r} is none; a combination is written as "
            """'["a", "b"]', and --type text counts any value by its spelling"""
        )
    return [*groups, values] if values else groups


def _type_of(value: Any) -> str:
    """As `Sketch.item_types` names it."""
    encoded = encode(value)
    return "int" if encoded and encoded[0] == INTEGERS else "other"


@lru_cache(maxsize=2**14)  # Every key and window is asked the same.
def typed_values(text: str) -> tuple[Any, ...]:
    """Returns the values that a text may spell, other than itself, likeliest first."""
    found: list[Any] = []
    for read in _READERS:
        with suppress(ValueError, ArithmeticError, RecursionError, pa.ArrowException):
            for value in read(text):
                found.append(canonical(value))
    return tuple(value for value in dict.fromkeys(found) if value is not None)


def _numbers(text: str) -> Iterator[Any]:
    exact = Decimal({"true": "1", "false": "0"}.get(text.lower(), text))
    if type(canonical(exact)) is int:
        yield exact
        return
    yield from (float(exact), exact)
    with np.errstate(over="ignore"):
        if Decimal(str(narrow := np.float32(exact))) == exact:
            yield narrow


def _times(text: str) -> Iterator[Any]:
    """With no offset it may be a time in UTC, and a date may be its midnight."""
    if text[4:5] != "-":
        if ":" in text:
            yield dt.time.fromisoformat(text)
        return
    with suppress(ValueError):
        yield dt.date.fromisoformat(text)
    moment = dt.datetime.fromisoformat(text)
    has_nanoseconds = re.match(r"\d{7}", text.partition(".")[2])  # A datetime holds six digits.
    if not has_nanoseconds:
        yield moment
        if not moment.utcoffset():
            yield moment.replace(tzinfo=None if moment.tzinfo else dt.UTC)
        return
    nanos = pa.array([text]).cast(pa.timestamp("ns", moment.tzinfo and "UTC"))
    for column in (nanos, nanos.cast(pa.timestamp("ns", "UTC"))):
        yield from values_at(column, np.arange(1))


def parse_combination(text: str) -> list[Any]:
    """The values of a combination that is written as a JSON array, or none if it is not one."""
    with suppress(ValueError, RecursionError):
        if text.startswith("["):
            return list(json.loads(text, parse_float=Decimal))
    return []


def _combinations(text: str) -> Iterator[Any]:
    parts = parse_combination(text)
    if parts and not any(isinstance(part, list | dict) for part in parts):
        spelled = (str(part) if isinstance(part, Decimal) else as_text(part) for part in parts)
        choices = [
            [part, *typed_values(part)] if isinstance(part, str) else [*typed_values(own), own]
            for part, own in zip(parts, spelled, strict=True)
        ]
        if math.prod(map(len, choices)) <= _MOST_COMBINATIONS:
            yield from product(*choices)


_READERS: tuple[Callable[[str], Iterator[Any] | list[Any]], ...] = (
    _numbers,
    _times,
    _combinations,
    lambda text: [UUID(text)],
)
