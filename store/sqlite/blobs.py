"""Blocks of bytes that are found by an id and verified by a checksum.

SQLite notices little damage: a flipped bit can change a value or hide a row. So everything that an
answer rests on is reached from one checked row, through references that carry checksums.
"""

import sqlite3
import zlib
from collections.abc import Iterable
from typing import NamedTuple

from .connection import Damaged


class Reference(NamedTuple):
    id: int
    checksum: int


class Blobs:
    """The table `sketches`, each row of which is a chunk, an index, or a few recent panes."""

    def __init__(self, database: sqlite3.Connection, path: str) -> None:
        self._database, self._path = database, path

    def get(self, reference: Reference) -> bytes:
        query = "SELECT data FROM sketches WHERE id = ?"
        row = self._database.execute(query, [reference.id]).fetchone()
        if not row or not isinstance(row[0], bytes) or zlib.crc32(row[0]) != reference.checksum:
            raise Damaged(self._path, f"its block {reference.id} is missing or changed")
        return row[0]

    def put(self, data: bytes) -> Reference:
        cursor = self._database.execute("INSERT INTO sketches (data) VALUES (?)", [data])
        assert cursor.lastrowid is not None
        return Reference(cursor.lastrowid, zlib.crc32(data))

    def delete(self, ids: Iterable[int]) -> None:
        self._database.executemany("DELETE FROM sketches WHERE id = ?", ([one] for one in ids))
