"""Hashes one column (a list, or a numpy or Arrow array) as the bytes that `items.encode` gives."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa

from .. import kernels
from ..core.arrays import INT64_MAX, Array
from ..kernels.pure import VIEW_BYTES, TextColumn
from . import items
from .items import INTEGERS, OTHER, TEXT
from .layouts import from_numpy, normalized

Column: TypeAlias = list[Any] | Array | pa.Array  # A numpy array has one dimension.

_DECIMAL_PLACES = {"s": 0, "ms": 3, "us": 6, "ns": 9}
_TICKS = {unit: 10**places for unit, places in _DECIMAL_PLACES.items()}  # In a second.
_INT64_DIGITS = 19
_TEXT_LAYOUTS = {  # By the id of a type, the bytes of each row's offset or view.
    **dict.fromkeys((pa.string().id, pa.binary().id), 4),
    **dict.fromkeys((pa.large_string().id, pa.large_binary().id), 8),
    **dict.fromkeys((pa.string_view().id, pa.binary_view().id), VIEW_BYTES),
}
_is = pa.types


class Hashed(NamedTuple):
    """Two uint64 words of hash for each row. A missing row's words mean nothing."""

    hashes: Array
    present: Array | None  # A mask of the rows that are not missing, or None if none is missing.
    types: int


def hash_column(column: Column, seed: int) -> Hashed:
    """Hashes every row of a column."""
    if isinstance(column, list):
        return _hash_list(column, seed)
    if isinstance(column, np.ndarray):
        return _hash_numpy(column, seed)
    return _with_nulls_of(column, _hash_arrow(column, seed))


def _with_nulls_of(column: pa.Array, hashed: Hashed) -> Hashed:
    if not column.null_count or _is.is_null(column.type):
        return hashed
    valid = _bits(column.buffers()[0], column)
    return hashed._replace(present=valid if hashed.present is None else hashed.present & valid)


def _all_missing(rows: int) -> Hashed:
    return Hashed(np.zeros((rows, 2), np.uint64), np.zeros(rows, np.bool_), 0)


def values_at(column: Column, rows: Array) -> list[Any]:
    """Returns the items in some rows, as canonical Python values."""
    if isinstance(column, list | np.ndarray):
        return [items.canonical(column[row]) for row in rows.tolist()]
    column = normalize_items(column).take(from_numpy(rows))
    if _is.is_dictionary(column.type):
        return values_at(column.dictionary_decode(), np.arange(len(rows)))
    if _is.is_struct(column.type):
        parts = [values_at(part, np.arange(len(rows))) for part in column.flatten()]
        valid = column.is_valid().to_pylist()
        return [tuple(row) if ok else None for ok, *row in zip(valid, *parts, strict=True)]
    if _is_temporal(column.type):
        pairs = zip(column.is_valid().to_pylist(), _temporal_records(column), strict=True)
        return [items.decode_other(record.tobytes()) if ok else None for ok, record in pairs]
    if _is.is_string(column.type) or _is.is_large_string(column.type):
        return list(column.to_pylist())
    return list(map(items.canonical, column.to_pylist()))


def fixed_values(column: pa.Array, dtype: Any, extra: int = 0) -> Array:
    """Views an Arrow array's values, or its offsets, in numpy. The values under nulls are junk."""
    if not len(column):  # It may have no buffer.
        return np.zeros(extra, dtype)
    size = np.dtype(dtype).itemsize
    return np.frombuffer(column.buffers()[1], dtype, len(column) + extra, column.offset * size)


def _bits(buffer: pa.Buffer, column: pa.Array) -> Array:
    start, skip = divmod(column.offset, 8)
    packed = np.frombuffer(buffer, np.uint8, offset=start)
    return np.unpackbits(packed, count=skip + len(column), bitorder="little")[skip:].view(np.bool_)


def _hash_list(column: list[Any], seed: int) -> Hashed:
    hashes = np.empty((len(column), 2), np.uint64)
    present = bytearray(b"\1") * len(column)
    flags = np.frombuffer(present, np.bool_)
    types = kernels.loops.hash_objects(column, items.encode, seed, hashes, flags)
    return Hashed(hashes, flags if 0 in present else None, types)


