"""Opens, writes, moves and removes files, whether they are local or have a URL."""

import os
import shutil
import tempfile
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import IO

from beamsketch.rows.errors import DataError, UsageError

from .leftovers import remove_leftovers, temporary
from .local_files import SIDE_FILES, is_in_open_store, open_local
from .paths import STORE_MAGIC, Found, absolute, folder_of, identity, is_url
from .remote import store_for


def version_of(path: str) -> tuple[object, ...] | None:
    """Returns a value that changes whenever the file does, or None if the file is gone."""
    try:
        if is_url(path):
            return (store_for(path).version(path),)
        status = Path(path).stat()
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def open_file(path: str, *, reads_ahead: bool = True, version: str | None = None) -> IO[bytes]:
    """Opens a file for reading.

    Without `reads_ahead`, a remote file fetches only the bytes that are asked for. An object in S3
    or GCS is read at `version`, or else at the version that its first bytes came from.
    """
    return store_for(path).open(path, reads_ahead, version) if is_url(path) else open_local(path)


@contextmanager
def create_file(path: str, *, durable: bool = True) -> Iterator[IO[bytes]]:
    """Writes a file whole or not at all."""
    try:
        with _create_remote(path) if is_url(path) else _create_local(path, durable) as stream:
            yield stream
    except OSError as error:
        raise DataError(f"cannot write {path}: {error.strerror or error}") from None


@contextmanager
def _create_remote(path: str) -> Iterator[IO[bytes]]:
    store = store_for(path)
    with tempfile.TemporaryFile() as stream:
        yield stream
        stream.seek(0)
        store.put(path, stream)


@contextmanager
def _create_local(path: str, durable: bool) -> Iterator[IO[bytes]]:
    """Writes under a temporary name, and renames the file once it is whole."""
    if is_in_open_store(path):
        raise DataError(f"cannot write {path}: it is part of a store that is open")
    if Path(path).exists() and not Path(path).is_file():  # A pipe or a device.
        with Path(path).open("wb") as stream:
            yield stream
        return
    folder = Path(folder_of(path))
    folder.mkdir(parents=True, exist_ok=True)
    if durable:  # Other files go into temporary folders, which are removed whole.
        _remove_leftovers_once(folder)
    with temporary(folder, Path.touch) as partial:
        with partial.open("wb") as stream:
            yield stream
            stream.flush()
            if durable:
                os.fsync(stream.fileno())
        partial.replace(identity(path))


# Clean each folder only once, since a streaming job writes file after file into one.
_remove_leftovers_once = lru_cache(maxsize=64)(remove_leftovers)


def remove_folder(folder: str) -> None:
    """Removes a folder of our own, if it can. It may not exist."""
    if is_url(folder):
        store = store_for(folder)
        with suppress(OSError):
            store.delete([found.path for found in store.list(f"{folder}/")])
    else:
        shutil.rmtree(folder, ignore_errors=True)


def remove_files(paths: list[str]) -> None:
    """Removes files of our own from one folder, if it can."""
    with suppress(OSError):
        if paths and is_url(paths[0]):
            store_for(paths[0]).delete(paths)
        else:
            for path in paths:
                Path(path).unlink(missing_ok=True)


@contextmanager
def temporary_folder(parent: str | None) -> Iterator[str]:
    """Yields a new folder in `parent`, which may be a URL, or else in the system's TMPDIR."""
    with ExitStack() as stack:
        if parent and is_url(parent):
            folder = f"{parent.rstrip('/')}/_beamsketch-{uuid.uuid4().hex}"
            stack.callback(remove_folder, folder)
        else:
            try:
                above = Path(absolute(parent or tempfile.gettempdir()))
                above.mkdir(parents=True, exist_ok=True)
                remove_leftovers(above)
                folder = str(stack.enter_context(temporary(above, _make_private_folder)))
            except OSError as error:
                raise DataError(f"cannot write in {parent or 'TMPDIR'}: {error.strerror}") from None
        yield folder


def _make_private_folder(path: Path) -> None:
    path.mkdir(mode=0o700)


@contextmanager
def staged(path: str) -> Iterator[str]:
    """Yields a temporary path near `path`, and moves it to `path` if the block succeeds."""
    with temporary_folder(folder_of(path)) as folder:
        partial = f"{folder}/sink/output"
        try:
            with create_file(partial, durable=False):
                pass  # Fail now if the folder cannot be written to, before the job reads anything.
        except DataError as error:
            raise DataError(str(error).replace(partial, path)) from None
        yield partial
        if is_url(path):
            store_for(path).copy(partial, path)
        else:
            Path(partial).replace(identity(path))


def check_outputs(outputs: Iterable[str | None], store: str | None = None) -> dict[str, str]:
    """Refuses to write over a folder or a store, or to write one file twice.

    Returns each output under its `identity`.
    """
    taken: dict[str, str] = {}
    for output in filter(None, outputs):
        if identity(output) in taken:
            raise _overwritten(output, "another output")
        if not is_url(output) and Path(output).is_dir() and not output.endswith(("/", os.sep)):
            raise UsageError(f"{output} is a folder; name a file in it")
        if output != store and _is_database(Path(output).expanduser()):
            raise UsageError(f"{output} is a store, and would be overwritten; --store adds to one")
        if _is_side_file(output, store):
            raise UsageError(f"{output} is part of a store, and would be overwritten; name another")
        taken[identity(output)] = output
    return taken


def check_are_not_inputs(outputs: Mapping[str, str], inputs: Iterable[Found]) -> None:
    """Raises a `UsageError` if an input is among `outputs`, as `check_outputs` returns them."""
    if not outputs:
        return
    for found in inputs:
        if output := outputs.get(identity(found.path)):
            raise _overwritten(output, "an input")


def _overwritten(output: str, role: str) -> UsageError:
    return UsageError(f"{output} is also {role}, and would be overwritten; name another file")


def _is_side_file(path: str, store: str | None) -> bool:
    """Tells whether SQLite keeps this name for the job's store, or for any database."""
    name = identity(path)
    databases = [name.removesuffix(suffix) for suffix in SIDE_FILES if name.endswith(suffix)]
    return any(_is_database(Path(one)) or (store and one == identity(store)) for one in databases)


def _is_database(path: Path) -> bool:
    with suppress(OSError):
        if path.is_file():
            with open_local(path) as stream:
                return stream.read(len(STORE_MAGIC)) == STORE_MAGIC
    return False


def is_same_file(path: str, other: str) -> bool:
    """Tells whether two local paths name one file, even through a hard link."""
    try:
        return Path(absolute(path)).samefile(absolute(other))
    except OSError:
        return False
