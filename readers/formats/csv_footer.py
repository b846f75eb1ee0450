"""Finds the footnotes and the row of totals that may end a table."""

import re

from .csv_syntax import Syntax

_MOST_FOOTER_LINES = 60
_TOTAL = re.compile(rb"\s*((grand )?totals?|sum|summe|gesamt|totale|totaal):?\s*", re.IGNORECASE)


def footer_length(body: bytes, syntax: Syntax) -> int:
    """Returns how many of the last lines are notes: under a blank row, and of one cell each."""
    length, has_prose = 0, False
    for count, line in enumerate(reversed(_last_lines(body)), 1):
        if line.count(b'"') % 2:  # It may be part of a longer cell.
            return length
        first, *others = syntax.cells(line + b"\n") or [b""]
        if b"".join(others).strip():
            return length
        has_prose = has_prose or b" " in first.strip()
        if has_prose and not first.strip():
            length = count
    return 0


def ends_with_totals(body: bytes, syntax: Syntax, footer_lines: int) -> bool:
    """Returns True if the last row, and none of those just above it, is labelled as a total."""
    lines = _last_lines(body)
    rows = [syntax.cells(line + b"\n") for line in lines[: len(lines) - footer_lines]]
    labels = [next(filter(None, cells)) for cells in rows if any(cells)]
    are_totals = [bool(_TOTAL.fullmatch(label)) for label in labels]
    return are_totals[-1:] == [True] and sum(are_totals) == 1


def _last_lines(body: bytes) -> list[bytes]:
    return body.removesuffix(b"\n").rsplit(b"\n", _MOST_FOOTER_LINES)[-_MOST_FOOTER_LINES:]
