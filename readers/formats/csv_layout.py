"""Works out where a table's header and rows are, and which columns a job means."""

import io
import re
from collections import Counter
from dataclasses import dataclass

from beamsketch.rows.errors import DataError, UsageError, counted, notice
from beamsketch.rows.fields import WHOLE, Field, find_field, named_fields, paths_in

from ..field_lookup import no_such_field, resolve
from ..read_spec import ReadSpec
from .csv_header import NUMBER, Row, column_and_path, merged_names, rows_below, with_lower_rows
from .csv_sniffing import TrialParse, best_parse
from .csv_syntax import Syntax, syntax_for
from .delimiters import Delimiter
from .text import TextSample

_MOST_FOOTER_LINES = 60
_TOTAL = re.compile(rb"\s*((grand )?totals?|sum|summe|gesamt|totale|totaal):?\s*", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True)
class CsvLayout:
    delimiter: Delimiter
    quote: str | None  # The value of `--quote`, as given or as detected.
    short_rows: bool
    null: tuple[str, ...]
    width: int
    columns: tuple[int, ...]  # The column of each field of the spec.
    json_paths: dict[Field, tuple[int, str]]  # The column and the path of each field inside a cell.
    known_fields: list[str] | None  # As in `Source`. None unless there are such fields.
    header: tuple[str, ...]  # A name for each column. Empty if there is no header.
    header_rows: tuple[tuple[str, ...], ...]  # The header as it is written.
    top: int  # The bytes above the first record.
    bottom: int | None  # Where in the file's text the footnotes start, if it has any.

    @property
    def names(self) -> tuple[str, ...]:
        """Returns what `--field` takes for each column: its name if unique, or else its number."""
        names = [name.strip() for name in self.header] or [""] * self.width
        uses = Counter(names)
        return tuple(n if n and uses[n] == 1 else str(at + 1) for at, n in enumerate(names))

    @property
    def is_padded(self) -> bool:
        """Tells whether a space follows every delimiter, as in `a, b, c`."""
        return len(self.header) > 1 and all(name[:1] == " " for name in self.header[1:])


def detect_layout(sample: TextSample, spec: ReadSpec) -> CsvLayout | None:
    """Returns the layout of a table, or None for a file with no rows at all."""
    where = sample.file.name
    try:
        reading = best_parse(sample, spec)
    except UsageError:
        raise
    except ValueError as error:
        raise DataError(f"{where} {error}") from None
    if reading.first is None:
        return None
    _check_names_are_not_further_down(reading, spec, where)
    first, header = _first_rows(reading, reading.first, spec, where)
    width = reading.width if spec.short_rows and not header else len(first.cells)
    located = [_locate(field, reading, header, width, spec, where) for field in spec.fields]
    unnamed = range(1 if spec.needs_no_values else width)
    columns = tuple(column for column, _ in located) or tuple(unnamed)
    if max(columns) >= width:
        raise UsageError(f"{where} has only {width} columns in its header")
    if reading.quote == "backslash" and spec.quote != "backslash":
        notice(f"{where} is read with --quote backslash, since it has escaped quotes", "quotes")
    elif reading.quote != spec.quote:
        notice(
            f"{where} has stray quotes, so all its quotes are read as letters; if they enclose "
            "cells, pass --quote double",
            "quotes",
        )
    top = header[-1].end if header else first.start
    names = merged_names(header)
    json_paths = {field: at for field, at in zip(spec.fields, located, strict=True) if at[1]}
    body = [row for row in reading.filled if row.start >= top]
    footer_lines = _check_footer(reading, top, spec, where) if sample.is_whole else 0
    lines = io.BytesIO(sample.data).readlines()
    if not reading.delimiter.is_one_byte or reading.quote == "backslash":
        top = sum(map(len, lines[: reading.data.count(b"\n", 0, top)]))  # Lines keep their number.
    bottom = sample.text.start + sum(map(len, lines[:-footer_lines])) if footer_lines else None
    return CsvLayout(
        delimiter=reading.delimiter,
        quote=reading.quote,
        short_rows=spec.short_rows,
        null=spec.null,
        width=width,
        columns=columns,
        json_paths=json_paths,
        known_fields=_known_fields(json_paths, names, body, spec, where) if json_paths else None,
        header=tuple(names),
        header_rows=tuple(tuple(row.cells) for row in header),
        top=min(top, len(sample.data)),
        bottom=bottom,
    )


