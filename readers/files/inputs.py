"""Turns a job's inputs into `File`s. An input that can be read only once is copied first."""

import glob
import os
import re
import shutil
import sys
import uuid
from collections.abc import Collection, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO

from beamsketch.rows.errors import UsageError
from beamsketch.rows.parallel import parallel_map

from .content import File
from .finding import find_files
from .logged_table import Listing
from .paths import Found, is_url
from .storage import check_are_not_inputs, create_file, open_file
from .table_formats import live_files
from .unpacking import decompressed, is_tar

# Saved sketches may decompress to this many bytes, or this many times their size if that is more.
_LEAST_LIMIT, _MAX_EXPANSION = 2**27, 200


def as_file(found: Found, folder: str) -> File:
    """Returns a `File`. A stream is first copied into `folder`, where every worker can read it."""
    if found.size is not None:
        return File(found.path, found.name, found.size, version=found.version)
    if found.path == "-" and sys.stdin.isatty():
        raise UsageError("- means standard input, and nothing is piped into it")
    path = f"{folder}/input-{uuid.uuid4().hex}"
    with ExitStack() as stack:
        is_stdin = found.path == "-"
        stream: IO[bytes] = (
            sys.stdin.buffer if is_stdin else stack.enter_context(open_file(found.path))
        )
        copy = stack.enter_context(create_file(path, durable=False))
        size = 0
        while block := stream.read(2**20):
            copy.write(block)
            size += len(block)
    return File(path, "standard input" if is_stdin else found.name, size, is_copy=True)


def as_saved_file(found: Found, folder: str | None) -> File:
    """Returns a `File` of saved sketches, with a limit on its decompressed size.

    Sketches are read into memory and compress little, so a file that expands hugely is refused.
    """
    file = _as_data_file(found, folder)
    return replace(file, most_bytes=max(_LEAST_LIMIT, _MAX_EXPANSION * file.size))


@dataclass(frozen=True)
class Inputs:
    """Paths, folders and globs, in a form from which any worker can list the same files."""

    patterns: tuple[str, ...]
    working_folder: str
    copies: tuple[File, ...] = ()  # Copies of the streams, which only the launcher can read.
    is_subtracted: bool = False

    @classmethod
    def of(
        cls, patterns: Iterable[str], scratch: str | None, *, is_subtracted: bool = False
    ) -> "Inputs":
        """Builds the inputs without listing any folder.

        Streams are copied into `scratch`, and refused if that is None.
        """
        listable, streams = [], {}
        for pattern in patterns:
            if _is_listable(pattern):
                listable.append(pattern)
            else:
                streams[pattern] = find_files([pattern])[0]  # Raises if it does not exist.
        copies = tuple(_as_data_file(stream, scratch) for stream in streams.values())
        expanded = (os.path.expanduser(pattern) for pattern in listable)  # noqa: PTH111
        return cls(tuple(expanded), str(Path.cwd()), copies, is_subtracted)

    @property
    def are_plain_files(self) -> bool:
        """Tells whether each input is one local file, so that there is nothing to list."""
        paths = (os.path.join(self.working_folder, one) for one in self.patterns)  # noqa: PTH118
        return all(map(os.path.isfile, paths))

    def listing(
        self, scratch: str | None, outputs: Mapping[str, str], filtered: Collection[str] = ()
    ) -> Listing:
        """Lists the files to read. For a table that also keeps old files, it lists the live ones.

        Raises a `UsageError` if one of them is among `outputs`, which `check_outputs` returns.
        A table's files come with the ranges of the `filtered` fields.
        """
        found = find_files(self.patterns, self.working_folder, with_logs=True)
        check_are_not_inputs(outputs, found)
        patterns = [
            pattern if is_url(pattern) else str(Path(self.working_folder, pattern))
            for pattern in self.patterns
        ]
        live = live_files([_as_data_file(one, scratch) for one in found], patterns, filtered)
        files = [*live.files, *self.copies]
        if scratch is not None:
            files = parallel_map(lambda file: _decompressed_if_tar(file, scratch), files)
        if self.is_subtracted:
            files = [replace(one, is_subtracted=True) for one in files]
        return Listing(files, live.tables)


def _is_listable(pattern: str) -> bool:
    if is_url(pattern) or glob.has_magic(pattern):
        return True
    path = Path(pattern).expanduser()
    try:
        return pattern != "-" and (path.is_file() or path.is_dir())
    except OSError:  # Leave it to the listing, which reports the error.
        return True


def _as_data_file(found: Found, scratch: str | None) -> File:
    if found.size is None and scratch is None:
        raise UsageError(f"{found.name} can be read only once, and so not by a pipeline's workers")
    return as_file(found, scratch or "")


def _decompressed_if_tar(file: File, folder: str) -> File:
    """Decompresses a tar archive into `folder`, so that it is not done again for each member."""
    if not re.search(r"\.(tar\.\w+|tgz|tbz2?|txz|tzst)$", file.name.lower()):
        return file
    content, sample = decompressed(file)
    if content.is_raw or not is_tar(sample):
        return file
    path = f"{folder}/input-{uuid.uuid4().hex}"
    with create_file(path, durable=False) as copy, content.open() as stream:
        shutil.copyfileobj(stream, copy)
        size = copy.tell()
    return File(path, file.name, size, is_copy=True)
