"""The interface of a storage service whose files have URLs. Any failure raises an `OSError`."""

import io
import os
import sys
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import IO, Any, NamedTuple

from beamsketch.rows.errors import DataError

from .paths import Found

_LEAST_READ_AHEAD, _MOST_READ_AHEAD = 2**18, 2**24

# Our own Beam options, by which a user agrees to pay for reads, and the variables that set them.
PAYER_OPTIONS = {
    "s3_request_payer": "AWS_REQUEST_PAYER",
    "gcs_user_project": "GOOGLE_CLOUD_QUOTA_PROJECT",
}

_given_options: dict[str, Any] = {}


def use_beam_options(options: dict[str, Any]) -> None:
    """Makes Beam options such as --s3_endpoint_url apply to our own clients too."""
    _given_options.clear()
    _given_options.update(options)


def beam_option(name: str) -> Any:
    """Returns a Beam option as the launcher was given it, or as a worker got it."""
    provider = sys.modules.get("apache_beam.options.value_provider")
    on_worker = getattr(getattr(provider, "RuntimeValueProvider", None), "runtime_options", None)
    return _given_options.get(name) or (on_worker or {}).get(name)


def payer_option(name: str) -> str | None:
    """Returns one of `PAYER_OPTIONS`, from Beam's options or else from the environment."""
    return beam_option(name) or os.environ.get(PAYER_OPTIONS[name]) or None


def object_changed(url: str) -> DataError:
    return DataError(f"{url} was overwritten while it was read; run again")


def bucket_and_key(url: str) -> tuple[str, str]:
    bucket, _, key = url.partition("://")[2].partition("/")
    return bucket, key


class ObjectStore(ABC):
    @abstractmethod
    def list(self, prefix: str) -> Iterator[Found]:
        """Yields every file whose URL starts with a prefix, at any depth."""

    @abstractmethod
    def find(self, url: str) -> Found | None: ...

    @abstractmethod
    def version(self, url: str) -> object:
        """Returns a value that changes whenever the file does."""

    @abstractmethod
    def open(self, url: str, reads_ahead: bool, version: str | None = None) -> IO[bytes]:
        """Opens a file. `version` is the one that `list` or `find` gave, if they gave any."""

    @abstractmethod
    def put(self, url: str, content: IO[bytes]) -> None:
        """Uploads a file, which appears whole or not at all."""

    @abstractmethod
    def copy(self, source: str, target: str) -> None: ...

    @abstractmethod
    def delete(self, urls: Sequence[str]) -> None: ...


class Download(NamedTuple):
    data: bytes
    version: str | None  # None if the response did not say.


class RangeStore(ObjectStore):
    """An object store that serves any range of a file's bytes in one request."""

    @abstractmethod
    def read_range(self, url: str, start: int, end: int, version: str | None) -> Download:
        """Downloads a range, or less where the file ends sooner. Resumes a broken response.

        Raises `object_changed` if the server says that the file is no longer at `version`.
        """

    def version(self, url: str) -> str | None:
        return self.get(url).version

    def get(self, url: str) -> Found:
        """Finds a file that must exist."""
        found = self.find(url)
        if found is None:
            raise FileNotFoundError(f"{url} is not there")
        return found

    def open(self, url: str, reads_ahead: bool, version: str | None = None) -> IO[bytes]:
        reader: Any = _RangeReader(self, url, reads_ahead, version)
        stream: IO[bytes] = io.BufferedReader(reader) if reads_ahead else reader
        return stream


class _RangeReader(io.RawIOBase):
    """Reads one version of a file. If it reads ahead, each fetch is twice as large as the last.

    The readers of `pyarrow.fs` cannot do its job: they take no ETag or generation to hold to, so
    two workers could read two versions.
    """

    def __init__(self, store: RangeStore, url: str, reads_ahead: bool, version: str | None) -> None:
        self._store, self._url, self._reads_ahead = store, url, reads_ahead
        self._version = version
        self._position = 0
        self._held, self._held_start = memoryview(b""), 0
        self._size: int | None = None

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence == io.SEEK_END and self._size is None:
            found = self._store.get(self._url)
            self._check_version(found.version)
            self._size = found.size
        origin = {io.SEEK_SET: 0, io.SEEK_CUR: self._position, io.SEEK_END: self._size or 0}[whence]
        self._position = max(0, origin + offset)
        return self._position

    def readinto(self, buffer: Any) -> int:
        at = self._position - self._held_start
        is_held = 0 <= at < len(self._held) and self._reads_ahead
        if not is_held:
            if not len(buffer) or (self._size is not None and self._position >= self._size):
                return 0
            self._fetch(len(buffer), goes_on=at == len(self._held))
            at = 0
        size = min(len(buffer), len(self._held) - at)
        buffer[:size] = self._held[at : at + size]
        self._position += size
        return size

    def _fetch(self, size: int, *, goes_on: bool) -> None:
        if self._reads_ahead:
            doubled = min(2 * len(self._held), _MOST_READ_AHEAD) if goes_on else 0
            size = max(size, doubled, _LEAST_READ_AHEAD)
        end = self._position + size
        data, version = self._store.read_range(self._url, self._position, end, self._version)
        # A server that does not name the version may have ignored the condition too.
        self._check_version(version or self._store.version(self._url))
        self._held, self._held_start = memoryview(data), self._position
        if 0 < len(data) < size:
            self._size = self._position + len(data)

    def _check_version(self, version: str | None) -> None:
        self._version = self._version or version
        if version != self._version:
            raise object_changed(self._url)