def _check_footer(reading: TrialParse, top: int, spec: ReadSpec, where: str) -> int:
    """Returns how many lines of notes end a table. Gives a notice of those, and of totals."""
    if reading.usual_filled < 2:
        return 0
    body = reading.data[top:]
    syntax = syntax_for(reading.delimiter.byte, 1, reading.quote != "none")
    has_no_notes = spec.short_rows or reading.delimiter.text == " "
    lines = 0 if has_no_notes else footer_length(body, syntax)
    if lines:
        notice(
            f"{where} is taken to end with {counted(lines, 'line')} of notes, which are not "
            "counted; if they are rows, pass --short-rows",
            "footer",
        )
    if ends_with_totals(body, syntax, lines):
        notice(f"the last row of {where} may hold totals, and is counted like any other", "totals")
    return lines


def _lines_above(row: Row, reading: TrialParse, spec: ReadSpec) -> int:
    return reading.data.count(b"\n", 0, row.start) + spec.skip_lines


def _check_names_are_not_further_down(reading: TrialParse, spec: ReadSpec, where: str) -> None:
    """Raises an error that says how to get at a header that is under what may be data."""
    names = [field for field in named_fields(spec.fields) if not reading.is_number(field)]
    if reading.header or not names or spec.header is False:
        return
    if all(name.isdigit() and 0 < int(name) <= len(reading.filled[0].cells) for name in names):
        raise UsageError(
            f"most rows of {where} have only {counted(reading.width, 'cell')}; if they omit their "
            "last empty cells, pass --short-rows"
        )
    first = reading.first or reading.filled[0]
    lacking = [name for name in names if not first.find(name)]
    for row in reading.filled:
        if lacking and not row.numbers and all(row.find(name) for name in names):
            lines = _lines_above(row, reading, spec)
            raise UsageError(
                f"{no_such_field(lacking[0], first.names, where, spec)} If line {lines + 1} is the "
                f"header, pass --skip-lines {lines}"
            )


def _first_rows(
    reading: TrialParse, first: Row, spec: ReadSpec, where: str
) -> tuple[Row, list[Row]]:
    """Returns the table's first row, and the rows of its header if it has one."""
    header = reading.header
    if spec.header is not False:
        header = with_lower_rows(header or [first], reading.filled)
    if not reading.header:
        has_header = len(header) > 1 or _has_header(reading, first, spec, where)
        first = _checked_top(reading, first, spec, where, has_header)
        if not has_header:
            return first, []
    above = [row for row in reading.filled if row.start < header[-1].start]
    if any(row.filled > 1 and not row.is_comment for row in above):
        line = _lines_above(header[-1], reading, spec) + 1
        notice(
            f"the header of {where} is taken to end with line {line}, and no line above that is "
            "counted; if that is wrong, pass --no-header and give fields by number",
            "header",
        )
    return header[-1], header


def _locate(
    field: Field, reading: TrialParse, header: list[Row], width: int, spec: ReadSpec, where: str
) -> tuple[int, str]:
    """Returns the column of a field, and its path in that column's JSON if it has one."""
    names = merged_names(header)
    is_named = any(field in row.cells or field in row.names for row in header)
    if reading.is_number(field) and not (is_named and (spec.header or "." in str(field))):
        number, _, path = str(field).partition(".")
        return int(number) - 1, path
    if not header:
        if field == WHOLE and width == 1:
            return 0, ""
        raise UsageError(f"with no header, --field is a number from 1 to {width}")
    if isinstance(field, str) and (found := column_and_path(field, header)):
        name, path = found
        choices = [
            names,
            *(candidate for row in reversed(header) for candidate in (row.cells, row.names)),
        ]
        return resolve(
            name,
            next(candidate for candidate in choices if find_field(name, candidate)),
            where,
            spec,
        ), path
    return resolve(field, Row(0, 0, names).names, where, spec), ""


