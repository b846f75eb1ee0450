"""The base of the formats with one record on each line, which parse many lines at once."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beamsketch.rows.batch import ReadLog, Rows
from beamsketch.rows.fields import WHOLE, Field
from beamsketch.sketches.core.arrays import Array
from beamsketch.sketches.hashing.values import Values, to_mask

from ..field_lookup import resolve
from ..formats.lines import Lines
from ..formats.text import TextSample
from ..read_spec import ReadSpec
from ..source import Split

QUOTED = r'(?:[^"\\]|\\.)*'  # What stands between two quotes, where a backslash escapes one.


@dataclass(frozen=True)
class LineRecords(Lines):
    MISMATCH_CAUSE: ClassVar[str]  # Why a line that is no record is bad.

    names: tuple[Field, ...] = ()  # The format's own name for each field of the spec.

    @abstractmethod
    def parse(self, lines: pa.Array, names: list[str]) -> tuple[dict[str, Values], Array]:
        """Returns a column for each name, and a mask of the lines that are records."""

    def read(self, split: Split, fields: Sequence[Field], log: ReadLog) -> Iterator[Rows]:
        for rows in super().read(split, fields, log):
            yield self.parsed(rows, fields)

    def parsed(self, rows: Rows, fields: Sequence[Field]) -> Rows:
        """Parses rows that have only the line. A blank line is no row."""
        lines: pa.Array = rows.columns.pop(WHOLE)
        names = list(dict.fromkeys(name for name in self.names if isinstance(name, str)))
        columns, is_record = self.parse(lines, names)
        for row in np.flatnonzero(~is_record).tolist():
            if (lines[row].as_py() or "").strip():
                rows.bad[row] = self.MISMATCH_CAUSE
        for field, name in zip(fields, self.names, strict=True):
            rows.columns[field] = columns[name] if isinstance(name, str) else lines
        return without_blank_lines(rows, is_record)


def without_blank_lines(rows: Rows, is_record: Array) -> Rows:
    """Drops the lines that are neither records nor bad rows."""
    is_row = is_record.copy()
    is_row[list(rows.bad)] = True
    return rows if is_row.all() else rows.take(np.flatnonzero(is_row), rows.columns)


def resolve_names(known: Sequence[str], sample: TextSample, spec: ReadSpec) -> tuple[Field, ...]:
    """Returns the format's name for each field of the spec, or all if the spec has none."""
    names = (
        WHOLE
        if field == WHOLE and spec.searches_lines
        else known[resolve(field, known, sample.file.name, spec)]
        for field in spec.fields
    )
    return tuple(names) or tuple(known)


def most_lines_match(sample: TextSample, pattern: str) -> bool:
    lines = sample.lines(20)
    matching = pc.match_substring_regex(pa.array(lines, pa.binary()), pattern).true_count
    return bool(lines) and bool(2 * matching >= len(lines))


def matches_of(lines: pa.Array, pattern: str) -> Array:
    return to_mask(pc.match_substring_regex(lines, pattern))


def extract_group(lines: pa.Array, pattern: str) -> pa.Array:
    """Returns what the one named group of a pattern matches in each line."""
    return pc.struct_field(pc.extract_regex(lines, pattern), 0)


def blanks_to_null(values: pa.Array, *placeholders: str) -> pa.Array:
    """Turns empty text, and any placeholder such as `-`, into nulls."""
    is_absent = pc.is_in(values, pa.array(["", *placeholders], values.type))
    return pc.if_else(is_absent, pa.nulls(len(values), values.type), values)
