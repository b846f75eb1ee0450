"""URLs of any other scheme that Beam has a file system for, such as azfs:// and hdfs://."""

import glob
import shutil
import uuid
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import IO

from apache_beam.io.filesystems import FileSystems

from beamsketch.rows.errors import UsageError

from .object_store import ObjectStore
from .paths import Found


class BeamFileSystems(ObjectStore):
    def __init__(self, url: str) -> None:
        try:
            FileSystems.get_filesystem(url)
        except ValueError:
            raise UsageError(
                f"Beam has no file system for {url}; azfs:// needs apache-beam[azure]"
            ) from None

    def list(self, prefix: str) -> Iterator[Found]:
        (result,) = FileSystems.match([glob.escape(prefix) + "**"])
        return (Found(match.path, match.size_in_bytes) for match in result.metadata_list)

    def find(self, url: str) -> Found | None:
        """Finds a file.

        Some file systems take a folder for a file, so one with contents is skipped.
        """
        with suppress(OSError):
            if next(self.list(f"{url}/"), None):
                return None
        return (
            Found(url, FileSystems.get_filesystem(url).size(url))
            if FileSystems.exists(url)
            else None
        )

    def version(self, url: str) -> object:
        return FileSystems.get_filesystem(url).size(url), FileSystems.checksum(url)

    def open(self, url: str, reads_ahead: bool, version: str | None = None) -> IO[bytes]:
        stream: IO[bytes] = FileSystems.open(url, compression_type="uncompressed")
        return stream

    def put(self, url: str, content: IO[bytes]) -> None:
        partial = f"{url.rpartition('/')[0]}/.beamsketch-{uuid.uuid4().hex[:12]}.partial"
        with FileSystems.create(partial, compression_type="uncompressed") as stream:
            shutil.copyfileobj(content, stream)
        FileSystems.rename([partial], [url])

    def copy(self, source: str, target: str) -> None:
        with self.open(source, True) as content:
            self.put(target, content)

    def delete(self, urls: Sequence[str]) -> None:
        FileSystems.delete(list(urls))
