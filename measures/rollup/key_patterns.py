"""The keys that the text of a --key may mean."""

import datetime as dt
import json
from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal
from itertools import product
from typing import Any

import numpy as np
import pyarrow as pa

from beamsketch.rows.formatting import MISSING, TEXT, as_text, escape_invalid, to_json_value
from beamsketch.rows.groups import GroupRows
from beamsketch.sketches.core.arrays import Array

from ..tables import TextKeyIndex, key_hashes

Spelling = tuple[str | None, ...]  # A key as the text of each field, or None where it is missing.

_MOST_DIGITS = 400  # More than any float has. Spelling out `1e999999999` would take too long.


def spellings(text: str, width: int, *, exactly: bool = False) -> list[Spelling]:
    """The keys of `width` fields that the text may mean: `1.0` may mean "1.0" or "1".

    With `exactly`, only those that are spelled as the text is. Several fields are a JSON array.
    """
    if width == 1:
        meanings: list[str | None] = [text, None] if text == "null" else [text]
        if not exactly:
            meanings += _readings(text)
        return [(meaning,) for meaning in dict.fromkeys(meanings)]
    with suppress(ValueError, RecursionError):
        parts = json.loads(text, parse_float=str)
        if isinstance(parts, list) and len(parts) == width:
            own_texts = [part if part is None else as_text(part) for part in parts]
            if exactly:
                return [tuple(own_texts)]
            choices = ([None] if one is None else [one, *_readings(one)] for one in own_texts)
            return list(dict.fromkeys(product(*choices)))
    return []


def _readings(text: str) -> list[str | None]:
    """Other spellings of the value that some text stands for."""
    if text == MISSING:
        return [None]
    if text == '""':
        return [""]
    found: list[Any] = [text.strip()]
    if text.lower() in ("true", "false"):
        found.append(text.lower())
    with suppress(ArithmeticError, ValueError), np.errstate(over="ignore"):
        number = Decimal(text)
        if number.is_finite() and abs(number.adjusted()) < _MOST_DIGITS:
            found += [number, float(number)]
            if Decimal(str(narrow := np.float32(number))) == number:
                found.append(narrow)
    with suppress(ValueError, RecursionError):
        if text.startswith("["):  # A key of one field may itself be a combination.
            found.append(json.loads(text))
    with suppress(ValueError, OverflowError):
        if text[4:5] == "-":  # It starts as a date does. Python would take 20260105 for one too.
            moment = dt.datetime.fromisoformat(text)
            found += [moment, moment.replace(tzinfo=moment.tzinfo or dt.UTC)]
    return [as_text(to_json_value(value)) for value in found]


def _spelled_columns(keys: list[Spelling]) -> list[pa.Array]:
    fields = zip(*keys, strict=True)
    return [
        pa.array([escape_invalid(text) if text else text for text in field], TEXT)
        for field in fields
    ]


def wanted_hashes(texts: Iterable[str], width: int) -> Array:
    """The sorted hashes of all the keys that some texts may mean."""
    keys = [key for text in texts for key in spellings(text, width)] if width else []
    return np.sort(key_hashes(_spelled_columns(keys), len(keys)))


def has_key(rows: GroupRows, texts: Iterable[str], *, exactly: bool = False) -> Array:
    """For each row, whether one of the texts means its key."""
    width = len(rows.keys)
    keys = [key for text in texts for key in spellings(text, width, exactly=exactly)]
    if not keys or not width:
        return np.zeros(len(rows), np.bool_)
    index = TextKeyIndex(width)
    index.add(_spelled_columns(keys), len(keys))
    return index.find(rows.keys, len(rows)) >= 0


def best_matches(rows: GroupRows, text: str) -> Array:
    """The rows whose key the text spells, or if there are none, those that it may mean."""
    exact = has_key(rows, [text], exactly=True)
    return exact if exact.any() else has_key(rows, [text])
