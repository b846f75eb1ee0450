"""JSON as one array, or as pretty-printed objects one after another, read as a stream."""

import io
import json
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from itertools import islice
from typing import IO, ClassVar

from beamsketch.rows.batch import ReadLog, Rows
from beamsketch.rows.errors import DataError
from beamsketch.rows.fields import WHOLE, Field, format_record, named_fields
from beamsketch.sketches.hashing.values import Values

from ..field_lookup import format_records
from ..read_spec import ReadSpec
from ..source import Source, Split
from .json_columns import PROBED_BYTES, PROBED_RECORDS, columns_of_elements
from .json_lines import JsonLines
from .records import rows_of
from .text import MAX_LINE_BYTES, TextSample

_READ_CHARACTERS = 2**18
_BATCH_CHARACTERS = 2**20
_BULK_CHARACTERS = 2**21  # Arrow is given runs of elements of about this length.
_LONGEST_NUMBER = 8192  # With less text buffered, a number could be read only in part.
_LONGEST_TOKEN = 16  # An error so near the end of the text may be a word or an escape cut in two.
_OPENING = re.compile(r'\{\s*"[^"]*"')  # An object, up to the end of its first key.
_SPACE = re.compile(r"[\s\ufeff\x1e]*")

# Parses a run of array elements, given its text and its first line.
_InBulk = Callable[[str, int], Rows | None]


@dataclass(frozen=True)
class JsonDocuments(JsonLines):
    """A file of JSON documents.

    A syntax error fails the run, as the next record cannot be found.
    """

    BY_LINE: ClassVar[bool] = False

    @classmethod
    def plan(cls, sample: TextSample, spec: ReadSpec) -> Source:
        return cls.of(_first_records(sample.data, 200), sample, spec)

    def read(self, split: Split, fields: Sequence[Field], log: ReadLog) -> Iterator[Rows]:
        paths = {field: field for field in fields}
        in_bulk = (
            partial(_rows_in_bulk, named_fields(fields)) if fields and WHOLE not in fields else None
        )
        with self.open_split(split, log) as (stream, _):
            parser = _Parser(stream, self.file.name, self.text.lines_before)
            records, positions, batch_end = [], [], _BATCH_CHARACTERS
            for position, record in parser.records(in_bulk):
                if not isinstance(record, Rows):
                    records.append(record)
                    positions.append(position)
                if isinstance(record, Rows) or parser.offset > batch_end:
                    yield rows_of(records, paths, positions)
                    records, positions, batch_end = [], [], parser.offset + _BATCH_CHARACTERS
                if isinstance(record, Rows):
                    yield record
            yield rows_of(records, paths, positions)

    def whole_rows(self) -> Iterator[Values]:
        with self.open_split(Split(self.text.start, None), ReadLog()) as (stream, _):
            parser = _Parser(stream, self.file.name, self.text.lines_before)
            yield from format_records(record for _, record in parser.records())


def _first_records(data: bytes, most: int) -> list[object]:
    records = []
    with suppress(DataError):  # The data may end inside a record.
        for _, record in islice(_Parser(io.BytesIO(data), "", 0).records(), most):
            records.append(record)
    return records


def _rows_in_bulk(fields: list[str], elements: str, first_line: int) -> Rows | None:
    """Parses array elements with Arrow. Returns None if they are cut short, or it cannot."""
    block = elements.encode("utf-8", "surrogateescape")
    probed = _first_records(b"[" + block[:PROBED_BYTES], PROBED_RECORDS)
    if not (columns := columns_of_elements(block, fields, probed)):
        return None

    @cache
    def records() -> list[tuple[int, object]]:
        return list(_Parser(io.BytesIO(b"[%b]" % block), "", 0).records())

    def locate(row: int) -> tuple[int, str]:
        line, record = records()[row]
        return first_line + line, format_record(record)

    return Rows(columns, locate)


