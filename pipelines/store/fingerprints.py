"""Digests of a file's first so many bytes, by which it is known again after it has grown."""

import hashlib
import zlib
from dataclasses import dataclass

from ..sources.base import Source
from ..sources.text import BLOCK_BYTES, TextSource, count_lines

LEAST_BYTES = 4096  # Two files could share a shorter start by chance.
_LEAST_PACKED_BYTES = 128  # And so they could a start that is this repetitive.


@dataclass
class Fingerprint:
    sha256: str
    length: int
    lines: int  # Counting one that is not ended.
    next_line: int | None  # The offset of the first line after these, if there is one.
    is_checkpoint: bool
    following: bytes = b""  # The next byte.

    @property
    def cuts_a_line(self) -> bool:
        return self.next_line != self.length and self.following not in b"\r\n"


def _checkpoints(source: Source) -> set[int]:
    """4 KiB past a text file's header, 8 KiB, and so on."""
    if not isinstance(source, TextSource):
        return set()
    top = source.text.start * (1 if source.can_resume else 4)  # In any encoding.
    return {top + (LEAST_BYTES << power) for power in range(50)}


def fingerprints(source: Source, known: dict[str, int]) -> list[Fingerprint]:
    """Those of the checkpoints, those that are `known` with their length, and last the whole's."""
    file, checkpoints = source.file, _checkpoints(source)
    end, first = file.size if file.is_plain else 2**63, min(checkpoints, default=0)
    stops = sorted({at for at in (*known.values(), *checkpoints) if at < end} | {end}, reverse=True)
    digest, length, lines, ends_line, head = hashlib.sha256(), 0, 0, True, b""
    found: list[Fingerprint] = []
    waiting: list[Fingerprint] = []  # For the end of their last line.

    def take() -> None:
        where = lines + (not ends_line), length if ends_line else None
        found.append(Fingerprint(digest.hexdigest(), length, *where, length in checkpoints))
        waiting.extend(found[-1:] * (not ends_line))

    with file.open() as stream:
        while stops and (block := stream.read(min(BLOCK_BYTES, stops[-1] - length))):
            if found and found[-1].length == length:
                found[-1].following = block[:1]
            while waiting and b"\n" in block:
                waiting.pop().next_line = length + block.index(b"\n") + 1
            digest.update(block)
            length, lines = length + len(block), lines + count_lines(block)
            ends_line, head = block.endswith(b"\n"), head + block if length <= first else b""
            if length == first and len(zlib.compress(head[-LEAST_BYTES:])) < _LEAST_PACKED_BYTES:
                checkpoints = set()
            if length == stops[-1]:
                stops.pop()
                if length in checkpoints or digest.hexdigest() in known:
                    take()
    if not found or found[-1].length < length:
        take()
    return found
