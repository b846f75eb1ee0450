"""Opens a store's SQLite file, so that a reader never harms a writer, whoever it runs as.

The file is in WAL mode, where a reader and a writer do not wait for each other. But an ordinary
reader makes the log's two files if they are not there, and a writer who is another user could
then not write to them. So our readers make no file at all, and repair nothing.

Every connection lives inside `hold_store`, which keeps the rest of the process off its locks.
"""

import os
import sqlite3
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar
from weakref import WeakKeyDictionary

from beamsketch.readers.files.leftovers import remove_leftovers
from beamsketch.readers.files.local_files import SIDE_FILES, HeldStore, hold_store, open_descriptor
from beamsketch.readers.files.storage import temporary_folder
from beamsketch.rows.errors import DataError

from .commits import commit
from .placement import warn_of_unsafe_place

T = TypeVar("T")

_WAIT_SECONDS = 120  # For another writer.
_PAGE_BYTES = 2**14  # Four times SQLite's default, since most rows are large.
_TRIES = 40  # For the two things that SQLite does not wait for by itself.
# SQLite's SHARED_FIRST and SHARED_SIZE: the bytes of the file that a reader locks. A writer must
# lock them all before it may remove the log.
_SHARED_FIRST, _SHARED_SIZE = 2**30 + 2, 510
_LOG_HEADER_BYTES = 32
_LOG_MAGICS = (b"\x37\x7f\x06\x82", b"\x37\x7f\x06\x83")
# How SQLite says that it cannot follow a log without writing to the log's index.
_NEEDS_RECOVERY = (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_PROTOCOL, sqlite3.SQLITE_CANTOPEN)


class Damaged(DataError):
    def __init__(self, path: str, cause: object) -> None:
        super().__init__(f"the store {path} is damaged: {cause}")


class _LogChanged(Exception):
    """A writer changed the log while it was being copied."""


@dataclass
class _Connections:
    """Counts this process's connections to one store.

    SQLite maps the log's index once for a process, as its first connection asks. So those that may
    write to the index and those that may not are never open together.
    """

    writable: int = 0
    read_only: int = 0
    changed: threading.Condition = field(default_factory=threading.Condition)

    def wait_until(self, is_free: Callable[[], bool]) -> None:
        if not self.changed.wait_for(is_free, _WAIT_SECONDS):
            raise sqlite3.OperationalError("another thread is still reading it")

    def count(self, stack: ExitStack, *, writable: int = 0, read_only: int = 0) -> None:
        """Counts a connection until the stack unwinds."""
        self._add(writable, read_only)
        stack.callback(self._add, -writable, -read_only)

    def close_reader(self, stack: ExitStack) -> None:
        """Closes a reader while no other is starting, since that would undo `_keep_the_log`."""
        with self.changed:
            stack.close()

    def _add(self, writable: int, read_only: int) -> None:
        with self.changed:
            self.writable += writable
            self.read_only += read_only
            self.changed.notify_all()


_connections: WeakKeyDictionary[HeldStore, _Connections] = WeakKeyDictionary()


@contextmanager
def _translating_errors(path: str) -> Iterator[None]:
    """Turns SQLite's errors into ours, which name the store."""
    try:
        yield
    except sqlite3.Error as error:
        raise DataError(f"cannot use the store {path}: {error}") from None
    except UnicodeError as error:  # SQLite's message quotes a schema that is no longer text.
        raise Damaged(path, error) from None


def _connect(file: Path, options: str) -> closing[sqlite3.Connection]:
    # SQLite refuses a host in a URI, so that of a UNC path goes into the URI's path.
    uri = file.as_uri()
    if not uri.startswith("file:///"):
        uri = uri.replace("file://", "file:////", 1)
    return closing(
        sqlite3.connect(f"{uri}?{options}", _WAIT_SECONDS, isolation_level=None, uri=True)
    )


def _resolved(path: str) -> Path:
    return Path(path).expanduser().resolve()


@contextmanager
def open_for_writing(path: str) -> Iterator[sqlite3.Connection]:
    """Connects to a store as a writer, and makes the file if there is none."""
    file = _resolved(path)
    with _translating_errors(path), ExitStack() as stack:
        try:
            if not file.exists():
                _create_empty(file)
            elif file.stat().st_nlink > 1:  # A kill in `_create_empty` may leave a second name.
                remove_leftovers(file.parent)
            store = stack.enter_context(hold_store(file))
        except OSError as error:
            raise DataError(f"cannot use the store {path}: {error.strerror}") from None
        warn_of_unsafe_place(file, path, is_writer=True)
        connections = _connections.setdefault(store, _Connections())
        with connections.changed:
            if not connections.writable:  # A reader may have come first, through a hard link.
                store.path = file
            connections.count(stack, writable=1)
            connections.wait_until(lambda: not connections.read_only)
        yield stack.enter_context(_connect(store.path, "mode=rwc"))


def _create_empty(file: Path) -> None:
    """Makes a database with no tables in one step, so that a kill leaves it whole or absent."""
    file.parent.mkdir(parents=True, exist_ok=True)
    # The logs of a deleted store would be replayed into a new one, unless that has no bytes.
    if not any(Path(f"{file}{suffix}").exists() for suffix in SIDE_FILES):
        with temporary_folder(str(file.parent)) as folder:
            draft = Path(folder, "store")
            draft.touch(0o644)
            with _connect(draft, "mode=rw") as database:
                _enable_wal(database)
            with suppress(OSError):  # Another run was first, or the file system has no links.
                os.link(draft, file)
    if not file.exists():
        with suppress(FileExistsError), open_descriptor(file, os.O_CREAT | os.O_EXCL):
            pass


