"""What went into a store: its files, their digests, and the sketches that were merged in."""

import json
import sqlite3
import zlib
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import NamedTuple

from beamsketch.sketches.core.arrays import Array

from .connection import Damaged

_AT_ONCE = 2**16  # Digests in one statement.
_SAMPLED_RUNS = 1024  # So many of the least digests serve as fingerprints too.


@dataclass(frozen=True)
class ReadFacts:
    """What reading a file showed, kept so that a later load need not read it again."""

    spellings: dict[str, str]  # The decimal mark and the date order that its values settled.
    has_bad_rows: bool
    options: str  # A fingerprint of the flags that it was read with, such as --null.


@dataclass
class LoadedFile:
    """One version of a file. The versions of a file that has grown share a `lineage`."""

    id: int
    lineage: int
    path: str
    sha256: str  # Of the content: uncompressed, and in UTF-8 if it is text.
    length: int
    opening: int | None = None  # A checksum of the first bytes. None if it is short, or not known.
    first_rows: list[int] = field(default_factory=list)  # The hashes of its first rows.
    panes: list[int] | None = None  # The starts of the panes that still hold its rows, if known.
    has_grown: bool = False  # Whether a longer version is stored.
    is_replaced: bool = False  # Whether --replace has dropped any of its rows.
    is_from_schema_1: bool = False  # Then text was not brought to UTF-8, and there are no runs.
    table: str | None = None  # The `key` of the `LoadedTable` that it came from.
    facts: ReadFacts | None = None  # Schemas 1 and 2 kept none.
    has_old_times: bool = False  # Whether a release up to 0.2 read it. See misread_times.py.

    @property
    def is_wholly_replaced(self) -> bool:
        return self.is_replaced and not self.panes

    def to_bytes(self) -> bytes:
        return zlib.compress(json.dumps(asdict(self)).encode(), 1)

    @classmethod
    def from_bytes(cls, data: bytes) -> "LoadedFile":
        about = json.loads(zlib.decompress(data))
        if "is_partly_replaced" in about:  # Schema 2 forgot a file that was wholly replaced.
            about["is_replaced"] = about.pop("is_partly_replaced")
        about.setdefault("has_old_times", True)
        if about.get("facts"):
            about["facts"] = ReadFacts(**about["facts"])
        return cls(**about)


@dataclass(frozen=True)
class LoadedTable:
    """How far a store has followed a table's log."""

    key: str
    id: str
    root: str
    version: int
    # The files of that version whose rows are stored, each with a checksum of its deleted rows.
    files: dict[str, int]
    has_extra_rows: bool = False  # Whether the store has rows from it that those files lack.
    columns: dict[str, str] = field(default_factory=dict)  # See `column_signatures`.


class Stamp(NamedTuple):
    """Lets a load recognize a file that has not changed, without opening it."""

    version: str  # See `stamp_of`.
    file_ids: list[int]  # Of its `LoadedFile`, or of one for each member of an archive.


Span = tuple[int, int]  # The start and the end of a window.


@dataclass(frozen=True)
class MergedSketches:
    """Saved sketches that were merged into a store."""

    origin: str
    spans: list[Span]  # Their windows, each of which lies in one of the store's panes.
    replaced_spans: list[Span] = field(default_factory=list)  # Those that --replace has emptied.
    # The fingerprints and the files of their data. Both are empty if repeats do no harm.
    fingerprints: list[int] = field(default_factory=list)
    files: list[str] = field(default_factory=list)


@dataclass
class Catalog:
    """The tables that a store follows, the stamps of other files, and the merged sketches."""

    tables: dict[str, LoadedTable] = field(default_factory=dict)  # By key.
    stamps: dict[str, Stamp] = field(default_factory=dict)  # By path.
    merges: dict[str, MergedSketches] = field(default_factory=dict)  # By identity.

    def to_bytes(self) -> bytes:
        tables = [vars(table) for table in self.tables.values()]
        merges = {identity: vars(merge) for identity, merge in self.merges.items()}
        about = {"tables": tables, "stamps": self.stamps, "merges": merges}
        return zlib.compress(json.dumps(about).encode(), 1)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Catalog":
        about = json.loads(zlib.decompress(data))
        return cls(
            {table["key"]: LoadedTable(**table) for table in about["tables"]},
            {path: Stamp(*stamp) for path, stamp in about["stamps"].items()},
            {key: MergedSketches(**merge) for key, merge in about.get("merges", {}).items()},
        )


