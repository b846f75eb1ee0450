"""Items as bytes that can be added up and read back. A payload's form is its size and its type."""

from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

from ..base.column_wire import binary_parts
from ..core.arrays import Array
from ..core.segments import offsets_of
from ..core.wire import Reader, Writer
from ..hashing import items
from ..hashing.batches import Batch
from ..hashing.columns import fixed_values
from ..hashing.stored_items import read_item, write_item
from ..hashing.values import (
    Values,
    as_values,
    decode_dictionary,
    is_arrow,
    is_text,
    take,
    to_python,
)

_INTEGER, _TEXT, _OTHER = range(3)
_TYPE_BITS = 2


def payloads_of(batch: Batch) -> tuple[Array, Array, Array]:
    """Returns each item's form as uint64; and their bytes end to end, with int64 offsets."""
    column = _items_of(batch)
    if is_text(column):
        data, offsets = binary_parts(column.cast(pa.large_string()))
        types: Any = _TEXT
    elif is_arrow(column, pa.types.is_signed_integer):
        data = fixed_values(column.cast(pa.int64()), np.int64).view(np.uint8)
        offsets, types = 8 * np.arange(len(column) + 1), _INTEGER
    else:
        types, parts = zip(*map(_payload, to_python(column)), strict=True)
        data = np.frombuffer(b"".join(parts), np.uint8)
        offsets = offsets_of(np.array(list(map(len, parts))))
    return ((np.diff(offsets) << _TYPE_BITS) | types).astype(np.uint64), data, offsets


def _items_of(batch: Batch) -> Values:
    if isinstance(batch.rows, slice):
        start, stop = batch.rows.start - batch.column_start, batch.rows.stop - batch.column_start
        return decode_dictionary(as_values(batch.column[start:stop]))
    rows = batch.rows - batch.column_start
    return decode_dictionary(take(as_values(batch.column[rows[0] : rows[-1] + 1]), rows - rows[0]))


def _payload(item: Any) -> tuple[int, bytes]:
    item = items.canonical(item)
    encoded = items.encode(item)
    assert encoded is not None
    item_type, data = encoded
    if item_type == items.INTEGERS:
        return _INTEGER, data
    if item_type == items.TEXT:
        return _TEXT, data
    writer = Writer()
    write_item(writer, _text_if_valid(item))
    return _OTHER, bytes(writer)


def _text_if_valid(item: Any) -> Any:
    """Turns valid UTF-8 into text. Text and its bytes are one item, so they need one payload."""
    if isinstance(item, tuple):
        return tuple(map(_text_if_valid, item))
    if isinstance(item, bytes):
        with suppress(UnicodeError):
            return item.decode("utf-8", "surrogatepass")
    return item


def payload_size(forms: Any) -> Any:
    return forms >> _TYPE_BITS


def item_of(form: int, padded: bytes) -> Any:
    data, kind = padded[: payload_size(form)], form % 2**_TYPE_BITS
    if kind == _INTEGER:
        return int.from_bytes(data, "little", signed=True)
    return _text_if_valid(data) if kind == _TEXT else read_item(Reader(data))
