"""The one path of the data: splits → rows → tables of sketches → partitions → merged tables."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import apache_beam as beam
from apache_beam.transforms.window import GlobalWindows

from beamsketch.measures.base import Question
from beamsketch.measures.rollup.by_time import selected_rows
from beamsketch.measures.rollup.merger import Merger
from beamsketch.measures.rollup.saved_rows import with_known_windows
from beamsketch.measures.rollup.selection import Selection
from beamsketch.measures.tables import GroupTable
from beamsketch.readers.files.content import File
from beamsketch.readers.read_spec import ReadSpec
from beamsketch.readers.source import Source, Split
from beamsketch.rows.batch import ReadLog
from beamsketch.rows.groups import GroupRows
from beamsketch.rows.parse_spec import ParserFactory
from beamsketch.sketches import Sketch
from beamsketch.store.saved import StoredRows, read_saved

from beamsketch.pipelines.jobs.job import Job
from beamsketch.pipelines.engine.combine import MergePartitionsFn
from beamsketch.pipelines.engine.metrics import count_report
from beamsketch.pipelines.engine.scratch import log_for, write_reports

# A partition's key is its table's shape and its own number.
_PARTITION = beam.typehints.KV[beam.typehints.Tuple[str, bool, int, int], bytes]
_MOST_GROUPS = 2**22  # A worker sends its table on when it has this many, and starts another.


@dataclass(frozen=True)
class Sketching:
    """As much of a job as a worker needs to fill its tables."""

    spec: ReadSpec
    make_parser: ParserFactory
    empty_sketches: dict[str, Sketch]  # By their names.
    keeps_bad_rows: bool
    # A sliding window, and a store's coarser levels, need all the panes of a key together.
    keeps_keys_together: bool

    @classmethod
    def of(cls, job: Job) -> "Sketching":
        return cls(
            job.read_spec,
            job.make_parser,
            {question.name: question.empty_sketch() for question in job.data_measures},
            keeps_bad_rows=bool(job.bad_rows or job.subscription),
            keeps_keys_together=bool(job.windows and (job.windows.overlap or job.store)),
        )


class JobTables:
    """A table for each of a job's sketches, with a sketch for each key and pane."""

    def __init__(self, sketching: Sketching) -> None:
        self._sketching = sketching
        self._tables: dict[str, GroupTable] = {}

    def read(self, source: Source, split: Split, log: ReadLog) -> Iterator[None]:
        """Adds the rows of a split, and yields after each batch."""
        parser = self._sketching.make_parser(source.origin(self._sketching.spec), log)
        for rows in source.rows(split, self._sketching.spec, log):
            for parsed in filter(len, parser.parse(rows)):
                self._table_for(parsed).add_rows(parsed)
            yield

    def _table_for(self, rows: GroupRows) -> GroupTable:
        name = rows.grouping.name
        if name not in self._tables:
            empty = self._sketching.empty_sketches[name]
            self._tables[name] = GroupTable(empty, rows.grouping, rows.schema)
        return self._tables[name]

    @property
    def groups(self) -> int:
        return sum(map(len, self._tables.values()))

    def drain(self) -> Iterator[GroupTable]:
        """Hands the tables over, and starts again from none."""
        while self._tables:
            yield self._tables.popitem()[1]


def _partitions(tables: Iterable[GroupTable], count: int, by_key_alone: bool) -> Iterator[Any]:
    for table in tables:
        for number, data in table.partitions(count, by_key_alone=by_key_alone):
            yield GlobalWindows.windowed_value(((*table.schema, number), data))


class _SketchTasks(beam.DoFn):
    def __init__(self, sketching: Sketching, scratch: str) -> None:
        super().__init__()
        self._sketching, self._scratch = sketching, scratch

    def start_bundle(self) -> None:
        self._tables = JobTables(self._sketching)
        self._partitions = 1

    def process(self, task: Any) -> Iterator[Any]:
        self._partitions, reports = task.partitions, []
        for part in task.parts:
            with log_for(self._scratch, part.id, self._sketching.keeps_bad_rows) as log:
                for _ in self._tables.read(part.source, part.split, log):
                    if self._tables.groups > _MOST_GROUPS:
                        yield from self.finish_bundle()
            count_report(log.report)
            reports.append(log.report)
        write_reports(self._scratch, task.parts[0].id, reports)

    def finish_bundle(self) -> Iterator[Any]:
        by_key_alone = self._sketching.keeps_keys_together
        return _partitions(self._tables.drain(), self._partitions, by_key_alone)


def sketch_tasks(tasks: beam.PCollection, sketching: Sketching, scratch: str) -> beam.PCollection:
    """(partition, `GroupSketches`), with a sketch for each key and pane."""
    sketch = beam.ParDo(_SketchTasks(sketching, scratch)).with_output_types(_PARTITION)
    merge = beam.CombinePerKey(MergePartitionsFn(same_stream=True))
    return tasks | "Sketch" >> sketch | "Merge" >> merge


class _MergeFiles(beam.DoFn):
    def __init__(self, question: Question, examples: Mapping[str, Sketch], partitions: int) -> None:
        super().__init__()
        self._question, self._examples, self._partitions = question, examples, partitions

    def start_bundle(self) -> None:
        self._merger = Merger(keeps_windows=True, examples=self._examples)

    def process(self, files: Any) -> None:
        for file in files:
            self._add(file)

    def _add(self, file: File) -> None:
        name = self._question.name
        if not self._question.save:  # Each window stays itself, so those that overlap can all stay.
            for saved in read_saved(file, StoredRows(name, keeps_panes=True)):
                if name in ("", saved.rows.grouping.name):
                    self._merger.add(saved)
            return
        for saved in with_known_windows(read_saved(file, StoredRows(name, keeps_panes=True))):
            for rows in selected_rows(saved, Selection(name=name)):
                self._merger.add(replace(saved, rows=rows.with_key_fields([]).with_windows(None)))

    def finish_bundle(self) -> Iterator[Any]:
        return _partitions(self._merger.tables(), self._partitions, by_key_alone=False)


def merge_saved(
    files: beam.PCollection,
    question: Question,
    examples: Mapping[str, Sketch],
    partitions: int,
) -> beam.PCollection:
    """Merges lists of files by key and window, or with `save` into one sketch.

    `examples` has a sketch of each name.
    """
    read = beam.ParDo(_MergeFiles(question, examples, partitions)).with_output_types(_PARTITION)
    merge = beam.CombinePerKey(MergePartitionsFn(same_stream=False))
    return files | "Read" >> read | "Merge" >> merge