def _hash_records(records: Array, seed: int) -> Array:
    """Hashes the bytes of each element, or of each row of a matrix."""
    hashes = np.empty((len(records), 2), np.uint64)
    if len(records):
        data = np.require(records, requirements="C").reshape(-1).view(np.uint8)
        kernels.loops.hash_fixed(data, len(data) // len(records), seed, hashes)
    return hashes


def _records(tag: bytes, count: int, *fields: Array) -> Array:
    """Builds rows of bytes: the tag, then each field."""
    parts = [np.ascontiguousarray(field).view(np.uint8).reshape(count, -1) for field in fields]
    return np.hstack([np.tile(np.frombuffer(tag, np.uint8), (count, 1)), *parts])


def _hash_numpy(column: Array, seed: int) -> Hashed:
    kind = column.dtype.kind
    if kind in "bi" or (kind == "u" and column.max(initial=0) <= INT64_MAX):
        return Hashed(_hash_records(column.astype("<i8", copy=False), seed), None, INTEGERS)
    if kind == "f" and column.itemsize <= 8:
        return _hash_floats(column.astype("<f8", copy=False), seed)
    if kind == "M" and np.datetime_data(column.dtype)[0] in _TICKS:
        unit = np.datetime_data(column.dtype)[0]
        records = _instants(items.NAIVE, column.astype(np.int64), unit)
        return Hashed(_hash_records(records, seed), ~np.isnat(column), OTHER)
    return _hash_list(list(column) if kind in "Mm" else column.tolist(), seed)


def _hash_floats(column: Array, seed: int) -> Hashed:
    with np.errstate(invalid="ignore"):
        whole = column.astype("<i8")
        is_integer = (whole == column) & (column < 2.0**63)
    present = ~np.isnan(column)
    hashes = _hash_records(whole, seed)
    rest = np.flatnonzero(present & ~is_integer)
    if len(rest):
        hashes[rest] = _hash_records(_records(items.FLOAT, len(rest), column[rest]), seed)
        huge = rest[np.abs(column[rest]) >= 2.0**63]
        hashes[huge] = _hash_list(column[huge].tolist(), seed).hashes
    types = (INTEGERS if is_integer.any() else 0) | (OTHER if len(rest) else 0)
    return Hashed(hashes, present, types)


def normalize_items(column: pa.Array) -> pa.Array:
    """Normalizes a column, but keeps a simple dictionary, which is faster to hash.

    A duration becomes its seconds, so that columns in different units agree.
    """
    column = column if is_simple_dictionary(column) else normalized(column)
    if not _is.is_duration(column.type):
        return column
    ticks = column.cast(pa.int64()).cast(pa.decimal128(_INT64_DIGITS))
    return ticks.view(pa.decimal128(_INT64_DIGITS, _DECIMAL_PLACES[column.type.unit]))


def is_simple_dictionary(column: pa.Array) -> bool:
    """Tells whether a column is a dictionary of text or integers, with nulls only as indices."""
    if not _is.is_dictionary(column.type):
        return False
    kind = column.type.value_type
    is_simple = _is.is_string(kind) or _is.is_large_string(kind) or _is.is_integer(kind)
    return is_simple and not column.dictionary.null_count


def _hash_arrow(column: pa.Array, seed: int) -> Hashed:
    """Hashes the values. The caller deals with the array's own nulls."""
    if column.null_count == len(column):
        return _all_missing(len(column))
    kind = column.type
    if (text := text_buffers(column)) is not None:
        return _hash_text(column, text, seed)
    if _is.is_integer(kind) or _is.is_floating(kind):
        return _hash_numpy(_numbers(column), seed)
    if _is.is_boolean(kind):
        return _hash_numpy(_bits(column.buffers()[1], column), seed)
    if _is_temporal(kind):
        return Hashed(_hash_records(_temporal_records(column), seed), None, OTHER)
    if _is.is_dictionary(kind):
        return _hash_dictionary(column, seed)
    if _is.is_struct(kind):
        parts = [hash_column(part, items.DEFAULT_SEED) for part in normalized(column).flatten()]
        # Multiplying by `present` gives a missing part the 16 zeros that it has in a tuple.
        digests = [p.hashes if p.present is None else p.hashes * p.present[:, None] for p in parts]
        records = _records(items.TUPLE, len(column), *(d.astype("<u8") for d in digests))
        return Hashed(_hash_records(records, seed), None, OTHER)
    if (plain := normalize_items(column)) is not column:
        return hash_column(plain, seed)
    is_uuid = getattr(kind, "extension_name", "") == "arrow.uuid"
    if is_uuid or _is.is_decimal(kind) or _is.is_fixed_size_binary(kind):
        return _hash_list(column.to_pylist(), seed)
    raise TypeError(f"an item cannot be of the Arrow type {kind}")


def _numbers(column: pa.Array) -> Array:
    """Returns the values of a numeric array. What lies under a null is replaced by a real value."""
    kind = column.type
    letter = "f" if _is.is_floating(kind) else "u" if _is.is_unsigned_integer(kind) else "i"
    values = fixed_values(column, f"{letter}{kind.bit_width // 8}")
    if not column.null_count:
        return values
    valid = _bits(column.buffers()[0], column)
    return np.where(valid, values, values[valid.argmax()])


def text_buffers(column: Column) -> TextColumn | None:
    """Returns the buffers of an Arrow column of text or bytes, without a copy.

    None for any other.
    """
    if not isinstance(column, pa.Array) or not len(column):
        return None
    row_bytes = _TEXT_LAYOUTS.get(column.type.id)
    if row_bytes is None:
        return None
    buffers = tuple(buffer or b"" for buffer in column.buffers()[2:])
    if row_bytes == VIEW_BYTES:
        return TextColumn(row_bytes, fixed_values(column, f"V{VIEW_BYTES}"), buffers)
    return TextColumn(row_bytes, fixed_values(column, f"i{row_bytes}", 1), buffers)


def _hash_text(column: pa.Array, text: TextColumn, seed: int) -> Hashed:
    if text.row_bytes == VIEW_BYTES and column.null_count:  # What lies under a null may be junk.
        views = text.entries.copy()
        views[~_bits(column.buffers()[0], column)] = bytes(VIEW_BYTES)
        text = text._replace(entries=views)
    hashes = np.empty((len(column), 2), np.uint64)
    kernels.loops.hash_text(text, seed, hashes)
    return Hashed(hashes, None, TEXT)


def hashed_dictionary(column: Column, seed: int) -> Hashed | None:
    """Hashes a dictionary column's values, or returns None if hashing its rows is less work."""
    if not isinstance(column, pa.DictionaryArray) or column.null_count == len(column):
        return None
    # Unused floats in the dictionary would leave their type on the sketch.
    if len(column.dictionary) > len(column) or _is.is_floating(column.type.value_type):
        return None
    return hash_column(column.dictionary, seed)


def look_up(dictionary: Hashed, codes: pa.Array) -> Hashed:
    """Returns the hashes of some rows of a dictionary column."""
    if codes.null_count == len(codes):
        return _all_missing(len(codes))
    rows = _numbers(codes)
    present = None if dictionary.present is None else dictionary.present[rows]
    return _with_nulls_of(
        codes, Hashed(dictionary.hashes.take(rows, axis=0), present, dictionary.types)
    )


def _hash_dictionary(column: pa.Array, seed: int) -> Hashed:
    if (dictionary := hashed_dictionary(column, seed)) is not None:
        return look_up(dictionary, column.indices)
    return hash_column(normalize_items(column.dictionary).take(column.indices), seed)


def without_repeated_codes(column: Column) -> Column:
    """Returns the values that a dictionary column uses. Any other column is left as it is."""
    if not isinstance(column, pa.DictionaryArray):
        return column
    if column.null_count == len(column) or len(column.dictionary) > len(column):
        return column
    is_used = np.zeros(len(column.dictionary), np.bool_)
    kernels.loops.mark_used(is_used, _numbers(column.indices).astype(np.int32, copy=False))
    if is_used.all():
        return column.dictionary
    return normalize_items(column.dictionary).take(from_numpy(np.flatnonzero(is_used)))


def _is_temporal(kind: pa.DataType) -> bool:
    return bool(_is.is_timestamp(kind) or _is.is_date(kind) or _is.is_time(kind))


def _instants(tag: bytes, ticks: Array, unit: str) -> Array:
    seconds, rest = np.divmod(ticks, _TICKS[unit])
    nanos = rest * (items.NANOS // _TICKS[unit])
    return _records(tag, len(ticks), seconds.astype("<i8"), nanos.astype("<u4"))


def _temporal_records(column: pa.Array) -> Array:
    kind = column.type
    if not len(column):
        return np.empty((0, 0), np.uint8)
    ticks = fixed_values(column, f"i{kind.bit_width // 8}").astype("<i8")
    if _is.is_timestamp(kind):
        return _instants(items.ZONED if kind.tz else items.NAIVE, ticks, kind.unit)
    if _is.is_time(kind):
        return _records(items.TIME, len(ticks), ticks * (items.NANOS // _TICKS[kind.unit]))
    return _records(items.DATE, len(ticks), ticks // (86_400_000 if _is.is_date64(kind) else 1))


def row_types(column: Column) -> Array:
    """Returns each row's item type, as a uint8 mask. A missing row's mask means nothing."""
    if isinstance(column, pa.Array) and _is.is_floating(column.type):
        column = fixed_values(column, f"f{column.type.bit_width // 8}")
    if isinstance(column, np.ndarray) and column.dtype.kind == "f":
        floats = column.astype(np.float64)
        is_integer = (floats == np.floor(floats)) & (floats >= -(2.0**63)) & (floats < 2.0**63)
        return np.where(is_integer, INTEGERS, OTHER).astype(np.uint8)
    encoded = map(items.encode, values_at(column, np.arange(len(column))))
    return np.array([item[0] if item else 0 for item in encoded], np.uint8)
