"""Matrix Market's coordinate format: a banner, comments, a line of sizes, and an entry a line."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beamsketch.rows.batch import ReadLog, Rows
from beamsketch.rows.errors import DataError, notice
from beamsketch.rows.fields import Field
from beamsketch.sketches.hashing.values import to_mask

from ..field_lookup import resolve
from ..read_spec import ReadSpec
from ..source import Source, Split
from .lines import line_rows
from .text import TextSample, TextSource, decode_line

_NAMES = ("row", "column", "value", "imaginary")
_BANNER = re.compile(rb"\s*%+\s*MatrixMarket\s+(\w+)\s+(\w+)([^\n]*)", re.IGNORECASE)
_SIZES = re.compile(rb"(?:[ \t\r]*(?:%[^\n]*)?\n)*[ \t]*\d+[ \t]+\d+[ \t]+(\d+)[ \t\r]*(?:\n|\Z)")
_FIRST_ENTRY = re.compile(rb"^[ \t]*\d.*", re.MULTILINE)


@dataclass(frozen=True)
class MatrixMarket(TextSource):
    """A Matrix Market file.

    It is read in one piece, so that its count of entries can be checked.
    """

    BY_LINE: ClassVar[bool] = False

    width: int
    columns: tuple[int, ...]  # The column of each field of the spec.
    entries: int

    @classmethod
    def plan(cls, sample: TextSample, spec: ReadSpec) -> Source:
        where, banner = sample.file.name, _BANNER.match(sample.data)
        if banner is None:
            raise DataError(f"{where} does not start with %%MatrixMarket")
        if (kind := decode_line(b"%b %b" % banner.group(1, 2)).lower()) != "matrix coordinate":
            raise DataError(
                f"{where} is a Matrix Market {kind}, and only the coordinate format is read; save "
                "it as a sparse matrix"
            )
        if (sizes := _SIZES.match(sample.data)) is None:
            raise DataError(
                f"{where} lacks Matrix Market's line of sizes; "
                + _as_table_hint(sample.text.lines_before + _count_comments(sample.data))
            )
        if re.search(rb"symmetric|hermitian", banner[3], re.IGNORECASE):
            notice(f"{where} lists one triangle of its matrix, and each entry is counted once")
        # Published files often have weights although their banner says `pattern`.
        first = _FIRST_ENTRY.search(sample.data, sizes.end())
        names = _NAMES[: max(2, len(first[0].split()))] if first else _NAMES
        numbers = [str(at + 1) for at in range(len(names))]
        columns = [
            resolve(field, numbers if field in numbers else names, where, spec)
            for field in spec.fields or names
        ]
        text = sample.text.after(sizes[0])
        return cls(sample.file, text, len(names), tuple(columns), int(sizes[1]), every_field=names)

    def read(self, split: Split, fields: Sequence[Field], log: ReadLog) -> Iterator[Rows]:
        found = 0
        with self.open_split(split, log) as (stream, at):
            for block in self.line_blocks(stream, at, split.end):
                lines = line_rows(block, log.report.positions)
                log.report.positions += len(lines)
                rows = self._entries(lines, fields)
                found += len(rows)
                yield rows
        if found != self.entries:
            raise DataError(
                f"{self.file.name} says that it has {self.entries:,} entries, and has {found:,}; "
                + _as_table_hint(self.text.lines_before)
            )

    def _entries(self, lines: Rows, fields: Sequence[Field]) -> Rows:
        (texts,) = lines.columns.values()
        texts = pc.ascii_trim_whitespace(texts)
        is_skipped = pc.or_(pc.equal(texts, ""), pc.starts_with(texts, "%"))
        if is_skipped.true_count:
            kept = np.flatnonzero(~to_mask(is_skipped))
            lines, texts = lines.take(kept, ()), texts.take(kept)
        cells = pc.ascii_split_whitespace(texts)
        fits = pc.equal(pc.list_value_length(cells), self.width)
        rows = Rows({}, lines.locate, lines.bad)
        for row in np.flatnonzero(~to_mask(fits)).tolist():
            rows.bad.setdefault(row, f"it is not an entry of {self.width} numbers")
        if rows.bad:
            cells = pc.if_else(fits, cells, pa.nulls(len(cells), cells.type))
        for field, column in zip(fields, self.columns, strict=True):
            rows.columns[field] = pc.list_element(cells, column)
        return rows


def _count_comments(data: bytes) -> int:
    first = _FIRST_ENTRY.search(data)
    return data.count(b"\n", 0, first.start() if first else len(data))


def _as_table_hint(lines: int) -> str:
    return f"to read it all the same, pass --format csv --no-header --skip-lines {lines}"
