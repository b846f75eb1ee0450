"""Formats keys and items as text: one value at a time, and whole columns at once."""

import datetime as dt
import json
import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeGuard

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beamsketch.sketches.base.column_wire import ColumnWriter, binary_parts
from beamsketch.sketches.core.arrays import Array
from beamsketch.sketches.hashing.items import canonical
from beamsketch.sketches.hashing.values import (
    Values,
    decode_dictionary,
    factorize_column,
    is_arrow,
    is_text,
    missing,
    take,
    to_python,
)

TEXT = pa.large_string()
MISSING = "(missing)"  # A key that is missing, as it is shown to people.
PRINTABLE_ASCII = (np.arange(256) >= ord(" ")) & (np.arange(256) <= ord("~"))
_UNESCAPED_IN_JSON = PRINTABLE_ASCII & ~np.isin(np.arange(256), list(b'"\\'))


def to_json_value(value: Any) -> Any:
    """Converts an item or a key to a value that JSON can hold."""
    if type(value) in (str, int, bool):
        return value
    if isinstance(value, tuple | list):
        return list(map(to_json_value, value))
    value = canonical(value)
    if value is None or isinstance(value, int):
        return value
    if isinstance(value, float) and math.isfinite(value):
        return value
    if isinstance(value, bytes):
        return value.decode("utf-8", "surrogateescape")
    if isinstance(value, dt.date | dt.time):
        return value.isoformat().replace("+00:00", "Z")
    return str(value)


def to_json_values(values: Values) -> list[Any]:
    listed = to_python(values)
    return listed if is_text(values) or _is_literal(values) else list(map(to_json_value, listed))


def as_text(value: object) -> str:
    """Formats a JSON value as a person would type it: text has no quotes."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def escape_invalid(text: str) -> str:
    """Escapes any byte that is not UTF-8, so that the text can be written."""
    return text if text.isascii() else text.encode("utf-8", "backslashreplace").decode()


def text_column(values: Values) -> pa.Array:
    """Formats a column as `as_text` does each value. Missing values stay missing."""
    values = decode_dictionary(values)
    if is_text(values) or _is_literal(values):
        return values.cast(TEXT)
    if is_arrow(values, pa.types.is_binary, pa.types.is_large_binary):
        with suppress(pa.ArrowInvalid):
            return values.cast(TEXT)
    return format_distinct(values, lambda value: None if value is None else as_text(value))


def json_texts(values: Values, *, ensure_ascii: bool = True) -> pa.Array:
    """Formats a column as `json.dumps` does each value."""

    def dump(value: object) -> str:
        return json.dumps(value, ensure_ascii=ensure_ascii)

    if is_text(values):
        return reformat_unusual(join_text('"', values, '"'), values, _UNESCAPED_IN_JSON, dump)
    return (
        text_column(values).fill_null("null")
        if _is_literal(values)
        else format_distinct(values, dump)
    )


def _is_literal(values: Values) -> TypeGuard[pa.Array]:
    """Tells whether Arrow formats these values as JSON does."""
    return is_arrow(values, pa.types.is_integer, pa.types.is_boolean, pa.types.is_null)


def format_distinct(values: Values, format_value: Callable[[Any], str | None]) -> pa.Array:
    """Formats a column by calling a function once on each distinct value, as a JSON value."""
    distinct, codes = factorize_column(values)
    formatted = (format_value(value) for value in to_json_values(distinct))
    return take(pa.array([text and escape_invalid(text) for text in formatted], TEXT), codes)


def reformat_where(
    values: pa.Array, mask: pa.Array, format_value: Callable[[str], str]
) -> pa.Array:
    """Returns a column of text with a function applied to the rows in a mask. Null is false."""
    mask = mask.fill_null(False)
    if not mask.true_count:
        return values
    texts = format_distinct(values.filter(mask), format_value)
    return pc.replace_with_mask(values, mask, texts.cast(values.type))


def reformat_unusual(
    quick: pa.Array, values: pa.Array, usual: Array, format_value: Callable[[Any], str]
) -> pa.Array:
    """Corrects `quick`, a fast formatting of `values`, by calling a function where it may be wrong.

    It may be wrong for text that is empty, missing or has an unusual byte. `usual` has a truth
    value for each of the 256 bytes.
    """
    data, offsets = binary_parts(values.cast(TEXT))
    unusual_bytes = np.flatnonzero(~usual.take(data[offsets[0] : offsets[-1]])) + offsets[0]
    is_unusual = missing(values) | (np.diff(offsets) == 0)
    is_unusual[np.searchsorted(offsets, unusual_bytes, side="right") - 1] = True
    if not is_unusual.any():
        return quick
    formatted = format_distinct(take(values, np.flatnonzero(is_unusual)), format_value)
    return pc.replace_with_mask(quick, pa.array(is_unusual), formatted)


def join_text(*parts: str | pa.Array) -> pa.Array:
    """Concatenates text and columns of text, row by row. At least one part must be a column."""
    writer = ColumnWriter(next(len(part) for part in parts if not isinstance(part, str)))
    for part in parts:
        if isinstance(part, str):
            writer.constant(part.encode())
        else:
            writer.column(part.cast(TEXT))
    return writer.joined().view(TEXT)


def with_separator(columns: list[pa.Array], separator: str) -> list[str | pa.Array]:
    """Returns the columns with a separator between them, as parts for `join_text`."""
    parts = [columns[0]]
    for column in columns[1:]:
        parts += [separator, column]
    return parts
