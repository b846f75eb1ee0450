"""Reads a store of schema 1, which has a row for each sketch, and migrates one."""

import json
import sqlite3
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from beamsketch.measures.settings import StoreSettings
from beamsketch.rows.groups import Grouping, GroupRows
from beamsketch.sketches.core.arrays import INT64_MAX, Array
from beamsketch.sketches.hashing.values import from_python

from ..duplicates.fingerprints import fingerprint_of
from .connection import Damaged
from .database import Store
from .history import LoadedFile, read_old_starts
from .levels import TimeRange

_ROWS_AT_ONCE = 2**16


class OldStore:
    """A store of schema 1. It reads like a `Store`, and must be `migrated` to be written."""

    def __init__(self, database: sqlite3.Connection, path: str) -> None:
        self._database, self.path, self._table = database, path, "sketches"
        # Only the sketches have checksums. But the index repeats each row's name, start and key.
        (integrity,) = database.execute("PRAGMA integrity_check(1)").fetchone()
        if integrity != "ok":
            raise Damaged(path, " ".join(str(integrity).split()))
        try:
            (described,) = database.execute("SELECT job FROM settings").fetchone()
            self.settings = StoreSettings(json.loads(described))
            self.settings.validate()
        except (ValueError, TypeError, KeyError, AttributeError) as error:
            raise Damaged(path, f"its settings cannot be read ({error!r})") from None
        names = database.execute("SELECT DISTINCT name FROM sketches").fetchall()
        if not {name for (name,) in names} <= set(self.settings.names):
            raise Damaged(path, "it has sketches that its settings do not name")

    def read(self, name: str, times: TimeRange, hashes: Array | None) -> Iterator[GroupRows]:
        """Yields the panes that overlap a range, for every key: schema 1 cannot use `hashes`."""
        panes, fields = self.settings.panes, self.settings.key_fields(name)
        low, high = panes.widened(times.start, times.end) if panes else (-INT64_MAX, INT64_MAX)
        cursor = self._database.execute(
            f"SELECT key, start, sketch FROM {self._table}"
            " WHERE start >= ? AND start < ? AND name = ? ORDER BY start",
            (low, high, name),
        )
        while found := cursor.fetchmany(_ROWS_AT_ONCE):
            keys_as_json, starts, sketches = zip(*found, strict=True)
            decoded = json.loads(f"[{','.join(keys_as_json)}]") if fields else []
            columns = [decoded] if len(fields) == 1 else zip(*decoded, strict=True)
            yield GroupRows(
                Grouping(name, fields),
                len(found),
                tuple(from_python(list(column)) for column in columns),
                panes.panes_of(np.array(starts)) if panes else None,
                {"sketch": pa.array(sketches, pa.large_binary())},
            )

    def files(self) -> list[LoadedFile]:
        """Lists the loaded files. One counts as grown if a longer one came later from its path."""
        query = "SELECT rowid, path, sha256, length FROM files ORDER BY rowid DESC"
        starts, files = self.old_starts(), []
        longest: dict[str, int] = {}
        for number, path, sha256, length in self._database.execute(query).fetchall():
            has_longer_version = path != "" and longest.get(path, 0) > length
            has_grown = has_longer_version or sha256 in starts
            longest[path] = max(length, longest.get(path, 0))
            file = LoadedFile(number, number, path, sha256, length, is_from_schema_1=True)
            files.append(replace(file, has_grown=has_grown, has_old_times=True))
        return list(reversed(files))

    @property
    def has_messages(self) -> bool:
        return self._database.execute("SELECT 1 FROM messages LIMIT 1").fetchone() is not None

    def old_starts(self) -> dict[str, str]:
        return read_old_starts(self._database)

    def fingerprints(self) -> set[int]:
        """Derives fingerprints from the files and the first message, since schema 1 kept none."""
        sources = [file.sha256 for file in self.files()]
        (first_message,) = self._database.execute("SELECT min(id) FROM messages").fetchone()
        if first_message:
            sources.append(first_message)
        return {fingerprint_of(source.encode()) for source in sources}

    def migrated(self) -> Store:
        """Converts the store to the current schema, within the caller's transaction."""
        database, files, fingerprints = self._database, self.files(), self.fingerprints()
        database.execute("ALTER TABLE sketches RENAME TO old_sketches")
        self._table = "old_sketches"
        database.execute("DROP TABLE files")
        database.execute("DROP TABLE settings")
        # Merged in another order, such sketches could answer otherwise than they did.
        inexact = [name for name in self.settings.names if not self.settings.merges_exactly(name)]
        store = Store.create(database, self.path, self.settings, without_levels=inexact)
        for name in self.settings.names:
            for rows in self.read(name, TimeRange(), None):
                store.add([rows], same_stream=True)
        for file in files:
            store.history.save(file)
        store.history.add_fingerprints(fingerprints)
        database.execute("DROP TABLE old_sketches")
        return store
