"""Pairs off the items of a `diff` that are one value in two forms, such as 7 and "7".

A CSV cell is always text, so each row of a CSV differs from the same row in Parquet or JSON.
"""

import datetime as dt
import math
import re
from collections import defaultdict
from collections.abc import Callable, Hashable
from decimal import Decimal
from itertools import chain, product
from typing import NamedTuple

import numpy as np

from beamsketch.sketches.hashing.items import Temporal
from beamsketch.sketches.hashing.weights import MAX_DECIMALS

from .item_text import typed_values

Difference = tuple[Hashable, float]
"""An item, and its count in the second input less that in the first."""

# Python reads these as numbers, but a number cannot keep what sets them apart: 007, " 7", 1_000.
_ONLY_TEXT = re.compile(r"[+-]?0\d+(\.\d*)?|\s.*|.*\s|.*_.*", re.DOTALL)
_LARGEST_EXACT_FLOAT = 2**53


class Paired(NamedTuple):
    rest: list[Difference]  # What still differs.
    example: tuple[Hashable, Hashable] | None  # One of the pairs, if there were any.


def pair_text_with_values(differences: list[Difference]) -> Paired:
    """Cancels removed items against added ones that differ only in having text for a value."""
    kinds: dict[int, set[bool]] = defaultdict(set)
    for item, _ in differences:
        for position, part in enumerate(_parts(item)):
            kinds[position].add(isinstance(part, str))
    mixed = {position for position, own in kinds.items() if len(own) == 2}
    return _pair(differences, mixed, _is_text_of_value) if mixed else Paired(differences, None)


def pair_spellings(differences: list[Difference]) -> Paired:
    """Cancels removed items against added ones whose texts parse alike, as 1.0 and 1 do."""
    width = max((len(_parts(item)) for item, _ in differences), default=0)
    return _pair(differences, set(range(width)), _parse_to_same_value)


def _pair(
    differences: list[Difference],
    positions: set[int],
    match: Callable[[Hashable, Hashable], bool],
) -> Paired:
    """Pairs items whose parts are equal or, at one of the `positions`, pass `match`."""
    rows = [_parts(item) for item, _ in differences]
    totals = [total for _, total in differences]
    buckets: dict[Hashable, tuple[list[int], list[int]]] = defaultdict(lambda: ([], []))
    for index, row in enumerate(rows):
        key = tuple(_bucket(part) if at in positions else part for at, part in enumerate(row))
        removed_rows, added_rows = buckets[key]
        (added_rows if totals[index] > 0 else removed_rows).append(index)
    example = None
    candidates = chain.from_iterable(product(*sides) for sides in buckets.values())
    for removed, added in candidates:
        shared = min(-totals[removed], totals[added])
        if shared and _rows_match(rows[removed], rows[added], match):
            totals[removed] = round(totals[removed] + shared, MAX_DECIMALS)
            totals[added] = round(totals[added] - shared, MAX_DECIMALS)
            example = example or (differences[removed][0], differences[added][0])
    rest = [(item, total) for (item, _), total in zip(differences, totals, strict=True) if total]
    return Paired(rest, example)


def _rows_match(
    first: tuple[Hashable, ...],
    second: tuple[Hashable, ...],
    match: Callable[[Hashable, Hashable], bool],
) -> bool:
    """Returns whether every unequal part of two rows passes `match`.

    The text "nan" stands for a missing cell only in rows that differ in type elsewhere too.
    """
    unequal = [pair for pair in zip(first, second, strict=True) if pair[0] != pair[1]]
    return all(match(*pair) for pair in unequal) and any(None not in pair for pair in unequal)


def _parts(item: Hashable) -> tuple[Hashable, ...]:
    return item if isinstance(item, tuple) else (item,)


def _values_of(text: str) -> tuple[Hashable, ...]:
    """Returns the typed values that a CSV writer may have written as this text."""
    if text.lower() == "nan":
        return (None,)
    if _ONLY_TEXT.fullmatch(text):
        return ()
    values = tuple(value for value in typed_values(text) if not isinstance(value, tuple))
    is_large_float = re.fullmatch(r"-?\d+(\.\d+)?[eE]\+?\d\d\d?", text)
    return (*values, float(text)) if is_large_float else values


def _is_text_of_value(a: Hashable, b: Hashable) -> bool:
    text, value = (a, b) if isinstance(a, str) else (b, a)
    return isinstance(text, str) and value in _values_of(text)


def _parse_to_same_value(a: Hashable, b: Hashable) -> bool:
    if not (isinstance(a, str) and isinstance(b, str)):
        return False
    return not set(_values_of(a)).isdisjoint(_values_of(b))


def _bucket(part: Hashable) -> Hashable:
    """Returns a key that a text shares with all of its values, and with few others."""
    if isinstance(part, str):
        part = next(iter(_values_of(part)), part)
    if isinstance(part, int):
        return part if abs(part) <= _LARGEST_EXACT_FLOAT else float(Decimal(part))
    if isinstance(part, float | Decimal):
        with np.errstate(over="ignore"):
            return float(np.float32(part)) if math.isfinite(part) else part
    if isinstance(part, dt.datetime):
        return part.replace(tzinfo=None)
    if isinstance(part, dt.date):
        return dt.datetime.combine(part, dt.time())
    return str(part).removesuffix("Z") if isinstance(part, Temporal) else part
