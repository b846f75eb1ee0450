"""Functions on the text of paths and URLs."""

import os
import re
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

STORE_MAGIC = b"SQLite format 3\0"

_HIDDEN_NAME = re.compile(
    r"[._].*|~\$.*|.*\.crc|.*-(wal|shm)|.*_\$folder\$|Thumbs\.db|desktop\.ini"
    r"|beam-temp-.*-[0-9a-f]{32}|\+tmp",  # Where Beam's sinks and Kafka Connect write at first.
    re.DOTALL,
)
_NULL_FOLDERS = ("__HIVE_DEFAULT_PARTITION__", "NULL", "")  # As Hive, DuckDB and others write one.


class Found(NamedTuple):
    """A file that a listing has found."""

    path: str
    size: int | None  # None for a stream, which can be read only once.
    relative_path: str | None = None  # If the user named it from the working folder.
    version: str | None = None  # The ETag or the generation of an object in S3 or GCS.

    @property
    def name(self) -> str:
        """Returns the name to show in messages."""
        return self.relative_path or self.path


def is_url(path: str) -> bool:
    return re.match(r"[a-zA-Z][a-zA-Z0-9+.-]+://", path) is not None


def absolute(path: str) -> str:
    return path if is_url(path) else str(Path(path).expanduser().absolute())


def identity(path: str) -> str:
    """Returns a canonical path, which is the same for every name of one file."""
    return path if is_url(path) else os.path.realpath(Path(path).expanduser())


def with_slashes(path: str) -> str:
    """Replaces Windows' backslashes, so that a path can be split like a URL."""
    return path if is_url(path) else path.replace(os.sep, "/")


def from_uri(location: str) -> str:
    """Turns a location as Hadoop writes it, such as `file:/a` or `s3a://b/c`, into one of ours."""
    path = re.sub(r"^s3[an]://", "s3://", location)
    return re.sub(r"^file:(//(localhost)?)?(/(?=[A-Za-z]:))?", "", path)


def folder_of(path: str) -> str:
    """Returns the folder that holds a file, or that holds what a link points to."""
    return with_slashes(identity(path)).rpartition("/")[0] or "/"


def is_hidden(relative: str) -> bool:
    """Tells whether a path is hidden, temporary or a marker, or is inside such a folder.

    A `_name=value` folder is a partition, and is not hidden.
    """
    *folders, name = relative.split("/")
    hidden = [folder for folder in folders if not re.match(r"_\w+=", folder)]
    return any(_HIDDEN_NAME.fullmatch(part) for part in (*hidden, name))


def partition_of(path: str) -> dict[str, str | None]:
    """Returns the values that a path's folders give to fields, as in `day=1/`."""
    folders = (part.partition("=") for part in with_slashes(path).split("/")[:-1])
    return {
        unquote(name): None if value in _NULL_FOLDERS else unquote(value)
        for name, equals, value in folders
        if name and equals
    }
