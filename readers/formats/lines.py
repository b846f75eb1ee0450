"""Plain text: each line is an item."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from beamsketch.rows.batch import ReadLog, Rows
from beamsketch.rows.errors import UsageError
from beamsketch.rows.fields import WHOLE, Field

from ..read_spec import ReadSpec
from ..source import Source, Split
from .text import TextSample, TextSource, as_strings, decode_line, split_lines


@dataclass(frozen=True)
class Lines(TextSource):
    @classmethod
    def plan(cls, sample: TextSample, spec: ReadSpec) -> Source:
        if set(spec.fields) - {WHOLE}:
            raise UsageError(f"{sample.file.name} is read as plain text, which has no fields")
        return cls(sample.file, sample.text, every_field=(WHOLE,))

    def read(self, split: Split, fields: Sequence[Field], log: ReadLog) -> Iterator[Rows]:
        with self.open_split(split, log) as (stream, at):
            for block in self.line_blocks(stream, at, split.end):
                rows = line_rows(block, log.report.positions)
                log.report.positions += len(rows)
                yield rows


def line_rows(block: bytes, first: int) -> Rows:
    lines = split_lines(block)
    rows = Rows({}, lambda row: (first + row, decode_line(lines[row].as_py())))
    rows.columns[WHOLE] = as_strings(lines, "the line", rows.bad)
    return rows