class History:
    """The tables `files`, `runs` (see row_digests), `marks` (fingerprints) and `starts`."""

    def __init__(self, database: sqlite3.Connection, path: str, checksum: int) -> None:
        self._database, self._path = database, path
        self.checksum = checksum  # The sum of the checksums of the rows of `files`.
        self._checksums: dict[int, int] = {}

    @cached_property
    def files(self) -> dict[int, LoadedFile]:
        rows = self._database.execute("SELECT id, about FROM files").fetchall()
        is_whole = all(type(number) is int and type(about) is bytes for number, about in rows)
        self._checksums = {number: _checksum(number, about) for number, about in rows if is_whole}
        if not is_whole or sum(self._checksums.values()) != self.checksum:
            raise Damaged(self._path, "its list of loaded files has changed")
        return {number: LoadedFile.from_bytes(about) for number, about in rows}

    def save(self, file: LoadedFile) -> None:
        """Adds a file, or writes one that has changed."""
        self.files[file.id] = file
        about = file.to_bytes()
        self._database.execute("REPLACE INTO files VALUES (?, ?)", (file.id, about))
        self.checksum -= self._checksums.get(file.id, 0)
        self._checksums[file.id] = _checksum(file.id, about)
        self.checksum += self._checksums[file.id]

    def forget(self, files: list[LoadedFile]) -> None:
        for file in files:
            self._database.execute("DELETE FROM files WHERE id = ?", [file.id])
            self.checksum -= self._checksums.pop(file.id)
            del self.files[file.id]
        remaining = {file.lineage for file in self.files.values()}
        self.forget_runs({file.lineage for file in files} - remaining)

    def forget_runs(self, lineages: set[int]) -> None:
        if lineages:
            query = "DELETE FROM runs WHERE file IN (SELECT value FROM json_each(?))"
            self._database.execute(query, [json.dumps(list(lineages))])

    def forget_shared_runs(self, lineages: set[int], with_lineages: set[int]) -> None:
        """Drops the digests of `lineages` that any of `with_lineages` has too."""
        if lineages and with_lineages:
            self._database.execute(
                "DELETE FROM runs WHERE file IN (SELECT value FROM json_each(?)) AND digest IN"
                " (SELECT digest FROM runs WHERE file IN (SELECT value FROM json_each(?)))",
                [json.dumps(list(lineages)), json.dumps(list(with_lineages))],
            )

    def add_runs(self, lineage: int, digests: Array) -> None:
        query = "INSERT OR IGNORE INTO runs SELECT value, ? FROM json_each(?)"
        for listed in _as_json(digests):
            self._database.execute(query, (lineage, listed))

    def find_runs(self, digests: Array) -> list[tuple[int, int]]:
        """Returns the digests that are stored, each with the lineage of a file that has it."""
        query = "SELECT digest, file FROM runs WHERE digest IN (SELECT value FROM json_each(?))"
        return [row for part in _as_json(digests) for row in self._database.execute(query, [part])]

    def old_starts(self) -> dict[str, str]:
        return read_old_starts(self._database)

    def forget_old_starts(self) -> None:
        self._database.execute("DELETE FROM starts")

    def add_fingerprints(self, fingerprints: Iterable[int]) -> None:
        self._database.executemany(
            "INSERT OR IGNORE INTO marks VALUES (?)", ([m] for m in fingerprints)
        )

    def fingerprints(self) -> set[int]:
        """Returns the fingerprints of the loaded files, with a sample of their runs' digests."""
        rows = self._database.execute("SELECT mark FROM marks").fetchall()
        query = "SELECT digest FROM runs ORDER BY digest LIMIT ?"
        rows += self._database.execute(query, [_SAMPLED_RUNS]).fetchall()
        if not all(isinstance(fingerprint, int) for (fingerprint,) in rows):
            raise Damaged(self._path, "a digest of its rows is not a number")
        return {fingerprint for (fingerprint,) in rows}


def read_old_starts(database: sqlite3.Connection) -> dict[str, str]:
    """Returns schema 1's digests of the first parts of its files, each with the file's path."""
    return dict(database.execute("SELECT sha256, path FROM starts"))


def _checksum(number: int, about: bytes) -> int:
    """Returns a row's CRC. It starts from the id, so that a changed id is noticed too."""
    return zlib.crc32(about, number & 0xFFFFFFFF)


def _as_json(digests: Array) -> Iterable[str]:
    starts = range(0, len(digests), _AT_ONCE)
    return (json.dumps(digests[at : at + _AT_ONCE].tolist()) for at in starts)
