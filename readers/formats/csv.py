"""CSV and its relatives. Arrow parses the records; a slower path finds the bad ones among them."""

import codecs
import re
from collections import deque
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from typing import IO

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from beamsketch.rows.batch import BAD_ROW_HINTS, NOTICES, ReadLog, ReadReport, Rows
from beamsketch.rows.errors import DataError, counted
from beamsketch.rows.fields import Field
from beamsketch.rows.parallel import parallel_map

from ..read_spec import ReadSpec
from ..source import WHOLE_FILE, Source, Split
from .csv_blocks import BlockQueue, in_pieces
from .csv_layout import CsvLayout, detect_layout
from .csv_quotes import with_doubled_quotes
from .csv_syntax import Syntax, match_end, syntax_for
from .text import TextSample, TextSource, as_strings, count_lines, decode_line

_GUESS_BYTES = 2**18
_PIECE_BYTES = 2**18  # The slow path parses about this many bytes around a fault.
_NAMES_SOUGHT = 20  # How many of a header's names are searched for, to tell whether it is repeated.
_COMMENT = re.compile(rb"#\W")  # Not #ff0000, which may start a row that is cut short.
_SHORT_ROWS_HINT = "If rows omit their last empty cells, pass --short-rows"
_BACKSLASH_HINT = "If a backslash escapes quotes, pass --quote backslash"
_QUOTE_HINT = "If quotes are just letters, pass --quote none"


