"""Stamps, by which a store recognizes an unchanged file without opening it."""

import time
from pathlib import Path

from beamsketch.readers.files.content import File
from beamsketch.readers.files.paths import is_url
from beamsketch.readers.files.storage import version_of

_SECOND = 10**9
# File times advance in ticks. A second change within one tick would leave the stamp as it was.
_FINE_TICK, _COARSE_TICK = _SECOND // 20, 2 * _SECOND


def stamp_of(file: File) -> str | None:
    """Returns text that changes whenever a file does, or None if that cannot be relied on.

    Take it before the file is read. It includes the size that the file was listed with, since
    bytes that came after the listing are not read.
    """
    if file.version is not None:  # From the listing, and every read is held to it.
        return repr((file.size, file.version))
    if file.is_copy or not (is_url(file.path) or _has_settled(Path(file.path))):
        return None
    version = version_of(file.path)
    return None if version is None else repr((file.size, *version))


def _has_settled(path: Path) -> bool:
    """Returns whether the file system's clock has ticked since a file last changed."""
    try:
        status = path.stat()
    except OSError:
        return False
    changed = max(status.st_mtime_ns, status.st_ctime_ns)
    tick = _FINE_TICK if status.st_mtime_ns % (_SECOND // 100) else _COARSE_TICK
    return time.time_ns() - changed > tick
