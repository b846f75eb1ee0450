"""Parses the text of a --key into the keys that it may mean."""

import datetime as dt
import json
from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal
from itertools import product

import numpy as np
import pyarrow as pa

from beamsketch.rows.formatting import MISSING, TEXT, as_text, escape_invalid, to_json_value
from beamsketch.rows.groups import GroupRows
from beamsketch.sketches.core.arrays import Array

from ..tables import TextKeyIndex, key_hashes

KeyText = tuple[str | None, ...]  # A key as the text of each field, or None where it is missing.

_MOST_DIGITS = 400  # More than any float has. Writing out `1e999999999` would take too long.


def candidate_keys(text: str, width: int, *, exactly: bool = False) -> list[KeyText]:
    """Lists the keys of `width` fields that the text may mean: `1.0` may mean "1.0" or "1".

    With `exactly`, it lists only those with this very text. Several fields are a JSON array.
    """
    if width == 1:
        meanings: list[str | None] = [text, None] if text == "null" else [text]
        if not exactly:
            meanings += _equivalent_texts(text)
        return [(meaning,) for meaning in dict.fromkeys(meanings)]
    with suppress(ValueError, RecursionError):
        parts = json.loads(text, parse_float=str)
        if isinstance(parts, list) and len(parts) == width:
            field_texts = [part if part is None else as_text(part) for part in parts]
            if exactly:
                return [tuple(field_texts)]
            choices = (
                [None] if one is None else [one, *_equivalent_texts(one)] for one in field_texts
            )
            return list(dict.fromkeys(product(*choices)))
    return []


def _equivalent_texts(text: str) -> list[str | None]:
    """Lists the other ways to write the value that some text stands for."""
    if text == MISSING:
        return [None]
    if text == '""':
        return [""]
    found: list[object] = [text.strip()]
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


def _as_text_columns(keys: list[KeyText]) -> list[pa.Array]:
    fields = zip(*keys, strict=True)
    return [
        pa.array([escape_invalid(text) if text else text for text in field], TEXT)
        for field in fields
    ]


def wanted_hashes(texts: Iterable[str], width: int) -> Array:
    """Returns the sorted hashes of all the keys that some texts may mean."""
    keys = [key for text in texts for key in candidate_keys(text, width)] if width else []
    return np.sort(key_hashes(_as_text_columns(keys), len(keys)))


def has_key(rows: GroupRows, texts: Iterable[str], *, exactly: bool = False) -> Array:
    """Returns, for each row, whether one of the texts means its key."""
    width = len(rows.keys)
    keys = [key for text in texts for key in candidate_keys(text, width, exactly=exactly)]
    if not keys or not width:
        return np.zeros(len(rows), np.bool_)
    index = TextKeyIndex(width)
    index.add(_as_text_columns(keys), len(keys))
    return index.find(rows.keys, len(rows)) >= 0


def best_matches(rows: GroupRows, text: str) -> Array:
    """Picks the rows whose key has exactly this text, or if none has, those that it may mean."""
    exact = has_key(rows, [text], exactly=True)
    return exact if exact.any() else has_key(rows, [text])
