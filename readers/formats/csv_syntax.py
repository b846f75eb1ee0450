"""Where the records of a CSV file begin and end, which quoted newlines make hard to see."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np

# Not `re`, which in Python 3.11.2 gets possessive repeats wrong and would lose rows.
import regex as re

_QUOTED = rb'"[^"]*+(?:""[^"]*+)*+"'
_MOST_ROWS_IN_A_CELL = 3
_NEVER = rb"(?!)"
_END = rb"(?:\r\n|\n|\r)"


class Syntax:
    """Regular expressions for one delimiter and number of cells.

    A quote inside an unquoted cell is an ordinary character. The "strict" patterns allow no such
    quote.
    """

    def __init__(
        self, delimiter: bytes, width: int, has_quotes: bool = True, short_rows: bool = False
    ) -> None:
        self.delimiter, self.width = delimiter, width
        self.has_quotes, self.short_rows = has_quotes, short_rows
        mark = re.escape(delimiter)
        bare = rb"[^%b\r\n]*+" % mark
        cell = rb'(?:%b|(?!")%b)' % (_QUOTED, bare) if has_quotes else bare
        strict = rb'(?:%b|[^"%b\r\n]*+)' % (_QUOTED, mark) if has_quotes else bare
        self.cell = re.compile(rb"(%b)(?:%b|%b)" % (cell, mark, _END))
        self._loose_cell = re.compile(rb"(?:(%b)|(%b))(?:%b|%b)" % (_QUOTED, bare, mark, _END))
        self.record = re.compile(rb"%b(?:%b%b)*+%b" % (cell, mark, cell, _END))
        opened = rb"(?:%b%b)*+%b\Z" % (cell, mark, _QUOTED[:-1] if has_quotes else _NEVER)
        self.open_record = re.compile(opened)
        good_record, strict_record = (
            rb"%b(?:%b%b){%d}%b" % (one, mark, one, width - 1, _END) for one in (cell, strict)
        )
        self.strict_record = re.compile(strict_record)
        self.good_run, self._strict_run = (
            re.compile(rb"(?:%b|%b)*+" % (_END, one)) for one in (good_record, strict_record)
        )
        # These two are for text that starts inside a quoted cell.
        self.rest_of_record = re.compile(rb"%b(?:%b%b)*+%b" % (_QUOTED[1:], mark, cell, _END))
        self.stays_open = re.compile(rb'%b(?:\Z|"%b%b)' % (_QUOTED[1:-1], mark, opened))
        self._beside_quote = np.zeros(256, np.bool_)
        self._beside_quote[list(b'"\r\n' + delimiter)] = True

    def cells(self, record: bytes) -> list[bytes]:
        cells: list[bytes] = self.cell.findall(record)
        if not self.has_quotes:
            return cells
        return [cell[1:-1].replace(b'""', b'"') if cell[:1] == b'"' else cell for cell in cells]

    def cells_with_stray_quotes(self, line: bytes) -> list[bytes] | None:
        """Returns a line's cells if they make a row once its stray quotes are taken literally."""
        loose = [
            quoted[1:-1].replace(b'""', b'"') if quoted else bare
            for quoted, bare in self._loose_cell.findall(line)
        ]
        unquoted = line.rstrip(b"\r\n").split(self.delimiter)
        if b"\r" in line.rstrip(b"\r\n"):
            return None
        if len(unquoted) == self.width != len(loose):
            return unquoted
        return loose if self.allows(len(loose)) else None

    def format_row(self, cells: list[bytes]) -> bytes:
        """Returns a record of the full width, with no line end."""
        if self.has_quotes:
            cells = [b'"%b"' % cell.replace(b'"', b'""') for cell in cells]
        return self.delimiter.join(cells) + self.delimiter * (self.width - len(cells))

    def allows(self, cells: int) -> bool:
        return cells == self.width or (self.short_rows and cells < self.width)

    def starts_with_row(self, data: bytes) -> bool:
        record = self.record.match(data)
        return record is not None and self.allows(len(self.cells(record[0])))

    def records(self, data: bytes) -> Iterator[re.Match[bytes]]:
        """Yields the records of data that is known to be well formed, but for blank lines."""
        return (m for m in self.record.finditer(data) if m[0].strip(b"\r\n"))

    def padded(self, records: bytes) -> bytes:
        """Pads the short rows among strict records, unless they may be blank or comments."""
        data = np.frombuffer(records, np.uint8)
        ends, marks = np.flatnonzero(data == ord("\n")), np.flatnonzero(data == self.delimiter[0])
        if self.has_quotes:
            quotes = np.flatnonzero(data == ord('"'))
            ends, marks = (at[np.searchsorted(quotes, at) % 2 == 0] for at in (ends, marks))
        if not len(ends):
            return records
        lacking = self.width - 1 - np.diff(np.searchsorted(marks, ends), prepend=0)
        starts = np.concatenate(([0], ends[:-1] + 1))
        starts += data[starts] == ord('"')
        may_be_no_row = np.isin(data[starts], list(b'# \t\r\n"' + self.delimiter))
        lacking[may_be_no_row | (lacking < 0)] = 0
        ends -= data[ends - 1] == ord("\r")
        return np.insert(data, np.repeat(ends, lacking), self.delimiter[0]).tobytes()

    def strict_length(self, block: bytes) -> int | None:
        """Returns the length of a block's whole records, or None if some quote is out of place."""
        if not self.has_quotes or b'"' not in block:
            return len(block)
        data = np.frombuffer(block, np.uint8)
        quotes = np.flatnonzero(data == ord('"'))
        # The block ends in a line feed, which index -1 finds for a quote at its very start.
        before, after = data.take(quotes[::2] - 1), data.take(quotes[1::2] + 1)
        if not (self._beside_quote.take(before).all() and self._beside_quote.take(after).all()):
            return None
        if len(quotes) % 2 == 0:
            return len(block)
        feeds = np.flatnonzero(data[: quotes[-1]] == ord("\n"))
        outside = feeds[np.searchsorted(quotes, feeds) % 2 == 0]
        return int(outside[-1]) + 1 if len(outside) else 0

    def guess_start(self, window: bytes) -> int:
        """Guesses where the first record starts, in bytes that may begin inside a quoted cell."""
        inside = self.rest_of_record.match(window) if self.has_quotes and b'"' in window else None
        if not inside or self._run_end(window, inside.end()) <= self._run_end(window, 0):
            return 0
        # A quote that follows several whole rows is more likely stray than the end of a cell.
        follows_rows = window.count(b"\n", 0, inside.end()) > _MOST_ROWS_IN_A_CELL
        is_stray = follows_rows and match_end(self.good_run, window, 0) >= inside.end()
        return 0 if is_stray and self.width > 1 else inside.end()

    def _run_end(self, window: bytes, start: int) -> int:
        return match_end(self._strict_run, window, start)


def match_end(pattern: re.Pattern[bytes], data: bytes, start: int) -> int:
    match = pattern.match(data, start)
    return match.end() if match else start


syntax_for = lru_cache(maxsize=64)(Syntax)
