"""The readers, as a transform for a pipeline of one's own."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import apache_beam as beam
import pyarrow as pa

from beamsketch.measures.by_name import Measure
from beamsketch.readers.file_report import (
    FileFacts,
    FileReport,
    are_too_many_bad,
    check_files,
    first_bad_rows,
    whole_files,
)
from beamsketch.readers.files.inputs import Inputs
from beamsketch.readers.formats.text import TextSource
from beamsketch.readers.read_spec import ReadSpec
from beamsketch.readers.source import Source
from beamsketch.readers.splits import Part, Planner
from beamsketch.rows.batch import ReadLog, Rows
from beamsketch.rows.errors import DataError, UsageError, counted, did_you_mean
from beamsketch.rows.formatting import escape_invalid
from beamsketch.rows.parse_spec import ParseSpec
from beamsketch.rows.row_parser import RowParser
from beamsketch.sketches.hashing.packing import to_arrow
from beamsketch.sketches.hashing.values import Values

from beamsketch.pipelines.jobs.job import Job
from beamsketch.pipelines.engine.metrics import count_report
from .distribute import ListAndSplit

_OPTIONS_OF_FILES = (
    "format",
    "encoding",
    "delimiter",
    "quote",
    "line_pattern",
    "header",
    "skip_lines",
    "short_rows",
)
_OPTIONS_OF_VALUES = ("null", "decimal", "where", "timezone", "time_format", "strict")
_WORKERS = 4  # The least number of splits of a large input, since the runner's is not known.
_BAD, _REPORTS = "bad", "reports"

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


class BadRow(NamedTuple):
    file: str
    place: int | None  # Its line or row, from 1. None in the later parts of a file that is split.
    cause: str
    text: str


class ReadBatches(beam.PTransform):
    """Reads files of any format that the commands read, as `pyarrow.RecordBatch`es of some fields.

    `paths` are files, folders, globs or URLs; without them it takes a PCollection of those. The
    fields named in `numbers` are read as floats, and a cell that is no number makes its row bad.
    The other arguments are the flags of the same name: `format`, `encoding`, `delimiter`, `quote`,
    `line_pattern`, `header`, `skip_lines`, `short_rows`, `null`, `decimal`, `where`, `timezone`,
    `time_format` and `strict`.

    Raises a `UsageError` for a wrong argument. The pipeline fails if no file has one of the
    fields, or if over 1% of the rows are bad and `with_bad_rows` is not used.

    >>> import apache_beam as beam
    >>> from beamsketch.pipelines import ReadBatches
    >>> with beam.Pipeline("FnApiRunner") as p:
    ...     batches = p | ReadBatches("configs/sample/visits-1.csv", fields=["user"])
    ...     _ = batches | beam.Map(lambda batch: print(batch.schema.names, len(batch)))
    ['user'] 300
    """

    def __init__(
        self,
        paths: Paths | None = None,
        fields: str | Iterable[str] = (),
        *,
        numbers: str | Iterable[str] = (),
        **options: Any,
    ) -> None:
        super().__init__()
        known = (*_OPTIONS_OF_FILES, *_OPTIONS_OF_VALUES)
        for name in options:
            if name not in known:
                raise UsageError(f"ReadBatches takes no {name!r}.{did_you_mean(name, known)}")
        names = tuple(dict.fromkeys([*_texts(fields), *_texts(numbers)]))
        if not names:
            raise UsageError("ReadBatches needs fields=[...]; `beamsketch inspect` lists a file's")
        self._paths = None if paths is None else _texts(paths)
        # A job that would count these fields checks the options, and tells how to read them.
        job = Job(inputs=("-",), sketches=(Measure(compute="distinct", field=names),), **options)
        self._reading = _Reading(job.read_spec, job.parse_spec, _texts(numbers), job.strict)
        self._gives_bad_rows = False

    def with_bad_rows(self) -> "ReadBatches":
        """Makes the output a pair: the batches, and rows of `file`, `place`, `cause` and `text`."""
        self._gives_bad_rows = True
        return self

    def expand(self, given: Any) -> Any:
        reading, has_paths = self._reading, self._paths is not None
        # Only a job can run again if a split of text has started inside a record. In a stream,
        # the parts of a file could not be judged together.
        unsplit = TextSource if has_paths or given.is_bounded else Source
        planner = Planner(
            spec=reading.spec,
            filters=reading.parse_spec,
            workers=_WORKERS,
            unsplit_kinds=(unsplit,),
        )
        read = beam.ParDo(_Read(reading, self._gives_bad_rows)).with_output_types(pa.RecordBatch)
        outputs = (
            self._inputs(given)
            | ListAndSplit(planner, keeps_times=not has_paths)
            | "Read" >> read.with_outputs(_BAD, _REPORTS, main="batches")
        )
        outputs[_BAD].element_type = BadRow
        outputs[_REPORTS].element_type = beam.typehints.KV[int, Any]
        _ = _together(outputs[_REPORTS]) | "Judge" >> beam.Map(reading.judge, self._gives_bad_rows)
        return (outputs["batches"], outputs[_BAD]) if self._gives_bad_rows else outputs["batches"]

    def _inputs(self, given: Any) -> beam.PCollection:
        if self._paths is None:
            folder = str(Path.cwd())
            each = beam.Map(lambda path: [Inputs((os.fspath(path),), folder)])
            return given | "Inputs" >> each.with_output_types(Any)
        inputs = [Inputs.of(self._paths, None)]
        return (
            given | beam.Impulse() | "Inputs" >> beam.Map(lambda _: inputs).with_output_types(Any)
        )


def _texts(given: Paths) -> tuple[str, ...]:
    listed = [given] if isinstance(given, str | os.PathLike) else given
    return tuple(os.fspath(one) for one in listed)


def _together(reports: beam.PCollection) -> beam.PCollection:
    """All the parts' reports, under one key. In a stream, which has no end, each stands alone."""
    if not reports.is_bounded:
        return reports | "Alone" >> beam.MapTuple(lambda key, report: (key, [report]))
    return reports | "Together" >> beam.GroupByKey()


