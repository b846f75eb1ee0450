"""The loops of `pure` that hash bytes, texts and Python objects."""

from collections.abc import Callable
from typing import Any, NamedTuple

import mmh3
import numpy as np

from ..core.arrays import Array, run_starts
from .fingerprint import fingerprint_rows
from .murmur import murmur_rows

FINGERPRINT = -1  # In place of a seed: hash with Fingerprint2011, not MurmurHash3.
VIEW_BYTES = 16
_LONGEST_INLINE = 12


class TextColumn(NamedTuple):
    """Texts as Arrow lays them out: offsets into one buffer, or views of any number of them."""

    row_bytes: int  # Of each entry: 4 or 8 for an offset, and 16 for a view.
    entries: Array  # It has one more offset than there are texts.
    buffers: tuple[Any, ...]


def hash_fixed(data: Array, width: int, seed: int, out: Array) -> None:
    """Hashes inputs of `width` bytes each, laid end to end."""
    rows = data.reshape(-1).view(np.uint8).reshape(len(out), width)
    if seed == FINGERPRINT:
        fingerprint_rows(rows, out)
    elif len(rows) < 64 or width > 256:  # Here a call for each row is the cheaper way.
        out[:] = _digests([row.tobytes() for row in rows], seed)
    else:
        murmur_rows(rows, seed, out)


def _digests(inputs: list[bytes], seed: int) -> Array:
    digest = mmh3.mmh3_x64_128_digest
    return np.frombuffer(b"".join([digest(x, seed) for x in inputs]), "<u8").reshape(-1, 2)


def hash_text(column: TextColumn, seed: int, out: Array) -> None:
    """Hashes each text of a column. Raises a `ValueError` if one lies outside its buffer."""
    if column.row_bytes != VIEW_BYTES:
        _hash_binary(column.entries, np.frombuffer(column.buffers[0], np.uint8), seed, out)
        return
    # A view is a size, and then a short text itself, or else a prefix, a buffer and an offset.
    sizes, _, homes, starts = column.entries.view("<u4").reshape(-1, 4).astype(np.int64).T
    is_inline = sizes <= _LONGEST_INLINE
    homes[is_inline] = -1
    starts[is_inline] = VIEW_BYTES * np.flatnonzero(is_inline) + 4
    for home in np.unique(homes).tolist():
        if home >= len(column.buffers):
            raise ValueError("a view names a buffer that is not there")
        rows = np.flatnonzero(homes == home)
        data = np.frombuffer(column.entries if home < 0 else column.buffers[home], np.uint8)
        if (starts[rows] + sizes[rows] > len(data)).any():
            raise ValueError("a view lies outside its buffer")
        out[rows] = _hash_ranges(starts[rows], sizes[rows], data, seed)


def _hash_binary(offsets: Array, data: Array, seed: int, out: Array) -> None:
    """Hashes `data[offsets[i]:offsets[i + 1]]`, as Arrow lays out text."""
    sizes = np.diff(offsets)
    if not len(sizes):
        return
    if sizes.min() == sizes.max():
        hash_fixed(data[offsets[0] : offsets[-1]], int(sizes[0]), seed, out)
        return
    out[:] = _hash_ranges(offsets, sizes, data, seed)


def _hash_ranges(starts: Array, sizes: Array, data: Array, seed: int) -> Array:
    """Hashes ranges of bytes, taking all ranges of one size together."""
    hashes = np.empty((len(sizes), 2), np.uint64)
    order = np.argsort(sizes, kind="stable")
    for rows in np.split(order, np.flatnonzero(run_starts(sizes[order]))[1:]):
        size = int(sizes[rows[0]])
        part = np.empty((len(rows), 2), np.uint64)
        windows = np.lib.stride_tricks.sliding_window_view(data, size)
        hash_fixed(windows[starts[rows]], size, seed, part)
        hashes[rows] = part
    return hashes


def hash_objects(
    items: list[Any],
    encode: Callable[[Any], tuple[int, bytes] | None],
    seed: int,
    out: Array,
    present: Array,
) -> int:
    """Hashes Python objects, clears `present` where one is missing, and returns their types."""
    types = 0
    inputs = []
    for row, encoded in enumerate(map(encode, items)):
        if encoded is None:
            present[row] = False
        item_type, data = encoded or (0, b"")
        types |= item_type
        inputs.append(data)
    if seed == FINGERPRINT:
        offsets = np.cumsum([0, *map(len, inputs)])
        _hash_binary(offsets, np.frombuffer(b"".join(inputs), np.uint8), seed, out)
    else:
        out[:] = _digests(inputs, seed)
    return types
