"""Splits the rows of a table of sketches into parts that each have one schema."""

import json
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beamsketch.rows.column_ops import cells_to_python, is_list
from beamsketch.rows.formatting import as_text
from beamsketch.rows.groups import Grouping, GroupRows
from beamsketch.sketches.core.arrays import Array
from beamsketch.sketches.hashing.values import (
    Values,
    factorize_column,
    from_python,
    is_arrow,
    missing,
    objects,
    take,
)

ABSENT_KEY = object()  # The key of a JSON row that has none, which is not a key that is null.


def to_hashable(column: Values) -> Values:
    """Converts any list in a column to a tuple, and any JSON object to its text."""

    def frozen(value: object) -> object:
        if isinstance(value, list):
            return tuple(map(frozen, value))
        return as_text(value) if isinstance(value, dict) else value

    if is_arrow(column) and not is_list(column):
        return column
    return objects(list(map(frozen, cells_to_python(column))))


def split_by_schema(
    rows: GroupRows, columns: dict[str, Values], keys_are_text: bool
) -> Iterator[GroupRows]:
    """Splits rows by the sketch's name, the key's width, and whether they have windows."""
    names, name_codes = factorize_column(to_hashable(columns.get("name", pa.nulls(len(rows)))))
    for code, name in enumerate(cells_to_python(names)):
        named_rows = np.flatnonzero(name_codes == code)
        keys = to_hashable(take(columns["key"], named_rows)) if "key" in columns else None
        if keys is not None and name and missing(keys).all():
            # Beside sketches that have keys, one that has none leaves the column blank.
            keys = None
        for chosen, key_columns in _split_by_key_width(keys, len(named_rows), keys_are_text):
            grouping = Grouping(str(name or ""), ("",) * len(key_columns), keys_are_text)
            part = rows.take(named_rows[chosen])
            keyed = GroupRows(grouping, len(part), key_columns, part.windows, part.values)
            yield from split_by_having_windows(keyed)


def split_by_having_windows(rows: GroupRows) -> Iterator[GroupRows]:
    """Yields the rows that have a window, and then those whose window columns were blank."""
    spans = rows.windows
    is_timed = np.zeros(len(rows), np.bool_) if spans is None else spans.ends > spans.starts
    yield from filter(len, (rows.where(is_timed), rows.where(~is_timed).with_windows(None)))


def _split_by_key_width(
    keys: Values | None, size: int, keys_are_text: bool
) -> Iterator[tuple[Array, tuple[Values, ...]]]:
    """Yields the rows whose keys have the same number of fields, with a column for each field."""
    if keys is None:
        yield np.arange(size), ()
        return
    if is_arrow(keys) and not _may_hold_combinations(keys):
        yield np.arange(size), (keys,)
        return
    distinct, codes = factorize_column(keys)
    parts = [_key_parts(key, keys_are_text) for key in cells_to_python(distinct)]
    widths = np.array(list(map(len, parts)))
    for width in np.unique(widths).tolist():
        chosen = np.flatnonzero(widths[codes] == width)
        # Keys of other widths are never taken. Blanks keep their places.
        alike = [part if len(part) == width else (None,) * width for part in parts]
        fields = (from_python(list(field)) for field in zip(*alike, strict=True))
        yield chosen, tuple(take(field, codes[chosen]) for field in fields)


def _may_hold_combinations(keys: pa.Array) -> bool:
    if is_arrow(keys, pa.types.is_string, pa.types.is_large_string):
        return bool(pc.any(pc.starts_with(keys, "[")).as_py())
    return bool(pa.types.is_nested(keys.type))


def _key_parts(key: object, is_text: bool) -> tuple[object, ...]:
    """Splits a key into fields. CSV and Parquet hold several as the text of a JSON array."""
    if key is ABSENT_KEY:
        return ()
    if is_text and isinstance(key, str) and key.startswith("["):
        with suppress(ValueError, RecursionError):
            parts = json.loads(key)
            is_flat = not any(isinstance(part, list | dict) for part in parts)
            if len(parts) > 1 and is_flat and as_text(parts) == key:
                return tuple(parts)
    return key if isinstance(key, tuple) and len(key) > 1 else (key,)
