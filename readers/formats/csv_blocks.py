"""The blocks of one split of a table, with a look ahead for the end of a quoted cell."""

from collections import deque
from collections.abc import Iterator
from itertools import chain, count

from .csv_syntax import Syntax
from .text import MAX_LINE_BYTES


class BlockQueue:
    """Yields a split's blocks. Blocks past its end are read only to finish its last record."""

    def __init__(self, inside: Iterator[bytes], later: Iterator[bytes]) -> None:
        self._unread = chain(
            ((block, True) for block in inside), ((block, False) for block in later)
        )
        self._inside = inside
        # Each block, with whether it is inside the split.
        self._waiting = deque[tuple[bytes, bool]]()

    @property
    def unused_bytes(self) -> int:
        """Returns how many bytes have been read only to look ahead."""
        return sum(len(block) for block, _ in self._waiting)

    def __iter__(self) -> Iterator[bytes]:
        while not self._waiting or self._waiting[0][1]:
            block = self._waiting.popleft()[0] if self._waiting else next(self._inside, None)
            if block is None:
                return
            if block:
                yield block

    def put_back(self, *blocks: bytes) -> None:
        self._waiting.extendleft((block, True) for block in reversed(blocks))

    def complete(self, start: bytes, syntax: Syntax) -> bytes | None:
        """Returns the whole of a record whose start ends inside a quoted cell.

        Returns None, and takes nothing from the queue, unless the result is a good record.
        """
        parts, size = [start], len(start)
        for index in count():
            if size > MAX_LINE_BYTES or (block := self._peek(index)) is None:
                break
            if b'"' in block and (rest := syntax.rest_of_record.match(block)):
                end = block.index(b"\n", rest.end() - 1) + 1
                record = b"".join([*parts, block[:end]])
                if not syntax.starts_with_row(record):
                    break
                self._discard(index, end)
                return record
            if b'"' in block and not syntax.stays_open.match(block):
                break
            parts.append(block)
            size += len(block)
        return None

    def _peek(self, index: int) -> bytes | None:
        if index == len(self._waiting):
            if (entry := next(self._unread, None)) is None:
                return None
            self._waiting.append(entry)
        return self._waiting[index][0]

    def _discard(self, blocks: int, size: int) -> None:
        """Drops some whole blocks, and the first `size` bytes of the next."""
        for _ in range(blocks):
            self._waiting.popleft()
        block, is_inside = self._waiting[0]
        self._waiting[0] = block[size:], is_inside


def in_pieces(block: bytes, size: int) -> list[bytes]:
    """Cuts a block at line ends into pieces of at least `size` bytes, and a remainder."""
    pieces, start = [], 0
    while start < len(block):
        end = block.find(b"\n", start + size) + 1 or len(block)
        pieces.append(block[start:end])
        start = end
    return pieces
