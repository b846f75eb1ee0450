"""Parses the top of a table with each likely delimiter, and picks the one that fits best."""

import re
from collections import Counter
from statistics import median_high

from beamsketch.rows.errors import UsageError, notice
from beamsketch.rows.fields import Field, named_fields

from ..read_spec import ReadSpec
from .csv_header import NUMBER, Row, column_and_path, header_under_other_rows
from .csv_quotes import quotes_are_literal, uses_backslashes, with_doubled_quotes
from .csv_syntax import syntax_for
from .delimiters import TABLE_SUFFIXES, USUAL_DELIMITERS, Delimiter, likely_delimiter
from .text import TextSample, decode_line

_SPACES = (Delimiter(" "), Delimiter(" ", may_repeat=True))
_SAMPLE_ROWS = 200
_MOST_TITLE_ROWS = 4  # Up to this many full rows above a blank line may still be a title.
_LEAST_EVENNESS = 0.95  # The share of lines that must have as many spaces as most do.


class TrialParse:
    """The top of a file, parsed with one delimiter. `score` says how well that delimiter fits."""

    def __init__(
        self, sample: TextSample, start: int, delimiter: Delimiter, spec: ReadSpec
    ) -> None:
        self.delimiter, self.rows = delimiter, list[Row]()
        data = sample.data.removesuffix(b"\n") + b"\n"
        body_data = delimiter.translate(data[start:])
        self.quote = spec.quote or _detect_quote(body_data, delimiter, sample.is_whole)
        if self.quote == "backslash":
            body_data = b"".join(with_doubled_quotes([body_data]))
        self.data = data = data[:start] + body_data
        self._short_rows = spec.short_rows
        syntax = syntax_for(delimiter.byte, 1, self.quote != "none")
        while start < len(data) and len(self.rows) < _SAMPLE_ROWS:
            record = syntax.record.match(data, start)
            end = record.end() if record else data.index(b"\n", start) + 1
            cells = (
                syntax.cells(record[0])
                if record
                else _cells_of_stray_line(data[start:end], delimiter)
            )
            self.rows.append(Row(start, end, [decode_line(cell) for cell in cells]))
            start = end
        self.filled = [row for row in self.rows if row.filled]
        body = [row for row in self.filled if not row.is_comment] or self.filled
        widths = Counter(len(row.cells) for row in body)
        self.width = max(widths, key=lambda width: (widths[width], width), default=1)
        self.evenness = widths[self.width] / max(1, len(body))
        if spec.short_rows:
            self.width = max(widths, default=1)
            self.evenness = 1 - widths[1] / max(1, len(body))
        self.usual_filled = median_high([row.filled for row in self.filled] or [0])
        self.first = next((row for row in body if self._is_full(row)), body[0] if body else None)
        names = [field for field in named_fields(spec.fields) if not self.is_number(field)]
        self.header: list[Row] = []  # The rows down to the one that completes the job's names.
        if names and spec.header is not False:
            top = self._find_header(names)
            self.header = [top] if top else header_under_other_rows(names, self.filled)

    def is_number(self, field: Field) -> bool:
        """Returns True for a column's number, which a path into its JSON may follow."""
        number = re.fullmatch(r"([0-9]+)(\.[^\W\d].*)?", str(field))
        return number is not None and 1 <= int(number[1]) <= self.width

    def _is_full(self, row: Row) -> bool:
        """Tells whether this is a row of the table, and not a title that a spreadsheet padded."""
        fits = len(row.cells) == self.width or self._short_rows
        return fits and (row.filled > 1 or self.usual_filled == 1)

    def _find_header(self, names: list[str]) -> Row | None:
        """Finds a row that has all the names, with nothing above it that could be data."""
        found, full_above = list[Row](), 0
        for row in self.rows:
            if not row.filled:
                if not found and full_above <= _MOST_TITLE_ROWS:
                    full_above = 0
            elif full_above == 0 and all(column_and_path(name, [row]) for name in names):
                found.append(row)
            if row.filled and not row.is_comment and self._is_full(row):
                full_above += 1
        return max(found, key=lambda row: (self._is_full(row), not row.is_comment), default=None)

    @property
    def score(self) -> tuple[bool, bool, bool, float, int]:
        fits = bool(self.header) and len(self.header[-1].cells) == self.width
        is_table = self.width > 1 and self.evenness > 0.5
        return bool(self.header), fits and is_table, is_table, self.evenness, self.width


