"""Opens every local file that the package reads, so that an open store never loses its locks.

SQLite's locks are POSIX locks. A process loses all that it has on a file as soon as it closes any
descriptor of that file. Another process then takes the store for unused, and removes its log along
with the commits in it. So two rules hold here, by inode and not by name:

- An open store is not opened again. Whoever asks for its bytes reads through the one descriptor
  that outlives all of its connections. Its `-wal` and `-shm` files are refused.
- A file that was opened before it became part of an open store is closed only after the store is.

`tests/release/test_file_opening.py` checks that no other module opens a file by itself.
"""

import errno
import io
import os
import shutil
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, TYPE_CHECKING

import pyarrow as pa

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

SIDE_FILES = ("-wal", "-shm", "-journal")  # What SQLite appends to the name of a database.


@dataclass(eq=False)
class HeldStore:
    """A store that this process has open. There is one for each inode."""

    path: Path  # The path that its side files are named after.
    file: io.FileIO
    status: os.stat_result
    holders: int = 0
    delayed_closes: list[Callable[[], None]] = field(default_factory=list)

    def is_database(self, status: os.stat_result) -> bool:
        return os.path.samestat(status, self.status)

    def includes(self, status: os.stat_result) -> bool:
        """Tells whether a file is the database or one of its side files."""
        for suffix in SIDE_FILES:
            with suppress(OSError):
                if os.path.samestat(status, Path(f"{self.path}{suffix}").stat()):
                    return True
        return self.is_database(status)

    def open_log(self, suffix: str) -> IO[bytes]:
        """Opens the `-wal` or the `-journal`, on which SQLite keeps no locks."""
        assert suffix != "-shm"
        return Path(f"{self.path}{suffix}").open("rb")

    def copy_to(self, target: Path) -> None:
        """Copies the database and its logs. The caller must check that they did not change."""
        with io.BufferedReader(_StoreView(self)) as source, target.open("wb") as copy:
            shutil.copyfileobj(source, copy)
        for suffix in ("-wal", "-journal"):
            with suppress(FileNotFoundError):
                shutil.copyfile(f"{self.path}{suffix}", f"{target}{suffix}")


_stores: list[HeldStore] = []
_mutex = threading.RLock()  # Reentrant, since the garbage collector may close a file at any time.


def _forget_stores() -> None:
    """Starts afresh in a forked child, which inherits no POSIX lock."""
    global _mutex, _stores
    _mutex, _stores = threading.RLock(), []


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_stores)


@contextmanager
def hold_store(path: Path) -> Iterator[HeldStore]:
    """Protects a store's locks. A connection must be opened and closed inside the block."""
    with _mutex:
        store = _store_named(path)
        if store is None:
            file = _GuardedFile(path, opener=_open_without_waiting)
            store = HeldStore(path, file, os.fstat(file.fileno()))
            _stores.append(store)
        store.holders += 1
    try:
        yield store
    finally:
        _release(store)


def _open_without_waiting(path: str, flags: int) -> int:
    return os.open(path, flags | getattr(os, "O_NONBLOCK", 0))  # The path may name a pipe.


def _release(store: HeldStore) -> None:
    with _mutex:
        store.holders -= 1
        if not store.holders and store in _stores:
            _stores.remove(store)
            for close in (*store.delayed_closes, store.file.close):
                close()


def _store_with(file: str | Path | int) -> HeldStore | None:
    """Finds the open store that a path or a descriptor is part of."""
    if not _stores:
        return None
    try:
        status = os.stat(file)  # noqa: PTH116
    except OSError:
        return None
    return next((store for store in tuple(_stores) if store.includes(status)), None)


def _store_named(path: str | Path) -> HeldStore | None:
    """Finds the open store whose database a path names. Raises if it names a side file."""
    store = _store_with(path)
    if store and not store.is_database(Path(path).stat()):
        raise _refusal(path)
    return store


def is_in_open_store(path: str | Path) -> bool:
    with _mutex:
        return _store_with(path) is not None


def _close_when_safe(file: int | str, close: Callable[[], None]) -> None:
    with _mutex:  # No store can be opened between the check and the close.
        if store := _store_with(file):
            store.delayed_closes.append(close)
        else:
            close()


def _refusal(path: str | Path) -> PermissionError:
    return PermissionError(errno.EACCES, "it is part of a store that is open", str(path))


def open_local(path: str | Path) -> IO[bytes]:
    """Opens a local file for reading."""
    with _mutex:
        if store := _store_named(path):
            return io.BufferedReader(_StoreView(store))
    return io.BufferedReader(_GuardedFile(path))


@contextmanager
def open_local_for_arrow(path: str) -> Iterator[pa.NativeFile | IO[bytes]]:
    """Opens a local file so that Arrow can read it without the GIL."""
    with ExitStack() as stack:
        if is_in_open_store(path):
            yield stack.enter_context(open_local(path))
        else:
            file = pa.OSFile(path)
            try:
                identity = file.fileno()
            except AttributeError:  # It is broken in older versions of pyarrow, such as 18.
                identity = path
            stack.callback(_close_when_safe, identity, file.close)
            yield file


@contextmanager
def open_descriptor(path: Path, flags: int) -> Iterator[int]:
    """Opens a file or a folder as `os.open` does, unless it is part of an open store."""
    if is_in_open_store(path):
        raise _refusal(path)
    descriptor = os.open(path, flags, 0o644)
    try:
        yield descriptor
    finally:
        _close_when_safe(descriptor, lambda: os.close(descriptor))


class _GuardedFile(io.FileIO):
    """A file whose closing waits for any store that it has become part of."""

    def close(self) -> None:
        if not self.closed:
            _close_when_safe(self.fileno(), super().close)


class _StoreView(io.RawIOBase):
    """The bytes of an open store, read through the store's own descriptor."""

    def __init__(self, store: HeldStore) -> None:
        self._store, self._position = store, 0
        with _mutex:
            store.holders += 1

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        with _mutex:
            self._store.file.seek(self._position)
            self._position = self._store.file.seek(offset, whence)
        return self._position

    def readinto(self, buffer: "WriteableBuffer") -> int:
        with _mutex:
            self._store.file.seek(self._position)
            size = self._store.file.readinto(buffer) or 0
        self._position += size
        return size

    def close(self) -> None:
        if not self.closed:
            super().close()
            _release(self._store)
