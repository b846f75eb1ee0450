"""Opens a file's content, through any compression and archives."""

import bz2
import io
import lzma
import re
import shutil
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import IO, Any, NamedTuple

import pyarrow as pa
from isal import igzip, isal_zlib

from beamsketch.rows.errors import DataError, JobError

from .paths import is_url, partition_of
from .storage import open_file
from .table_facts import TableFacts

SAMPLE_BYTES = 2**18

DECOMPRESSORS: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": igzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\0": lzma.open,
    # Use Arrow's reader, since `zstandard`'s takes a truncated stream for a whole one.
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": lambda stream: io.BufferedReader(
        pa.CompressedInputStream(stream, "zstd")
    ),
    rb"\x04\x22\x4d\x18": lambda stream: io.BufferedReader(pa.CompressedInputStream(stream, "lz4")),
}
_PARQUET_MAGIC = b"PAR1"  # Parquet is read from its footer, and needs no sample of its top.
_UNREADABLE: tuple[Any, ...] = (  # Not `type[Exception]`, as isal's stubs mistype its error.
    OSError,
    EOFError,
    zlib.error,
    isal_zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    tarfile.TarError,
    pa.ArrowException,
    UnicodeError,
)


class TarMember(NamedTuple):
    offset: int
    size: int


@dataclass(frozen=True)
class File:
    """A file, or one member of an archive."""

    path: str
    name: str  # For messages.
    size: int  # As stored.
    member: int | None = None  # The index of the member, if the file is a zip archive.
    layers: tuple[bytes | TarMember, ...] = ()  # Outermost first. Bytes name a compression.
    # Whether it is a temporary copy of a stream, whose path means nothing after this run.
    is_copy: bool = False
    # Whether it belongs to the first of two inputs that `diff` compares.
    is_subtracted: bool = False
    most_bytes: int | None = None  # The most that it may take once decompressed.
    table: TableFacts | None = field(default=None, compare=False)
    version: str | None = None  # As it was listed. Reading any other version is an error.

    @property
    def is_raw(self) -> bool:
        """Tells whether the stored bytes are the content, with no compression or archive."""
        return self.member is None and not self.layers

    @property
    def is_in_an_archive(self) -> bool:
        return self.member is not None or any(isinstance(one, TarMember) for one in self.layers)

    @property
    def folder_fields(self) -> Mapping[str, object]:
        """Returns the values that all of its rows have, from its `name=value` folders."""
        if self.table is not None:
            return self.table.partition
        return partition_of(self.path) | partition_of(self.name)

    @property
    def suffix(self) -> str:
        name = re.sub(r"(\.(gz|gzip|bz2|xz|zst|zstd|lz4|\d+))+$", "", self.name.lower())
        return name.rpartition(".")[2] if "." in name else ""

    @contextmanager
    def errors(self, *more: type[Exception]) -> Iterator[None]:
        """Names this file in whatever goes wrong while it is read."""
        try:
            yield
        except JobError:
            raise
        except (*_UNREADABLE, *more) as error:
            cause = getattr(error, "strerror", None) or " ".join(str(error).split())
            is_out_of_reach = isinstance(
                error, PermissionError | FileNotFoundError | ConnectionError
            )
            state = "" if is_out_of_reach else ", which is damaged or cut short"
            raise DataError(f"cannot read {self.name}{state}: {cause or 'it ends early'}") from None

    @contextmanager
    def open(self, on_read: Callable[[int], None] | None = None) -> Iterator[IO[bytes]]:
        """Opens the decompressed content.

        `on_read` is given the size of each read of stored bytes.
        """
        with ExitStack() as stack, self.errors(NotImplementedError):
            stream: Any = stack.enter_context(open_file(self.path, version=self.version))
            if on_read is not None:
                stream = io.BufferedReader(_Metered(stream, on_read))
            if self.member is not None:
                archive = stack.enter_context(zipfile.ZipFile(stream))
                stream = stack.enter_context(archive.open(archive.infolist()[self.member]))
            for depth, layer in enumerate(self.layers):
                if isinstance(layer, bytes):
                    stream = stack.enter_context(DECOMPRESSORS[layer](stream))
                    continue
                if depth == 0:
                    stream.seek(layer.offset)
                else:
                    skip(stream, layer.offset)
                stream = io.BufferedReader(_Slice(stream, layer.size))
            if self.most_bytes is not None and not self.is_raw:
                stream = io.BufferedReader(_Limited(stream, self, self.most_bytes))
            yield stream

    def too_large_error(self) -> DataError:
        return DataError(
            f"{self.name} swells to over {(self.most_bytes or 0) >> 20:,} MiB, which is the limit "
            "for saved sketches of its size; if it is genuine, decompress it first"
        )

    @contextmanager
    def open_seekable(self) -> Iterator[IO[bytes]]:
        """Opens the content for random access, through a temporary copy if it is not raw."""
        if self.is_raw:
            with (
                self.errors(),
                open_file(self.path, reads_ahead=False, version=self.version) as stream,
            ):
                yield stream
            return
        with self.open() as stream, tempfile.TemporaryFile() as copy:
            shutil.copyfileobj(stream, copy)
            copy.seek(0)
            yield copy

    def sample(self, size: int = SAMPLE_BYTES) -> bytes:
        if self.is_raw and is_url(self.path) and self.size > size:
            with self.open_seekable() as stream:
                if stream.read(len(_PARQUET_MAGIC)) == _PARQUET_MAGIC:
                    return _PARQUET_MAGIC
        with self.open() as stream:
            return stream.read(size)


class _Metered(io.RawIOBase):
    """A stream that reports how many bytes are read from it."""

    def __init__(self, stream: Any, on_read: Callable[[int], None]) -> None:
        self._stream, self._on_read = stream, on_read

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._stream.seek(offset, whence)
        return int(self._stream.tell())

    def readinto(self, buffer: Any) -> int:
        size = int(self._stream.readinto(buffer))
        self._on_read(size)
        return size


class _Slice(io.RawIOBase):
    """The next `size` bytes of a stream."""

    def __init__(self, stream: IO[bytes], size: int) -> None:
        self._stream, self._left = stream, size

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._stream.read(min(len(buffer), self._left))
        if self._left and len(buffer) and not data:
            raise EOFError
        buffer[: len(data)], self._left = data, self._left - len(data)
        return len(data)


class _Limited(io.RawIOBase):
    """A stream that raises an error once it has given more than a limit of bytes."""

    def __init__(self, stream: IO[bytes], file: File, most: int) -> None:
        self._stream, self._file, self._most, self._read = stream, file, most, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._stream.read(len(buffer))
        self._read += len(data)
        if self._read > self._most:
            raise self._file.too_large_error()
        buffer[: len(data)] = data
        return len(data)


def skip(stream: IO[bytes], size: int) -> None:
    """Moves on in a stream that may not be able to seek."""
    while size > 0 and (data := stream.read(min(size, 2**22))):
        size -= len(data)
