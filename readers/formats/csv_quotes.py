"""Detects how a table quotes its cells: with quotes doubled, with backslashes, or not at all."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator

from .csv_syntax import syntax_for

_ESCAPED_CELL = re.compile(rb'"([^"\\]*(?:\\.[^"\\]*)*)("|\Z)', re.DOTALL)
_ESCAPE = re.compile(rb'\\(["\\])')
_MOST_ROWS_IN_A_CELL = 2


def with_doubled_quotes(blocks: Iterable[bytes]) -> Iterator[bytes]:
    r"""Rewrites the escapes \" and \\ inside quoted cells, as Spark writes them, to usual CSV."""
    opening = b""  # A quote, if the block starts inside a cell.

    def rewrite(cell: re.Match[bytes]) -> bytes:
        nonlocal opening
        opening = b"" if cell[2] else b'"'
        return b'"%b%b' % (_ESCAPE.sub(rb"\1", cell[1]).replace(b'"', b'""'), cell[2])

    for block in blocks:
        start = len(opening)
        yield _ESCAPED_CELL.sub(rewrite, opening + block)[start:]


def uses_backslashes(data: bytes, delimiter: bytes) -> bool:
    r"""Returns True if the quotes of some whole lines are in place only when \" is an escape."""
    syntax = syntax_for(delimiter, 1)
    if b'\\"' not in data or syntax.strict_length(data) is not None:
        return False
    return bool(syntax.strict_length(b"".join(with_doubled_quotes([data]))))


def quotes_are_literal(data: bytes, delimiter: bytes, is_whole: bool) -> bool:
    """Returns True if some rows have stray quotes, and no row needs its quotes to be a row.

    `data` is whole lines from the top of a file. A writer that quotes leaves no quote stray.
    """
    if b'"' not in data:
        return False
    rows = [line for line in data.splitlines() if line]
    counts = Counter(line.count(delimiter) for line in [r for r in rows if b'"' not in r] or rows)
    marks = max(counts, key=lambda marks: (counts[marks], marks))
    syntax = syntax_for(delimiter, marks + 1)
    stray = enclosed = escaped = end = 0
    while marks and (quote := data.find(b'"', end)) >= 0:
        start, end = data.rfind(b"\n", 0, quote) + 1, data.index(b"\n", quote) + 1
        record = syntax.strict_record.match(data, start)
        if record is None:
            # The last line of a sample may start a quoted cell that the next line closes.
            stray += data.count(delimiter, start, end) == marks and (is_whole or end < len(data))
            continue
        lines = [line for line in record[0].splitlines() if line]
        is_quoted_header = quote == 0 and lines[0].endswith(b'"')
        if is_quoted_header or any(line.count(delimiter) != marks for line in lines):
            return False
        enclosed += len(lines) == 1
        stray += len(lines) > _MOST_ROWS_IN_A_CELL
        escaped += any(b'"' in cell for cell in syntax.cells(record[0]))
        end = max(end, record.end())
    return stray > escaped and 2 * enclosed <= len(rows)
