"""One named sketch's rows in a store: cut into chunks, which an index finds by time and key."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from beamsketch.measures.tables import key_hashes
from beamsketch.rows.groups import GroupRows
from beamsketch.sketches.base.column_wire import binary_parts
from beamsketch.sketches.core.arrays import Array, run_starts
from beamsketch.sketches.kernels.sorting import order_within

from .blobs import Blobs, Reference
from .levels import Levels

_CHUNK_BYTES = 2**18  # About the size of a chunk, and so what one key's look-up reads of a block.
_BYTES_BESIDE_A_SKETCH = 36  # A guess at the rest of a row: its key, its window and their offsets.

# A chunk has the rows of one level and block whose keys' hashes lie from `least` to `most`.
ENTRY = np.dtype(
    [
        ("level", "<i8"),
        ("block", "<i8"),
        ("least", "<u8"),
        ("most", "<u8"),
        ("size", "<i8"),
        ("id", "<i8"),
        ("checksum", "<i8"),
    ]
)


def starts_of(rows: GroupRows) -> Array:
    """Returns the start of each row's window. Rows that have no windows all start at 0."""
    return np.zeros(len(rows), np.int64) if rows.windows is None else rows.windows.starts


class _Chunk(NamedTuple):
    block: int
    least: int
    most: int
    data: bytes


class Chunks:
    """The chunks of one named sketch. Methods choose some by a mask over the index, `entries`.

    Two chunks of a block may have overlapping ranges of hashes, but never the same key and cell.
    """

    def __init__(self, blobs: Blobs, levels: Levels, index: Reference | None) -> None:
        self._blobs, self.levels, self._index = blobs, levels, index
        self.entries = np.frombuffer(blobs.get(index) if index else b"", ENTRY)

    def save_index(self) -> Reference:
        if self._index:
            self._blobs.delete([self._index.id])
        self._index = self._blobs.put(self.entries.tobytes())
        return self._index

    def fetch(self, is_chosen: Array) -> Iterator[bytes]:
        """Yields the bytes of the chosen chunks, each of which is a packed `GroupRows`."""
        for reference in self.entries[is_chosen][["id", "checksum"]].tolist():
            yield self._blobs.get(Reference(*reference))

    def read(self, is_chosen: Array) -> list[GroupRows]:
        return [GroupRows.unpack(data)[0] for data in self.fetch(is_chosen)]

    def take_out(self, is_chosen: Array) -> list[GroupRows]:
        """Reads some chunks, and deletes them."""
        rows = self.read(is_chosen)
        self.delete(is_chosen)
        return rows

    def delete(self, is_chosen: Array) -> None:
        self._blobs.delete(self.entries["id"][is_chosen].tolist())
        self.entries = self.entries[~is_chosen]

    def in_blocks(self, level: int, blocks: Array) -> Array:
        """Returns, for each chunk, whether it is in one of these blocks of a level."""
        is_chosen: Array = (self.entries["level"] == level) & np.isin(self.entries["block"], blocks)
        return is_chosen

    def may_hold(self, hashes: Array) -> Array:
        """Returns, for each chunk, whether its range includes any of some sorted key hashes."""
        first_inside = np.searchsorted(hashes, self.entries["least"])
        first_above = np.searchsorted(hashes, self.entries["most"], side="right")
        return first_inside < first_above

    def to_rewrite(self, level: int, rows: GroupRows) -> Array:
        """Picks the chunks that may have the rows' keys and cells, and small ones beside them."""
        is_in_block = self.in_blocks(level, self.levels.blocks(level, starts_of(rows)))
        if not is_in_block.any():
            return is_in_block
        hashes = np.sort(key_hashes(rows.keys, len(rows)))
        is_small = self.entries["size"] < _CHUNK_BYTES // 4
        is_chosen: Array = is_in_block & (self.may_hold(hashes) | is_small)
        return is_chosen

    def write(self, level: int, rows: GroupRows) -> None:
        """Adds rows whose keys and cells no chunk has."""
        added = [
            (level, block, least, most, len(data), *self._blobs.put(data))
            for block, least, most, data in self._cut(level, rows)
        ]
        self.entries = np.concatenate((self.entries, np.array(added, ENTRY)))

    def _cut(self, level: int, rows: GroupRows) -> Iterator[_Chunk]:
        """Sorts rows by block and hash, and cuts them at each block and every `_CHUNK_BYTES`."""
        if not len(rows):
            return
        blocks = self.levels.blocks(level, starts_of(rows))
        hashes = key_hashes(rows.keys, len(rows))
        order = order_within(blocks, hashes)
        rows, blocks, hashes = rows.take(order), blocks.take(order), hashes.take(order)
        _, offsets = binary_parts(rows.values["sketch"])
        bytes_before = offsets[:-1] + _BYTES_BESIDE_A_SKETCH * np.arange(len(rows))
        opens_block = run_starts(blocks)
        # Count each row's bytes from the start of its own block.
        bytes_before -= np.maximum.accumulate(np.where(opens_block, bytes_before, 0))
        starts = np.flatnonzero(opens_block | run_starts(bytes_before // _CHUNK_BYTES)).tolist()
        for start, end in zip(starts, [*starts[1:], len(rows)], strict=True):
            data = rows.slice(start, end).pack()
            yield _Chunk(int(blocks[start]), int(hashes[start]), int(hashes[end - 1]), data)
