"""Opens a store of any schema: to read one commit, or to write in one transaction."""

import sqlite3
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TypeVar

from beamsketch.measures.settings import StoreSettings
from beamsketch.readers.files.paths import absolute
from beamsketch.rows.errors import DataError, UsageError, notice
from beamsketch.sketches import ItemTypeWarning
from beamsketch.sketches.base.column_factory import RowError

from .commits import succeeding_once_committed
from .connection import Damaged, open_for_writing, read_one_commit, writing
from .database import APPLICATION_ID, SCHEMA_VERSION, SCHEMAS_WITH_A_HEAD, Store
from .messages import BadMessage, delivery_id, forgotten_until, known_messages, read_bad_messages
from .schema_1 import OldStore

T = TypeVar("T")

AnyStore = Store | OldStore

_BAD_MESSAGES_AT_ONCE = 5000


def _schema_of(database: sqlite3.Connection, path: str) -> int | None:
    """Returns the schema's version, or None while the database is empty."""
    (tables,) = database.execute("SELECT count(*) FROM sqlite_master").fetchone()
    (application,) = database.execute("PRAGMA application_id").fetchone()
    (version,) = database.execute("PRAGMA user_version").fetchone()
    if not (tables or application or version):
        return None
    if application != APPLICATION_ID:
        if (application ^ APPLICATION_ID).bit_count() == 1:  # It is ours, with a flipped bit.
            raise Damaged(path, "its application id has changed")
        raise UsageError(f"{path} is a SQLite database, but not a beamsketch store")
    has_head = database.execute("SELECT 1 FROM sqlite_master WHERE name = 'head'").fetchone()
    if version not in (SCHEMAS_WITH_A_HEAD if has_head else (1,)):
        raise DataError(
            f"{path} has schema version {version}, and this release reads versions up to "
            f"{SCHEMA_VERSION}; it is damaged, or needs a newer beamsketch"
        )
    return int(version)


def _store_in(database: sqlite3.Connection, path: str) -> AnyStore | None:
    version = _schema_of(database, path)
    if version is None:
        return None
    return OldStore(database, path) if version == 1 else Store(database, path)


def read_store(path: str, read: Callable[[AnyStore], T]) -> T | None:
    """Calls `read` on the last commit. Returns None if there is no store, or it is empty."""

    def read_any(database: sqlite3.Connection) -> T | None:
        store = _store_in(database, path)
        return None if store is None else read(store)

    return read_one_commit(path, read_any) if Path(absolute(path)).exists() else None


def bad_messages_in(path: str) -> Iterator[list[BadMessage]]:
    """Yields a store's set-aside messages in batches. A writer may commit between batches."""
    if not Path(absolute(path)).is_file():
        raise UsageError(f"{path} is not a store")
    after = ""

    def read_next(database: sqlite3.Connection) -> list[BadMessage]:
        is_empty = _schema_of(database, path) is None
        try:
            return [] if is_empty else read_bad_messages(database, after, _BAD_MESSAGES_AT_ONCE)
        except (ValueError, TypeError, AttributeError) as error:
            raise Damaged(path, f"a message that was set aside cannot be read: {error}") from None

    while found := read_one_commit(path, read_next):
        yield found
        after = delivery_id(found[-1].message)


class StoreWriter:
    """One connection, for any number of transactions."""

    def __init__(self, database: sqlite3.Connection, path: str, job: StoreSettings | None) -> None:
        self._database, self.path, self._job = database, path, job

    @classmethod
    @contextmanager
    def open(cls, path: str, job: StoreSettings | None) -> Iterator["StoreWriter"]:
        """Opens a store for a job, which it must match, and makes it if there is none.

        Without a job the writer only drops rows, and whatever follows its commit may fail.
        """
        outcome = f"{path} was changed, but the room that this freed may not have been given back"
        with (
            succeeding_once_committed(outcome) if job is None else nullcontext(),
            open_for_writing(path) as database,
        ):
            _schema_of(database, path)  # Refuse another's database before changing its mode.
            yield cls(database, path, job)

    @contextmanager
    def transaction(self) -> Iterator[Store]:
        """Yields the store in one transaction, which includes any migration from schema 1."""
        try:
            with writing(self._database):
                store = self._ready_store()
                yield store
                store.save()
        except RowError as error:
            raise Damaged(self.path, error) from None

    def _ready_store(self) -> Store:
        """Returns the store, after creating it, or checking and migrating it."""
        store = _store_in(self._database, self.path)
        if store is None:
            if self._job is None:
                raise UsageError(f"nothing is stored in {self.path}")
            return Store.create(self._database, self.path, self._job)
        if self._job is not None:
            store.settings.check_matches(self._job, self.path)
        return store.migrated() if isinstance(store, OldStore) else store

    def known_messages(self, ids: list[str]) -> set[str]:
        if _schema_of(self._database, self.path) is None:
            return set()
        return known_messages(self._database, ids)

    def forgotten_until(self) -> int | None:
        if _schema_of(self._database, self.path) not in SCHEMAS_WITH_A_HEAD:
            return None
        return forgotten_until(self._database)

    def shrink(self) -> None:
        """Returns the space of deleted rows to the file system, or gives a notice if it cannot."""
        try:
            self._database.execute("VACUUM")
            self._database.execute("PRAGMA wal_checkpoint(PASSIVE)")
        except sqlite3.Error as error:
            notice(
                f"the rows are dropped, but {self.path} could not be made smaller: {error}. Later "
                "loads reuse the room. To give it back, free twice the store's size and prune again"
            )


@contextmanager
def adding_to_store(path: str, job: StoreSettings) -> Iterator[Store]:
    """Yields a store in one transaction, which fails if integers and text meet in one sketch."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", ItemTypeWarning)  # A store cannot be unmixed later.
        try:
            with StoreWriter.open(path, job) as writer, writer.transaction() as store:
                yield store
        except ItemTypeWarning as mixed:
            raise DataError(f"nothing was added to {path}: {mixed}") from None