class _Parser:
    """A streaming JSON parser, which keeps only part of the text in memory."""

    def __init__(self, stream: IO[bytes], name: str, lines_before: int) -> None:
        self._stream = io.TextIOWrapper(stream, "utf-8", "surrogateescape")
        self._name, self._lines_before = name, lines_before
        self._text, self._at, self._dropped = "", 0, 0
        self._line, self._counted = 0, 0
        self._next_guess = 0  # After a run has failed, Python reads on to this offset.
        self._decode = json.JSONDecoder().raw_decode

    @property
    def offset(self) -> int:
        return self._dropped + self._at

    def records(self, in_bulk: _InBulk | None = None) -> Iterator[tuple[int, object]]:
        """Yields each top-level value, or element of a top-level array, with its line.

        Where `in_bulk` makes `Rows` of a run of elements, those come in place of the elements.
        """
        while character := self._next_character():
            if character != "[":
                yield self._value()
                continue
            self._at += 1
            character = self._next_character()
            while character != "]":
                run = self._run_of_objects(in_bulk) if in_bulk else None
                yield run or self._value()
                character = self._next_character()
                if character not in (",", "]"):
                    raise self._error("expected , or ]" if character else "the array is cut short")
                if character == ",":
                    self._at += 1
            self._at += 1

    def _run_of_objects(self, in_bulk: _InBulk) -> tuple[int, Rows] | None:
        """Parses many elements at once. Returns their first line and rows, or None on failure.

        Elements mostly start with the same key. So the run is cut before the last object in hand
        that starts as the first one does, on the guess that this is an element too.
        The guess is safe, since text that is cut anywhere else is no valid JSON.
        """
        if self.offset < self._next_guess:
            return None
        self._next_character()
        if len(self._text) - self._at < _BULK_CHARACTERS:
            self._read_more(_BULK_CHARACTERS)
        self._next_guess = self.offset + _BULK_CHARACTERS
        if not (opening := _OPENING.match(self._text, self._at)):
            return None
        next_start = self._text.rfind(opening[0], self._at + 1)
        comma = self._text.rfind(",", self._at, max(self._at, next_start))
        if comma < 0 or self._text[comma + 1 : next_start].strip():
            return None
        elements, line = self._text[self._at : comma], self._line_now()
        if (rows := in_bulk(elements, line)) is None:
            return None
        self._at += len(elements)
        self._next_guess = 0
        return line, rows

    def _line_now(self) -> int:
        self._line += self._text.count("\n", self._counted, self._at)
        self._counted = self._at
        return self._line

    def _read_more(self, least: int = 0) -> bool:
        self._line_now()
        more = self._stream.read(max(least, _READ_CHARACTERS, len(self._text) - self._at))
        self._text, self._dropped = self._text[self._at :] + more, self.offset
        self._at = self._counted = 0
        return bool(more)

    def _next_character(self) -> str:
        while True:
            self._at = _SPACE.match(self._text, self._at).end()  # type: ignore[union-attr]
            if self._at < len(self._text) or not self._read_more():
                return self._text[self._at : self._at + 1]

    def _value(self) -> tuple[int, object]:
        self._next_character()
        if len(self._text) - self._at < _LONGEST_NUMBER:
            self._read_more()
        line = self._line_now()
        while True:
            try:
                value, self._at = self._decode(self._text, self._at)
                return line, value
            except RecursionError:
                raise self._error("it is nested too deeply") from None
            except ValueError as error:
                ahead = getattr(error, "pos", self._at) - self._at
                cause = getattr(error, "msg", str(error))
                is_near_the_end = len(self._text) - self._at - ahead < _LONGEST_TOKEN
                unfinished = "Unterminated" in cause or is_near_the_end
                if unfinished and len(self._text) - self._at > MAX_LINE_BYTES:
                    raise self._error(
                        f"a record passes the limit of {MAX_LINE_BYTES >> 20} MiB"
                    ) from None
                if not unfinished or not self._read_more():
                    self._at += ahead
                    is_cut = "Unterminated" in cause or not self._text[self._at :].strip()
                    raise self._error("it is cut short" if is_cut else cause) from None

    def _error(self, cause: str) -> DataError:
        line = self._lines_before + self._line_now() + 1
        return DataError(f"cannot read {self._name} as JSON, at line {line}: {cause}")
