"""Finds a table's header rows, where a header has several rows or has other rows above it."""

import re
from collections.abc import Sequence
from itertools import dropwhile
from typing import NamedTuple

from beamsketch.rows.fields import find_field

NUMBER = re.compile(r"\s*[-+]?\d[\d.,]*\s*")
_YEAR = re.compile(r"\s*(19|20)\d\d\s*")
_PLACEHOLDER = re.compile(
    r"[^\w$€£¥%°]*(n[/.]?a|nan|null|none|nil|unknown|missing|n|x)?[^\w$€£¥%°]*", re.I
)
_MOST_HEADER_ROWS = 6
_LEAST_NUMERIC_SHARE = 0.9


class Row(NamedTuple):
    start: int
    end: int
    cells: list[str]

    @property
    def filled(self) -> int:
        """Counts the cells that are not blank."""
        return sum(bool(cell.strip()) for cell in self.cells)

    @property
    def is_comment(self) -> bool:
        first = self.cells[0]
        is_percent_comment = first == "%" or (first.startswith("% ") and len(self.cells) == 1)
        return first.startswith("#") or is_percent_comment

    @property
    def names(self) -> list[str]:
        """Returns the cells as column names, without the `#` of a header written as a comment."""
        first = self.cells[0]
        return [re.sub(r"^# ?(?=\w)", "", first), *self.cells[1:]]

    @property
    def has_groups(self) -> bool:
        """Tells whether some cells are blank or repeat, as where one name spans several columns."""
        return len({cell.strip() for cell in self.cells} - {""}) < len(self.cells)

    @property
    def numbers(self) -> list[int]:
        """Returns the columns that hold a number.

        Several years in one row are names, not numbers.
        """
        found = [at for at, cell in enumerate(self.cells) if NUMBER.fullmatch(cell)]
        are_years = len(found) > 1 and all(_YEAR.fullmatch(self.cells[at]) for at in found)
        return [] if are_years else found

    def find(self, name: str) -> list[int]:
        return find_field(name, self.cells) or find_field(name, self.names)


def column_and_path(field: str, rows: Sequence[Row]) -> tuple[str, str] | None:
    """Splits a field into the longest name that a row has, and a dotted path that may be empty."""
    ends = [len(field), *(at for at in range(len(field) - 2, 0, -1) if field[at] == ".")]
    for end in ends:
        if any(row.find(field[:end]) for row in rows):
            return field[:end], field[end + 1 :]
    return None


def rows_below(row: Row, rows: Sequence[Row]) -> list[Row]:
    """Returns the later rows of the same width."""
    return [one for one in rows if one.start > row.start and len(one.cells) == len(row.cells)]


def heads_numeric_column(row: Row, rows: Sequence[Row]) -> bool:
    """Tells whether a row has no number in it, and has a name above a column of numbers."""
    if row.numbers:
        return False
    columns = zip(*(one.cells for one in rows_below(row, rows)), strict=True)
    for name, column in zip(row.cells, columns, strict=False):
        cells = [cell for cell in column if not _PLACEHOLDER.fullmatch(cell)]
        values = list(dropwhile(lambda cell: not NUMBER.fullmatch(cell), cells))
        if not values or len(cells) - len(values) >= _MOST_HEADER_ROWS:
            continue
        if _PLACEHOLDER.fullmatch(name) or (_YEAR.fullmatch(name) and _YEAR.fullmatch(values[-1])):
            continue
        if sum(bool(NUMBER.fullmatch(v)) for v in values) >= _LEAST_NUMERIC_SHARE * len(values):
            return True
    return False


def with_lower_rows(header: list[Row], rows: Sequence[Row]) -> list[Row]:
    """Extends a header downwards, for as long as its last row groups the names of the next."""
    header = list(header)
    while len(header) < _MOST_HEADER_ROWS and not header[-1].numbers:
        below = rows_below(header[-1], rows)
        if not below or not heads_numeric_column(below[0], rows):
            break
        # Under cells that are merged downwards, the lower row starts blank.
        if not _groups_columns(header[-1], below) and below[0].cells[0].strip():
            break
        header.append(below[0])
    return header


def _groups_columns(row: Row, below: Sequence[Row]) -> bool:
    """Returns True if a row repeats a name, or has none for a column that is in use."""
    used = [cell for at, cell in enumerate(row.cells) if any(one.cells[at] for one in below)]
    return row._replace(cells=used).has_groups


def header_under_other_rows(names: Sequence[str], rows: Sequence[Row]) -> list[Row]:
    """Returns the header rows down to the first that completes the names.

    Returns none if that row, or a row above it, looks like data. `rows` has no blank rows.
    """
    for at, row in enumerate(rows):
        if len(row.cells) < 2 or not any(column_and_path(name, [row]) for name in names):
            continue
        above = [one for one in rows[:at] if len(one.cells) == len(row.cells)]
        header = [*(one for one in above[1 - _MOST_HEADER_ROWS :] if one.filled > 1), row]
        if not all(column_and_path(name, header) for name in names):
            continue
        below = rows_below(row, rows)
        if row.numbers or not below:
            break
        ordinary = [one for one in above if not one.has_groups and not one.is_comment]
        if any(one.numbers and one.numbers == below[0].numbers for one in ordinary):
            break
        if (ordinary and not heads_numeric_column(row, rows)) or len(above) > 4 * _MOST_HEADER_ROWS:
            break
        return header
    return []


def merged_names(header: Sequence[Row]) -> list[str]:
    """Returns the lowest row that names every column, or else the lowest name in each column."""
    if complete := [row for row in header if not row.has_groups]:
        return complete[-1].cells
    columns = zip(*(row.cells for row in header), strict=True)
    return [next((c for c in reversed(column) if c.strip()), column[-1]) for column in columns]
