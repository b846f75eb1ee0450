"""Tells whether the quotes in a table enclose cells, or are letters like any other."""

from collections import Counter

from .csv_syntax import syntax_for


def quotes_are_letters(data: bytes, delimiter: bytes, is_whole: bool) -> bool:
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
        record = syntax.tidy_record.match(data, start)
        if record is None:
            # The last line of a sample may start a quoted cell that the next line closes.
            stray += data.count(delimiter, start, end) == marks and (is_whole or end < len(data))
            continue
        lines = [line for line in record[0].splitlines() if line]
        if start == 0 or any(line.count(delimiter) != marks for line in lines):
            return False
        enclosed += 1
        escaped += any(b'"' in cell for cell in syntax.cells(record[0]))
        end = max(end, record.end())
    return stray > escaped and 2 * enclosed <= len(rows)
