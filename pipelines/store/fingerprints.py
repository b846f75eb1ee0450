"""Digests of a file's first so many bytes, by which it is known again after it has grown."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass

from ..sources.files import File
from ..sources.text import BLOCK_BYTES, count_lines

LEAST_BYTES = 4096  # Two files could share a shorter start by chance.
CHECKPOINTS = frozenset(LEAST_BYTES << power for power in range(51))


@dataclass
class Fingerprint:
    sha256: str
    length: int
    lines: int
    ends_line: bool
    following: bytes = b""  # The next two bytes.

    @property
    def next_line(self) -> tuple[int, int] | None:
        """The offset of the next line and the lines before it, or None if this ends inside one."""
        if self.ends_line:
            return self.length, self.lines
        if self.following.startswith((b"\n", b"\r\n")):
            return self.length + self.following.index(b"\n") + 1, self.lines + 1
        return None


def fingerprints(file: File, lengths: Iterable[int]) -> list[Fingerprint]:
    """One at each checkpoint and each of `lengths` in the content, and last that of all of it."""
    end = file.size if file.is_plain else 2**63
    stops = sorted({stop for stop in (*lengths, *CHECKPOINTS) if stop < end} | {end}, reverse=True)
    digest, length, lines, ends_line = hashlib.sha256(), 0, 0, False
    found: list[Fingerprint] = []
    with file.open() as stream:
        while stops and (block := stream.read(min(BLOCK_BYTES, stops[-1] - length))):
            for recent in found[-2:]:
                recent.following = (recent.following + block[:2])[:2]
            digest.update(block)
            length, lines = length + len(block), lines + count_lines(block)
            ends_line = block.endswith(b"\n")
            if length == stops[-1]:
                found.append(Fingerprint(digest.hexdigest(), stops.pop(), lines, ends_line))
    if not found or found[-1].length < length:
        found.append(Fingerprint(digest.hexdigest(), length, lines, ends_line))
    return found