def _known_fields(
    json_paths: dict[Field, tuple[int, str]],
    names: list[str],
    body: list[Row],
    spec: ReadSpec,
    where: str,
) -> list[str]:
    """Returns the columns and the paths in their first cells. Raises if those hold no JSON."""
    from .json_lines import parse_valid_lines

    known = [*names, *(str(field) for field in spec.fields if field not in json_paths)]
    for field, (column, path) in json_paths.items():
        cells = [row.cells[column].strip() for row in body if column < len(row.cells)]
        cells = [cell for cell in cells if cell not in ("", "null", *spec.null)]
        if cells and not any(cell[0] in "{[" for cell in cells):
            raise no_such_field(field, names, where, spec)
        for record in parse_valid_lines(
            [cell.encode("utf-8", "surrogateescape") for cell in cells]
        ):
            known += paths_in(record, str(field).removesuffix(path))
    return list(dict.fromkeys(known))


def _has_header(reading: TrialParse, first: Row, spec: ReadSpec, where: str) -> bool:
    if spec.header is not None:
        return spec.header
    has_no_number = not any(map(NUMBER.fullmatch, first.cells))
    if not spec.fields and not spec.needs_no_values:
        return has_no_number
    if not all(map(reading.is_number, spec.fields)) and spec.fields != (WHOLE,):
        return True
    if spec.fields == (WHOLE,) and len(first.cells) > 1:
        return True
    below = [row.cells for row in rows_below(first, reading.filled)]
    # Words above a column of numbers are a name. Beyond that, a header cannot be told from data.
    has_names = any(
        name.strip() and not NUMBER.fullmatch(name) and all(map(NUMBER.fullmatch, column))
        for name, column in zip(first.cells, zip(*below, strict=True), strict=False)
    )
    if has_names and spec.needs_no_values:
        return True
    has_header = has_names or (has_no_number and spec.fields in ((), (WHOLE,)))
    taken, other = ("a header", "--no-header") if has_header else ("data", "--header")
    notice(
        f"the first row of {where} is taken as {taken}; if that is wrong, pass {other}", "header"
    )
    return has_header


def _checked_top(
    reading: TrialParse, first: Row, spec: ReadSpec, where: str, has_header: bool
) -> Row:
    """Returns the table's first row, and raises a `DataError` if lines above it may be data too."""
    fitting = next((row for row in reading.filled if len(row.cells) == len(first.cells)), first)
    if spec.short_rows:
        fitting = next((row for row in reading.filled if not row.is_comment), first)
    if spec.header is False and fitting is not first:
        notice(
            f"the rows at the top of {where} are taken as data; --skip-lines passes over a title"
        )
        first = fitting
    above = [row for row in reading.filled if row.start < first.start]
    is_by_number = any(map(reading.is_number, spec.fields)) or not has_header
    possible_data = [row for row in above if not _is_a_note(row, first, has_header)]
    is_under_wider_rows = any(row.filled > len(first.cells) for row in possible_data)
    if possible_data and (is_by_number or (is_under_wider_rows and not spec.fields)):
        lines = _lines_above(first, reading, spec)
        fits = spec.short_rows or len(possible_data[0].cells) == len(first.cells)
        other_way = "--no-header" if fits else "--short-rows if rows omit their last empty cells"
        raise DataError(
            f"the first {counted(lines, 'line')} of {where} may be a title, or rows unlike the "
            f"rest, which have {len(first.cells)} cells; pass --skip-lines {lines} to leave that "
            f"out, or else {other_way}"
        )
    if above and not has_header:
        notice(f"{where} is taken to start with {counted(len(above), 'line')} of comment")
    return first


def _is_a_note(row: Row, first: Row, has_header: bool) -> bool:
    """Tells whether a line above the table is surely a comment or a title."""
    if row.is_comment:
        return len(row.cells) != len(first.cells) or not re.match(r"#\w", row.cells[0])
    return has_header and row.filled == 1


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
