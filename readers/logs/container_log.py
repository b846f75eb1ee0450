"""Kubernetes' container logs, in the CRI format: a time, a stream, a tag and a message.

The runtime cuts a long message into lines tagged `P`, and ends it with one tagged `F`. Lines of the
other stream may come between them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, cast

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beamsketch.rows.batch import ReadLog, Rows
from beamsketch.rows.errors import DataError
from beamsketch.rows.fields import WHOLE, Field, find_field
from beamsketch.sketches.core.arrays import Array
from beamsketch.sketches.hashing.values import Values, to_mask

from ..formats.lines import line_rows
from ..formats.text import MAX_LINE_BYTES, TextSample, count_lines, split_lines
from ..read_spec import ReadSpec
from ..source import WHOLE_FILE, Source, Split
from .access_log import AccessLog
from .line_records import (
    LineRecords,
    blanks_to_null,
    extract_group,
    matches_of,
    most_lines_match,
    resolve_names,
)
from .logfmt import Logfmt

FIELDS = ("time", "stream", "message")

_TIME = r"\d{4}-\d\d-\d\dT[\d:.]+(?:Z|[+-]\d\d:\d\d)"
_START = rf"^{_TIME} std(?:out|err) [PF](?::[^ ]*)?(?: |$)"  # Further tags follow a colon.
_VALUES = {
    "time": r"^(?P<time>[^ ]+)",
    "stream": r"^[^ ]+ (?P<stream>[^ ]+)",
    "message": r"(?s)^[^ ]+ [^ ]+ [^ ]+ (?P<message>.*)",
}


@dataclass(frozen=True)
class ContainerLog(LineRecords):
    """A container's log. It is read in one piece, as a message may have begun in any line above."""

    MISMATCH_CAUSE: ClassVar[str] = "it is not a line of a container's log"

    inner: LineRecords | None = None  # The format of the messages, if a field is inside them.
    top: int = 0  # Where its first line starts. `text.start` may be further down.

    @classmethod
    def recognises(cls, sample: TextSample) -> bool:
        return most_lines_match(sample, _START)

    @classmethod
    def suits(cls, sample: TextSample, spec: ReadSpec) -> bool:
        """Leaves the file to the format of its messages, if that has all the fields."""
        if spec.is_by_number or not cls.recognises(sample):
            return False
        inner = _inner_format(sample)
        if inner is None:
            return True
        known = list(map(str, inner.plan(sample, replace(spec, fields=())).every_field))
        return any(find_field(one, FIELDS) and not find_field(one, known) for one in spec.fields)

    @classmethod
    def plan(cls, sample: TextSample, spec: ReadSpec) -> Source:
        others = tuple(one for one in spec.fields if one != WHOLE and not find_field(one, FIELDS))
        inner, inner_names = None, {}
        if others and (inner_format := _inner_format(sample)):
            inner = cast(LineRecords, inner_format.plan(sample, replace(spec, fields=others)))
            inner_names = dict(zip(others, inner.names, strict=True))
        names = tuple(
            inner_names.get(one) or resolve_names(FIELDS, sample, replace(spec, fields=(one,)))[0]
            for one in spec.fields
        )
        top = sample.text.start
        return cls(sample.file, sample.text, names or FIELDS, inner, top, every_field=FIELDS)

    @property
    def known_fields(self) -> list[str] | None:
        inner_fields = self.inner.known_fields if self.inner else None
        return None if inner_fields is None else [*FIELDS, *inner_fields]

    def splits(self, size: int) -> list[Split]:
        return super().splits(WHOLE_FILE)

    def after(self, offset: int, lines: int) -> Source | None:
        """Returns None in the middle of a message, whose first part has been counted already."""
        joiner, whole = _Joiner(self.file.name), replace(self.text, start=self.top)
        with replace(self, text=whole).open_split(Split(self.top, offset), ReadLog()) as (
            stream,
            at,
        ):
            for block in self.line_blocks(stream, at, min(offset, self.content_limit)):
                joiner.join(block)
        return None if joiner.unfinished else super().after(offset, lines)

    def read(self, split: Split, fields: Sequence[Field], log: ReadLog) -> Iterator[Rows]:
        joiner = _Joiner(self.file.name)
        with self.open_split(split, log) as (stream, at):
            for block in self.line_blocks(stream, at, split.end):
                first = log.report.positions
                log.report.positions += count_lines(block)
                joined, is_kept = joiner.join(block)
                rows = line_rows(joined, first)
                if not is_kept.all():
                    rows = rows.take(np.flatnonzero(is_kept), [WHOLE])
                if len(rows):
                    yield self.parsed(rows, fields)
        # A program's last message may never have been finished.
        for line in joiner.unfinished.values():
            yield self.parsed(line_rows(bytes(line) + b"\n", log.report.positions - 1), fields)

    def parse(self, lines: pa.Array, names: list[str]) -> tuple[dict[str, Values], Array]:
        is_record = matches_of(lines, _START)
        lines = pc.if_else(is_record, lines, pa.scalar(None, lines.type))
        columns = {
            name: blanks_to_null(extract_group(lines, _VALUES[name]))
            for name in {*names} & {*FIELDS}
        }
        if self.inner:  # A container also prints other things, which lack these fields.
            others = [name for name in names if name not in FIELDS]
            inner_columns, fits = self.inner.parse(extract_group(lines, _VALUES["message"]), others)
            for name, column in inner_columns.items():
                columns[name] = pc.if_else(fits, column, pa.scalar(None, pa.string()))
        return columns, is_record


def _inner_format(sample: TextSample) -> type[LineRecords] | None:
    return next((kind for kind in (AccessLog, Logfmt) if kind.recognises(sample)), None)


class _Joiner:
    """Joins the parts of each message into one line, with the time of the first part."""

    def __init__(self, name: str) -> None:
        self._name = name
        self.unfinished: dict[bytes, bytearray] = {}  # By stream.

    def join(self, block: bytes) -> tuple[bytes, Array]:
        """Returns the block with each message on its last line, and marks the lines to keep."""
        is_kept = np.ones(count_lines(block), np.bool_)
        if not (self.unfinished or b" stdout P" in block or b" stderr P" in block):
            return block, is_kept
        column = split_lines(block)
        lines: list[bytes] = column.to_pylist()
        for row in np.flatnonzero(to_mask(pc.match_substring_regex(column, _START))).tolist():
            _, stream, tag, *message = lines[row].split(b" ", 3)
            if stream in self.unfinished:
                self.unfinished[stream] += b"".join(message)
            elif tag.startswith(b"P"):
                self.unfinished[stream] = bytearray(lines[row] + (b"" if message else b" "))
            else:
                continue
            if len(self.unfinished[stream]) > MAX_LINE_BYTES:
                raise DataError(f"{self._name} has a message of over {MAX_LINE_BYTES >> 20} MiB")
            is_kept[row] = tag.startswith(b"F")
            lines[row] = bytes(self.unfinished.pop(stream)) if is_kept[row] else b""
        return b"\n".join(lines) + b"\n", is_kept