@dataclass(frozen=True)
class Csv(TextSource):
    """A CSV file. A split must guess whether its first line is inside a quoted cell.

    It reports where it began and ended. If the ends do not meet, the launcher reads the file again
    in one piece, so a wrong guess costs time and never changes an answer.
    """

    layout: CsvLayout
    skips_cells: bool = False  # Whether `read` is only to find where a split begins and ends.

    @classmethod
    def plan(cls, sample: TextSample, spec: ReadSpec) -> Source | None:
        sample = sample.with_whole_lines(spec)
        layout = detect_layout(sample, spec)
        if layout is None:
            return None
        text = sample.text.after(sample.data[: layout.top])
        every_field = () if spec.fields else layout.names[: len(layout.columns)]
        return cls(sample.file, text, layout, every_field=every_field)

    @property
    def expects_decimal_commas(self) -> bool:
        return self.layout.delimiter.text == ";"

    @property
    def known_fields(self) -> list[str] | None:
        return self.layout.known_fields

    @property
    def _syntax(self) -> Syntax:
        layout = self.layout
        return syntax_for(
            layout.delimiter.byte, layout.width, layout.quote != "none", layout.short_rows
        )

    def splits(self, size: int) -> list[Split]:
        """Splits the file, unless its bytes need translating, which rules out guessing a start."""
        layout = self.layout
        if layout.bottom is not None:
            return [Split(self.text.start, layout.bottom)]
        is_as_stored = layout.delimiter.is_one_byte and layout.quote != "backslash"
        return super().splits(size if is_as_stored else WHOLE_FILE)

    def are_splits_right(self, splits: list[Split], spec: ReadSpec) -> bool:
        """Scans the quotes in all splits, which costs far less than parsing their cells."""
        if len(splits) == 1 or not self._syntax.has_quotes:
            return True

        def scan(split: Split) -> ReadReport:
            log = ReadLog()
            deque(replace(self, skips_cells=True).rows(split, spec, log), maxlen=0)
            return log.report

        return all(one.ended == after.began for one, after in pairwise(parallel_map(scan, splits)))

    def _translated(self, blocks: Iterator[bytes]) -> Iterator[bytes]:
        """Yields blocks with a delimiter of one byte, and with quotes escaped by doubling."""
        for block in with_doubled_quotes(blocks) if self.layout.quote == "backslash" else blocks:
            try:
                translated = self.layout.delimiter.translate(block)
            except ValueError as error:
                raise DataError(f"{self.file.name} {error}") from None
            yield translated

    def read(self, split: Split, fields: Sequence[Field], log: ReadLog) -> Iterator[Rows]:
        with self.open_split(split, log) as (stream, at):
            if split.start != self.text.start:
                at += self._syntax.guess_start(stream.read(_GUESS_BYTES))
                stream.seek(at)
            log.report.began = at
            has_next = split.end not in (None, self.layout.bottom)
            blocks = BlockQueue(
                self._translated(self.line_blocks(stream, at, split.end)),
                self._translated(self._later_blocks(stream) if has_next else iter(())),
            )
            for block in blocks:
                unfinished = yield from self._parse(block, blocks, fields, log)
                if not unfinished:
                    continue
                if record := blocks.complete(unfinished, self._syntax):
                    yield from self._parse(record, None, fields, log)
                else:  # Its quote is stray, so the lines after its first are separate rows.
                    line, feed, rest = unfinished.partition(b"\n")
                    blocks.put_back(rest)
                    yield from self._parse(line + feed, None, fields, log)
            log.report.ended = stream.tell() - blocks.unused_bytes if has_next else None

    def _later_blocks(self, stream: IO[bytes]) -> Iterator[bytes]:
        """Yields the rest of the file from wherever the stream is when they are first asked for."""
        yield from self.line_blocks(stream, stream.tell(), self.file.size)

    def _parse(
        self, block: bytes, queue: BlockQueue | None, fields: Sequence[Field], log: ReadLog
    ) -> Generator[Rows, None, bytes]:
        """Yields the rows of a block, and returns a record that it leaves unfinished.

        With no queue, nothing follows the block. A large block that has a fault goes back on the
        queue in pieces, most of which Arrow can then parse as they are.
        """
        first_line, table = log.report.positions, None
        end = self._syntax.strict_length(block)
        if end is not None and (queue is not None or end == len(block)):
            if self.skips_cells:
                return block[end:]
            records = self._syntax.padded(block[:end]) if self.layout.short_rows else block[:end]
            table = self._try_table(records)
        if table is None or end is None:
            if queue is not None and len(pieces := in_pieces(block, _PIECE_BYTES)) > 2:
                queue.put_back(*pieces)
                return b""
            records, end = self._good_records(block, queue is None, log)
            records = self._without_headers(records)
            table = self._table(records)
        lines = count_lines(records)
        log.report.positions += lines
        if table.num_rows < lines and self._may_have_literal_quotes:
            self._check_no_row_is_swallowed(records)
        if table.num_rows:
            yield self._rows(table, fields, records, first_line)
        return block[end:]

    @property
    def _may_have_literal_quotes(self) -> bool:
        return self.layout.quote is None and self.layout.delimiter.is_often_unquoted

    def _check_no_row_is_swallowed(self, records: bytes) -> None:
        """Stops where a quoted cell runs over lines that would each be a row without the quotes."""
        if b'"' not in records:
            return
        mark, marks = self.layout.delimiter.byte, self.layout.width - 1
        least_marks = min(1, marks) if self.layout.short_rows else marks
        for record in self._syntax.records(records):
            lines = record[0].splitlines()
            if sum(line.count(mark) >= least_marks for line in lines) > 1:
                first = decode_line(lines[0])[:60]
                raise DataError(
                    f"in {self.file.name}, a quote in the line {first!r} is closed "
                    f"only {counted(len(lines) - 1, 'line')} later, and those look like rows; pass "
                    "--quote none if quotes are just letters, or --quote double if they are not"
                )

    def _table(self, data: bytes) -> pa.Table:
        names = [str(at) for at in range(self.layout.width)]
        wanted = {names[at]: pa.binary() for at in self.layout.columns}
        return pyarrow.csv.read_csv(
            pa.BufferReader(data or b"\n"),
            pyarrow.csv.ReadOptions(
                use_threads=False, block_size=len(data) + 9, column_names=names
            ),
            pyarrow.csv.ParseOptions(
                delimiter=self.layout.delimiter.byte.decode(),
                quote_char='"' if self._syntax.has_quotes else False,
                newlines_in_values=True,
            ),
            pyarrow.csv.ConvertOptions(
                column_types=wanted,
                include_columns=list(wanted),
                null_values=[""],
                strings_can_be_null=True,
            ),
        )

    def _try_table(self, data: bytes) -> pa.Table | None:
        """Parses records.

        Returns None if one has the wrong number of cells, or may be the header.
        """
        try:
            table = self._table(data)
        except pa.ArrowInvalid:
            return None
        if len(self.layout.header) > 1:
            at = self.layout.columns[0]
            name = self.layout.header[at].encode("utf-8", "surrogateescape")
            if name and _contains(table[str(at)], name):
                return None
        return table

    def _good_records(self, block: bytes, is_last: bool, log: ReadLog) -> tuple[bytes, int]:
        """Returns a block's records in good form, and where its unfinished record starts.

        A bad record is set aside. It leaves a blank line, so that the others keep their numbers.
        """
        syntax, parts, at = self._syntax, list[bytes](), 0
        line, counted_to = log.report.positions, 0
        while (end := match_end(syntax.good_run, block, at)) < len(block):
            if not is_last and syntax.open_record.match(block, end):
                break
            parts.append(block[at:end])
            line += block.count(b"\n", counted_to, end)
            counted_to = end
            # A bad record's quote may have swallowed good lines, so drop only its first line.
            at = block.index(b"\n", end) + 1
            record = syntax.record.match(block, end)
            cells = syntax.cells(record[0]) if record else None
            if record and cells and (record.end() <= at or syntax.allows(len(cells))):
                at = record.end()
            else:
                cells = None
            parts.append(self._repaired(block[end:at], cells, line, log) + block[at - 1 : at])
        return b"".join([*parts, block[at:end]]), end

    def _repaired(self, text: bytes, cells: list[bytes] | None, line: int, log: ReadLog) -> bytes:
        """Returns a misshapen record as a row, or nothing. It has no cells if a quote is stray."""
        syntax = self._syntax
        if cells is not None and (_COMMENT.match(text) or not b"".join(cells).strip()):
            return b"\n" * text.count(b"\n", 0, -1)
        if cells is not None and syntax.allows(len(cells)):
            return text.rstrip(b"\r\n") + syntax.delimiter * (syntax.width - len(cells))
        may_be_stray = self._may_have_literal_quotes and b'\\"' not in text
        if may_be_stray and (loose := syntax.cells_with_stray_quotes(text)):
            log.note(
                NOTICES,
                f"stray quotes in {self.file.name} are read as letters, but those round a whole "
                "cell are dropped; pass --quote none to keep them too",
            )
            return syntax.format_row(loose)
        if cells is None:
            cause = "a quote in it is not closed where its cell ends"
        else:
            cause = f"it has {len(cells)} cells, and the first row has {syntax.width}"
        if cells is None and b'\\"' in text and self.layout.quote != "backslash":
            cause += "; see --quote backslash"
            log.note(BAD_ROW_HINTS, _BACKSLASH_HINT)
        elif (
            syntax.has_quotes and b'"' in text and text.count(syntax.delimiter) == syntax.width - 1
        ):
            cause += "; see --quote none"
            log.note(BAD_ROW_HINTS, _QUOTE_HINT)
        elif cells is not None and len(cells) < syntax.width:
            cause += "; see --short-rows"
            log.note(BAD_ROW_HINTS, _SHORT_ROWS_HINT)
        log.set_aside(line, cause, decode_line(text))
        return b""

    def _without_headers(self, records: bytes) -> bytes:
        """Blanks the header's rows wherever they come again, as in files joined end to end."""
        headers = [
            [name.encode("utf-8", "surrogateescape") for name in row]
            for row in self.layout.header_rows
        ]
        if self.layout.width < 2 or not any(self._may_repeat(records, row) for row in headers):
            return records
        parts, start, last_names = [], 0, [row[-1] for row in headers]
        for record in self._syntax.records(records):
            text = record[0].removeprefix(codecs.BOM_UTF8)
            if any(name in text for name in last_names) and self._syntax.cells(text) in headers:
                parts += [records[start : record.start()], b"\n" * text.count(b"\n")]
                start = record.end()
        return b"".join([*parts, records[start:]])

    def _may_repeat(self, block: bytes, header: list[bytes]) -> bool:
        between = b'"?%b"?' % re.escape(self.layout.delimiter.byte)
        return re.search(between.join(map(re.escape, header[:_NAMES_SOUGHT])), block) is not None

    def _rows(
        self, table: pa.Table, fields: Sequence[Field], records: bytes, first_line: int
    ) -> Rows:
        @cache
        def positions() -> list[tuple[int, str]]:
            found, line, counted_to = [], first_line, 0
            for record in self._syntax.records(records):
                line += records.count(b"\n", counted_to, record.start())
                counted_to = record.start()
                found.append((line, decode_line(record[0])))
            return found

        rows, delimiter = Rows({}, lambda row: positions()[row]), self.layout.delimiter
        for field, at in zip(fields, self.layout.columns, strict=True):
            column = table[str(at)]
            cells = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
            cells = as_strings(cells, f"column {at + 1}", rows.bad)
            # Restore a delimiter that was translated inside a quoted cell.
            if delimiter.byte != delimiter.text.encode():
                cells = pc.replace_substring(cells, delimiter.byte.decode(), delimiter.text)
            rows.columns[field] = _trimmed(cells) if self.layout.is_padded else cells
        if not self.layout.json_paths:
            return rows
        from .json_cells import with_json_values

        return with_json_values(rows, self.layout.json_paths, self.layout.null)


def _contains(column: pa.ChunkedArray, value: bytes) -> bool:
    """Tells whether a column contains a value.

    The scalar is built from buffers, since `pa.scalar` would import pandas, which is slow.
    """
    offsets = pa.py_buffer(b"\0\0\0\0" + len(value).to_bytes(4, "little"))
    scalar = pa.Array.from_buffers(pa.binary(), 1, [None, offsets, pa.py_buffer(value)])[0]
    return bool(pc.any(pc.equal(column, scalar)).as_py())


def _trimmed(cells: pa.Array) -> pa.Array:
    cells = pc.utf8_trim(cells, " ")
    return pc.if_else(pc.equal(cells, ""), None, cells)
