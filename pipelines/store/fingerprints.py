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
    lines: int  # Counting one that is not ended.
    next_line: int | None  # The offset of the first line after these, if there is one.
    following: bytes = b""  # The next byte.

    @property
    def cuts_a_line(self) -> bool:
        return self.next_line != self.length and self.following not in b"\r\n"


def fingerprints(file: File, lengths: Iterable[int]) -> list[Fingerprint]:
    """One at each checkpoint and each of `lengths` in the content, and last that of all of it."""
    end = file.size if file.is_plain else 2**63
    stops = sorted({stop for stop in (*lengths, *CHECKPOINTS) if stop < end} | {end}, reverse=True)
    digest, length, lines, ends_line = hashlib.sha256(), 0, 0, True
    found: list[Fingerprint] = []
    waiting: list[Fingerprint] = []  # For the end of their last line.

    def take() -> None:
        next_line = length if ends_line else None
        found.append(Fingerprint(digest.hexdigest(), length, lines + (not ends_line), next_line))
        waiting.extend(found[-1:] * (not ends_line))

    with file.open() as stream:
        while stops and (block := stream.read(min(BLOCK_BYTES, stops[-1] - length))):
            if found and found[-1].length == length:
                found[-1].following = block[:1]
            while waiting and b"\n" in block:
                waiting.pop().next_line = length + block.index(b"\n") + 1
            digest.update(block)
            length, lines = length + len(block), lines + count_lines(block)
            ends_line = block.endswith(b"\n")
            if length == stops[-1]:
                stops.pop()
                take()
    if not found or found[-1].length < length:
        take()
    return found