def _detect_quote(data: bytes, delimiter: Delimiter, is_whole: bool) -> str | None:
    """Returns the value of `--quote` that the top of a file calls for, if not the usual one."""
    if uses_backslashes(data, delimiter.byte):
        return "backslash"
    if delimiter.is_often_unquoted and quotes_are_literal(data, delimiter.byte, is_whole):
        return "none"
    return None


def _cells_of_stray_line(line: bytes, delimiter: Delimiter) -> list[bytes]:
    return line.split(delimiter.byte) if delimiter.is_often_unquoted else [line]


def best_parse(sample: TextSample, spec: ReadSpec) -> TrialParse:
    """Parses the top of a file with the given delimiter, or else with the one that fits best."""
    data = sample.data.removesuffix(b"\n") + b"\n"
    stated = re.match(rb'"?sep=([^\r\n"])"?[^\w\n]*\n', data)
    given = spec.delimiter or (
        decode_line(stated[1]) if stated else {"tsv": "\t"}.get(spec.format or "")
    )
    start = stated.end() if stated else 0
    if given == " ":
        single, runs = (TrialParse(sample, start, spaces, spec) for spaces in _SPACES)
        return runs if runs.evenness > single.evenness else single
    if given:
        return TrialParse(sample, start, Delimiter(given), spec)
    usual = "\t" if sample.file.suffix in ("tsv", "tab") else ","
    candidates = dict.fromkeys(
        [usual, *(mark for mark in USUAL_DELIMITERS if mark.encode() in data)]
    )
    readings = [TrialParse(sample, start, Delimiter(mark), spec) for mark in candidates]
    reading = max(readings, key=lambda reading: reading.score)
    if reading.header and len(reading.header[-1].cells) == 1:
        # One column has no delimiter, so a comma in it is part of the value.
        reading = min(readings, key=lambda reading: (not reading.header, reading.width))
        return reading if reading.header else readings[0]
    if reading.header or reading.width > 1 or not named_fields(spec.fields):
        return reading
    return _with_another_delimiter(reading, sample, spec)


def _with_another_delimiter(whole: TrialParse, sample: TextSample, spec: ReadSpec) -> TrialParse:
    """Tries spaces and rarer delimiters, when the usual ones leave each line whole."""
    lines = [row.cells[0].strip() for row in whole.filled if not row.is_comment]
    spaced, where = TrialParse(sample, 0, _SPACES[1], spec), sample.file.name
    is_even = spaced.width > 1 and spaced.evenness > _LEAST_EVENNESS
    if spaced.header and spaced.width > 1:
        return spaced
    mark = likely_delimiter(lines)
    if not mark and not all(field.isdigit() for field in named_fields(spec.fields)):
        return whole
    are_numbers = all(NUMBER.fullmatch(word) for line in lines for word in line.split())
    # One column cannot have a second field, nor a bare comma inside a word.
    needs_cells = any(field.isdigit() and field != "1" for field in named_fields(spec.fields))
    has_bare_commas = spaced.evenness == 1 and re.search(rb'(?m)^[^"#\n]*,\S', whole.data)
    is_spaced = is_even and (are_numbers or needs_cells or has_bare_commas)
    if sample.file.suffix in TABLE_SUFFIXES and not is_spaced:
        if spaced.width > 1:
            notice(f"{where} is read as one column; if spaces part its cells, pass --delimiter ' '")
        if not mark:
            return whole
    elif is_even and not mark:
        notice(f"{where} is read as cells with spaces between; if that is wrong, pass --delimiter")
        return spaced
    if mark is None and 2 * sum(" " in line for line in lines) > len(lines):
        mark = " "
    if mark is None:
        return whole
    flags = f"--delimiter {mark!r}" + (" --short-rows" if mark == " " and not is_even else "")
    raise UsageError(
        f"it is not clear what parts the cells of {where}; pass {flags} if that does, "
        "or --format text with no --field to count whole lines"
    )
