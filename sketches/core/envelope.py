"""The frame round every stored sketch: a magic number and a version before, a checksum after."""

import zlib

from .errors import FormatError
from .wire import Reader, Writer, damaged

MAGIC = b"BSKT"
FORMAT_VERSION = 1
START = len(MAGIC) + 1  # The offset of what the frame holds, which begins with the sketch's kind.
TYPES_AT = START + 1  # The offset of the byte of item types, which follows the kind.
CHECKSUM_BYTES = 4


def begin() -> Writer:
    """Returns a writer that holds the start of the frame."""
    return Writer(MAGIC + bytes([FORMAT_VERSION]))


def seal(writer: Writer) -> bytes:
    """Ends the frame with its checksum, and returns all the bytes."""
    writer.extend(zlib.crc32(writer).to_bytes(CHECKSUM_BYTES, "little"))
    return bytes(writer)


def unseal(data: bytes | bytearray | memoryview, start: int = START) -> Reader:
    """Checks the frame, and returns a reader of what is inside, from the offset `start`."""
    view = memoryview(data)
    if view[:4] != MAGIC:
        raise FormatError(
            f"not a beamsketch sketch: it starts with {bytes(view[:4])!r}, not with {MAGIC!r}"
        )
    if len(view) < START + CHECKSUM_BYTES:
        raise damaged(f"it is cut short at {len(view)} bytes")
    if view[4] != FORMAT_VERSION:
        raise FormatError(
            f"the sketch has format version {view[4]}, and this release reads version "
            f"{FORMAT_VERSION}: it is damaged, or needs a newer beamsketch"
        )
    if zlib.crc32(view[:-CHECKSUM_BYTES]) != int.from_bytes(view[-CHECKSUM_BYTES:], "little"):
        raise damaged("its checksum does not match, so bytes are missing or changed")
    return Reader(view[start:-CHECKSUM_BYTES])
