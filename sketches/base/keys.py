"""Numbers the keys of a table, in order of first appearance."""

import copy
from collections.abc import Sequence
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from .. import kernels
from ..core.arrays import Array, constant, lengthened
from ..hashing.batches import BATCH_ROWS, group
from ..hashing.columns import Hashed, fixed_values, hash_column, normalize_items
from ..hashing.items import DEFAULT_SEED
from ..hashing.values import Values, concat, decode_dictionary, take

# The columns' hashes are the digits of a number in this base, modulo 2⁶⁴. Any odd number serves.
_BASE = np.uint64(0x9E3779B97F4A7C15)
_LEAST_SLOTS = 2**12  # Few keys in a roomy table seldom collide, and so are found faster.
# Shared, since new zeros for each batch would cost as much as hashing it.
_ZEROS = constant(np.int64, (2**17,))


class KeyIndex:
    """Maps each key to its number, which is called a group.

    A key is a row of `width` columns, and is identified by its 128-bit hash. So keys that are equal
    in Python are one key, and so are all that are missing.
    """

    def __init__(self, width: int) -> None:
        self._chunks: list[list[Values]] = [[] for _ in range(width)]  # Of each column.
        self._hashes = np.empty((0, 2), np.uint64)  # With room for more.
        self._size = 0
        self._slots = np.empty(0, np.uint32)  # The hash table, which is built when it is needed.

    def __len__(self) -> int:
        return self._size

    @property
    def hashes(self) -> Array:
        return self._hashes[: self._size]

    def columns(self) -> list[Values]:
        """Returns the key of each group."""
        self._chunks = [[concat(chunks)] for chunks in self._chunks]
        return [column for (column,) in self._chunks]

    def add(self, columns: Sequence[Values], rows: int) -> Array:
        """Returns the group of each row. A key that is new gets the next number."""
        if not columns and self._size:
            return _ZEROS[:rows] if rows <= len(_ZEROS) else np.zeros(rows, np.int64)
        if len(columns) == 1 and (known := self._find_by_dictionary(columns[0])) is not None:
            return known
        groups = np.empty(rows, np.int64)
        for at in range(0, rows, BATCH_ROWS):
            part = [column[at : at + BATCH_ROWS] for column in columns]
            hashes = self.hash_rows(part, min(BATCH_ROWS, rows - at))
            groups[at : at + BATCH_ROWS] = self._add_hashed(part, hashes)
        return groups

    def _find_by_dictionary(self, column: Values) -> Array | None:
        """Looks up each value of a dictionary once.

        Returns None unless every row's key is known.
        """
        if not isinstance(column, pa.DictionaryArray) or column.null_count or not self._size:
            return None
        if len(column.dictionary) > len(column):
            return None
        of_values = self.find([normalize_items(column.dictionary)], len(column.dictionary))
        groups: Array = of_values.take(fixed_values(column.indices, str(column.type.index_type)))
        return groups if groups.min(initial=0) >= 0 else None

    def find(self, columns: Sequence[Values], rows: int) -> Array:
        """Returns the group of each row, or −1 if its key is not here."""
        return self._find(self.hash_rows(columns, rows))

    def take(self, groups: Array) -> Self:
        """Returns a new index of some groups, which all differ."""
        taken = copy.copy(self)
        taken._chunks = [[take(column, groups)] for column in self.columns()]
        taken._hashes, taken._size = self._hashes.take(groups, axis=0), len(groups)
        taken._slots = np.empty(0, np.uint32)
        return taken

    def _hash_column(self, position: int, column: Values) -> Hashed:
        """Hashes the key's column at a position. Rows with equal hashes count as equal there."""
        return hash_column(column, DEFAULT_SEED)

    def hash_rows(self, columns: Sequence[Values], rows: int) -> Array:
        """Returns the hash that identifies each row's key."""
        if not columns:
            return np.zeros((rows, 2), np.uint64)
        combined = self._digits(0, columns[0])
        for position in range(1, len(columns)):
            combined *= _BASE
            combined += self._digits(position, columns[position])
        return combined

    def _digits(self, position: int, column: Values) -> Array:
        hashes, present, _ = self._hash_column(position, column)
        if present is not None:
            hashes[~present] = 0
        return hashes

    def _find(self, hashes: Array) -> Array:
        if len(self._slots) <= 2 * self._size:  # Half full or more, or not built yet.
            self._slots = np.zeros(max(_LEAST_SLOTS, 4 << self._size.bit_length()), np.uint32)
            kernels.loops.insert_keys(self._slots, self.hashes, 0)
        groups = np.empty(len(hashes), np.int64)
        kernels.loops.find_keys(self._slots, self.hashes, hashes, groups)
        return groups

    def _add_hashed(self, columns: Sequence[Values], hashes: Array) -> Array:
        groups = self._find(hashes)
        unknown = np.flatnonzero(groups < 0)
        if not len(unknown):
            return groups
        numbers, firsts = group(hashes.take(unknown, axis=0))
        old_size, new_rows = self._size, unknown[firsts]
        groups[unknown] = old_size + numbers
        for chunks, column in zip(self._chunks, columns, strict=True):
            chunks.append(_without_nan(decode_dictionary(take(column, new_rows))))
        self._size += len(new_rows)
        self._hashes = lengthened(self._hashes, self._size)
        self._hashes[old_size : self._size] = hashes.take(new_rows, axis=0)
        if len(self._slots) > 2 * self._size:  # Or else `_find` builds a larger table.
            kernels.loops.insert_keys(self._slots, self.hashes, old_size)
        return groups


def _without_nan(keys: Values) -> Values:
    """Turns NaN into null, since the two are the same missing key."""
    if isinstance(keys, pa.Array) and keys.type in (pa.float32(), pa.float64()):
        return pc.if_else(pc.is_nan(keys), pa.nulls(len(keys), keys.type), keys)
    return keys
