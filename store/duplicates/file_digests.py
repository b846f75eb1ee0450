"""Digests of a file and of its prefixes, by which it is recognized after it has grown."""

import hashlib
import zlib
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from typing import IO, NamedTuple

from beamsketch.readers.formats.text import count_lines

_OPENING_BYTES = 1024
_BLOCK_BYTES = 2**22

Content = AbstractContextManager[IO[bytes]]


class Whole(NamedTuple):
    """The digest of all of a file's content."""

    sha256: str
    length: int
    opening: int | None  # A checksum of the first bytes, which few unrelated files share.


class Prefix(NamedTuple):
    """The digest of a file's first `length` bytes, and where those end among its lines."""

    sha256: str
    length: int
    lines: int  # This includes a last line that has no line break.
    next_line: int  # The offset of the first line after these, or else of the end.
    cuts_a_line: bool  # Whether its last line has more text after it.


def _blocks(stream: IO[bytes], most: int) -> Iterator[bytes]:
    while most > 0 and (block := stream.read(min(_BLOCK_BYTES, most))):
        most -= len(block)
        yield block


def digest_whole(content: Content, most: int) -> Whole:
    """Digests a file's content. It reads at most `most` bytes, since the file may be growing."""
    digest, length, opening = hashlib.sha256(), 0, b""
    with content as stream:
        for block in _blocks(stream, most):
            digest.update(block)
            length += len(block)
            opening += block[: _OPENING_BYTES - len(opening)]
    is_long = len(opening) == _OPENING_BYTES
    return Whole(digest.hexdigest(), length, zlib.crc32(opening) if is_long else None)


def digest_prefixes(content: Content, lengths: Iterable[int], total: int) -> dict[int, Prefix]:
    """Digests the prefix of each length in one pass. A length over `total` is left out."""
    waiting = sorted((length for length in set(lengths) if 0 < length <= total), reverse=True)
    digest, offset, lines, found = hashlib.sha256(), 0, 0, {}
    with content as stream:
        while waiting and (block := stream.read(min(_BLOCK_BYTES, total - offset))):
            block += stream.readline(total - offset - len(block))  # So no line spans two blocks.
            done = 0
            while waiting and (cut := waiting[-1] - offset) <= len(block):
                digest.update(block[done:cut])
                lines, done = lines + count_lines(block[done:cut]), cut
                found[waiting.pop()] = _prefix(digest.hexdigest(), block, offset, cut, lines)
            digest.update(block[done:])
            offset, lines = offset + len(block), lines + count_lines(block[done:])
    return found


def _prefix(sha256: str, block: bytes, offset: int, cut: int, ended_lines: int) -> Prefix:
    """Describes the prefix that ends `cut` bytes into a block, which starts at `offset`."""
    if block[cut - 1 : cut] == b"\n":
        return Prefix(sha256, offset + cut, ended_lines, offset + cut, cuts_a_line=False)
    line_end = block.find(b"\n", cut)
    next_line = len(block) if line_end < 0 else line_end + 1
    cuts_a_line = bool(block[cut:next_line].strip(b"\r\n"))
    return Prefix(sha256, offset + cut, ended_lines + 1, offset + next_line, cuts_a_line)
