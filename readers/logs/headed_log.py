"""Logs whose `#` lines name their fields, and may name others further down."""

import re
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beamsketch.rows.batch import ReadLog, Rows
from beamsketch.rows.fields import WHOLE, Field, find_field
from beamsketch.sketches.hashing.values import Values, to_mask

from ..field_lookup import no_such_field
from ..formats.lines import line_rows
from ..formats.text import TextSample, TextSource, count_lines, decode_line
from ..read_spec import ReadSpec
from ..source import WHOLE_FILE, Source, Split
from .line_records import without_blank_lines

_DIRECTIVE = re.compile(rb"(?:\xef\xbb\xbf)?#[^\n]*\n")

Header = dict[str, str]
"""The latest of each directive: the text after its name, by that name."""


@dataclass(frozen=True)
class HeadedLog(TextSource):
    """A log with `#` headers. It is read in one piece, as a row depends on the lines above it."""

    top: int  # Where its first header starts. `text.start` may be further down.
    joins_date_and_time: bool

    @classmethod
    def plan(cls, sample: TextSample, spec: ReadSpec) -> Source:
        source = cls(sample.file, sample.text, sample.text.start, spec.joins_date_and_time)
        header: Header = {}
        names: dict[str, None] = {}
        for _ in _between_directives(sample.data.removesuffix(b"\n") + b"\n", header):
            names |= dict.fromkeys(source.field_names(header))
        if WHOLE in spec.fields and not spec.searches_lines:
            raise no_such_field(WHOLE, names, sample.file.name, spec)
        return replace(source, every_field=tuple(names))

    @abstractmethod
    def field_names(self, header: Header) -> list[str]: ...

    @abstractmethod
    def split(self, lines: pa.Array, header: Header) -> pa.ListArray:
        """Splits each line into its cells."""

    @abstractmethod
    def column(self, field: Field, cells: "Cells", header: Header) -> Values: ...

    @property
    def known_fields(self) -> list[str]:
        return list(map(str, self.every_field))

    def splits(self, size: int) -> list[Split]:
        return super().splits(WHOLE_FILE)

    def read(self, split: Split, fields: Sequence[Field], log: ReadLog) -> Iterator[Rows]:
        header = self._header_above(split.start)
        with self.open_split(split, log) as (stream, at):
            for block in self.line_blocks(stream, at, split.end):
                first = log.report.positions
                log.report.positions += count_lines(block)
                for line, part in _between_directives(block, header):
                    if part:
                        yield self._parsed(line_rows(part, first + line), fields, header)

    def _header_above(self, start: int) -> Header:
        header: Header = {}
        whole = replace(self, text=replace(self.text, start=self.top))
        with whole.open_split(Split(self.top, start), ReadLog()) as (stream, at):
            for block in whole.line_blocks(stream, at, start):
                list(_between_directives(block, header))  # It fills `header` as it goes.
        return header

    def _parsed(self, rows: Rows, fields: Sequence[Field], header: Header) -> Rows:
        lines: pa.Array = rows.columns.pop(WHOLE)
        names = self.field_names(header)
        cells = self.split(pc.utf8_rtrim(lines, " "), header)
        widths = pc.list_value_length(cells)
        fits = pc.equal(widths, len(names))
        for row in np.flatnonzero(~to_mask(fits)).tolist():
            if (lines[row].as_py() or "").strip():
                rows.bad[row] = f"it has {widths[row]} cells, and its header names {len(names)}"
        if fits.true_count < len(lines):
            cells = pc.if_else(fits, cells, pa.nulls(len(lines), cells.type))
        for field in fields:
            rows.columns[field] = (
                lines if field == WHOLE else self.column(field, Cells(cells, names), header)
            )
        return without_blank_lines(rows, to_mask(fits))


@dataclass(frozen=True)
class Cells:
    lists: pa.ListArray  # Null for a line that does not fit its header.
    names: list[str]

    def index_of(self, field: Field) -> int | None:
        return next(iter(find_field(field, self.names)), None)

    def __getitem__(self, field: Field) -> pa.Array:
        """Returns a field's column, or all nulls if this part of the file lacks the field."""
        index = self.index_of(field)
        if index is None:
            return pa.nulls(len(self.lists), pa.string())
        return pc.list_element(self.lists, index)


def _between_directives(block: bytes, header: Header) -> Iterator[tuple[int, bytes]]:
    """Yields each run of lines between directives, with its first line's number.

    It updates `header` as it goes, so that `header` is right for the run just yielded.
    """
    start, line, at = 0, 0, block.find(b"#")
    while at >= 0:
        begin = block.rfind(b"\n", 0, at) + 1
        if directive := _DIRECTIVE.match(block, begin):
            yield line, block[start:begin]
            name, value = re.findall(r"#(\w*)\W?(.*)", decode_line(directive[0]))[0]
            header[name.lower()] = value.rstrip(" ")
            start, line = directive.end(), line + block.count(b"\n", start, directive.end())
        at = block.find(b"#", block.index(b"\n", at))
    yield line, block[start:]