def _enable_wal(database: sqlite3.Connection) -> None:
    """Switches the database to WAL mode."""
    database.execute(f"PRAGMA page_size = {_PAGE_BYTES}")  # Only a new file takes it.
    for tries_left in reversed(range(_TRIES)):
        try:
            database.execute("PRAGMA journal_mode = WAL")
            return
        except sqlite3.OperationalError as error:  # SQLite does not wait for this one lock.
            if error.sqlite_errorname != "SQLITE_BUSY" or not tries_left:
                raise
            time.sleep(0.1)


@contextmanager
def writing(database: sqlite3.Connection) -> Iterator[None]:
    """Makes all the writes inside happen, or none. No other writer runs meanwhile."""
    _enable_wal(database)
    database.execute("PRAGMA synchronous = FULL")
    database.execute("BEGIN IMMEDIATE")
    with database:  # It rolls back on an error.
        yield
        commit(database)


def read_one_commit(path: str, read: Callable[[sqlite3.Connection], T]) -> T:
    """Returns what `read` finds in the last commit. It is called again if a writer interfered."""
    file = _resolved(path)
    warn_of_unsafe_place(file, path, is_writer=False)
    for tries_left in reversed(range(_TRIES)):
        before = _state_of(file)
        try:
            with _translating_errors(path), ExitStack() as stack:
                database, is_isolated = _open_for_reading(file, stack)
                found = read(database)
            if is_isolated or _state_of(file) == before:
                return found
        except _LogChanged:
            pass
        except (DataError, FileNotFoundError):
            if not tries_left or _state_of(file) == before:
                raise
        time.sleep(0.05)
    raise DataError(f"the store {path} kept changing while it was read; try again")


def _state_of(file: Path) -> tuple[int, ...] | None:
    """Returns a value that changes whenever the file is written, replaced or removed."""
    try:
        status = file.stat()
    except FileNotFoundError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns


def _open_for_reading(file: Path, stack: ExitStack) -> tuple[sqlite3.Connection, bool]:
    """Starts a read. Returns the connection, and whether SQLite isolates it from writers.

    If it does not, the caller must check that the file held still.
    """
    store = stack.enter_context(hold_store(file))
    connections = _connections.setdefault(store, _Connections())
    reader = ExitStack()
    stack.callback(connections.close_reader, reader)
    with connections.changed:
        connections.wait_until(lambda: not (connections.writable and connections.read_only))
        if connections.writable:  # This process writes, so it may use the side files as it likes.
            connections.count(stack, writable=1)
            return _begin_read(store.path, "mode=rw", stack), True
        if not connections.read_only:
            store.path = file
        _keep_the_log(store.file.fileno())
        is_half_written = _has_hot_journal(store)
        if not file.stat().st_size or not (is_half_written or _log_has_frames(store)):
            return _begin_read(store.path, "immutable=1", reader), False
        if not is_half_written and Path(f"{store.path}-shm").exists():
            connections.count(reader, read_only=1)
            try:
                return _begin_read(store.path, "mode=ro&readonly_shm=1", reader), True
            except sqlite3.OperationalError as error:
                reader.close()
                if error.sqlite_errorcode & 0xFF not in _NEEDS_RECOVERY:
                    raise
    return _begin_read(_private_copy(store, stack), "mode=rw", stack), False


def _begin_read(file: Path, options: str, stack: ExitStack) -> sqlite3.Connection:
    database = stack.enter_context(_connect(file, options))
    database.execute("PRAGMA query_only = ON")
    database.execute("BEGIN")
    database.execute("PRAGMA schema_version")  # The first read takes SQLite's own locks.
    return database


def _private_copy(store: HeldStore, stack: ExitStack) -> Path:
    """Copies a store that needs recovery to a folder of our own, where SQLite may recover it."""
    copy, log = (
        Path(stack.enter_context(temporary_folder(None)), "store"),
        Path(f"{store.path}-wal"),
    )
    before = _state_of(log)
    store.copy_to(copy)
    if _state_of(log) != before:
        raise _LogChanged
    return copy


def _start_of_log(store: HeldStore, suffix: str) -> bytes:
    try:
        with store.open_log(suffix) as log:
            return log.read(_LOG_HEADER_BYTES + 1)
    except FileNotFoundError:
        return b""


def _log_has_frames(store: HeldStore) -> bool:
    """Returns whether the log may hold commits. A read-only SQLite spins on one that cannot."""
    start = _start_of_log(store, "-wal")
    return len(start) > _LOG_HEADER_BYTES and start.startswith(_LOG_MAGICS)


def _has_hot_journal(store: HeldStore) -> bool:
    """Returns whether a write outside WAL mode, such as the switch to it, must be rolled back."""
    return _start_of_log(store, "-journal")[:1] not in (b"", b"\0")


def _keep_the_log(descriptor: int) -> None:
    """Stops another process's writer from removing the log as it closes.

    The lock is the one that SQLite's readers take, and goes with theirs or with the descriptor.
    """
    if sys.platform != "win32":
        import fcntl

        fcntl.lockf(descriptor, fcntl.LOCK_SH, _SHARED_SIZE, _SHARED_FIRST, os.SEEK_SET)