@dataclass(frozen=True)
class _Reading:
    spec: ReadSpec
    parse_spec: ParseSpec
    numbers: tuple[str, ...]
    is_strict: bool

    def judge(self, group: Any, gives_bad_rows: bool) -> None:
        _, reports = group
        files = whole_files(reports)
        check_files(files, self.spec)
        rows, bad = sum(file.rows for file in files), sum(file.bad for file in files)
        if gives_bad_rows and not self.is_strict:
            return
        if are_too_many_bad(bad, rows, is_strict=self.is_strict):
            raise DataError(
                f"{bad:,} of {counted(rows, 'row')} are bad; with_bad_rows() gives them all. One "
                f"is {first_bad_rows(files)[0]}"
            )


class _Read(beam.DoFn):
    def __init__(self, reading: _Reading, gives_bad_rows: bool) -> None:
        super().__init__()
        self._reading, self._gives_bad_rows = reading, gives_bad_rows

    def process(self, task: Any) -> Iterator[Any]:
        for part in task.parts:
            bad: list[tuple[int, str, str]] = []
            log = ReadLog(partial(_append, bad) if self._gives_bad_rows else None)
            parser = RowParser(
                self._reading.parse_spec, part.source.origin(self._reading.spec), log
            )
            for rows in filter(len, part.source.rows(part.split, self._reading.spec, log)):
                if len(good := parser.good_rows(rows, self._reading.numbers)):
                    yield _as_batch(good)
                yield from _drain_bad_rows(part, bad)
            yield from _drain_bad_rows(part, bad)
            count_report(log.report)
            report = FileReport(FileFacts.of(part.source), {part.id: log.report})
            yield beam.pvalue.TaggedOutput(_REPORTS, (0, report))


def _append(rows: list[tuple[int, str, str]], place: int, cause: str, text: str) -> None:
    rows.append((place, cause, text))


def _drain_bad_rows(part: Part, rows: list[tuple[int, str, str]]) -> Iterator[Any]:
    source = part.source
    for place, cause, text in rows:
        number = source.positions_before + place + 1 if part.is_first else None
        row = BadRow(source.file.name, number, escape_invalid(cause), escape_invalid(text))
        yield beam.pvalue.TaggedOutput(_BAD, row)
    rows.clear()


def _as_batch(rows: Rows) -> pa.RecordBatch:
    return pa.RecordBatch.from_pydict(
        {str(field): _as_arrow(column, str(field)) for field, column in rows.columns.items()}
    )


def _as_arrow(column: Values, field: str) -> pa.Array:
    """Values of mixed types make a union."""
    is_nested = not isinstance(column, pa.Array) and any(
        type(one) in (list, dict) for one in column
    )
    try:
        return pa.array(column.tolist()) if is_nested else to_arrow(column)
    except pa.ArrowException as error:
        raise DataError(f"the lists or objects in {field!r} fit no one column: {error}") from None
