"""Runs a job's bounded pipeline, and brings its results back."""

import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

import apache_beam as beam

from beamsketch.readers.files.content import File
from beamsketch.readers.files.inputs import Inputs
from beamsketch.readers.sizing import FILES_PER_CHUNK, Sizes
from beamsketch.readers.source import Source
from beamsketch.readers.splits import Planner, Task, in_chunks
from beamsketch.sketches import Sketch

from ..jobs.job import Job
from beamsketch.transforms import sketch_rows as graph
from .monitor import monitored
from .plan_records import PlanRecords
from .results import RequestedOutputs, Results, write_results
from .run_report import RunReport, note_skipped
from .runner import Runner
from beamsketch.transforms.distribute import ListAndSplit, handed_out


@dataclass(frozen=True)
class Planned:
    """Sources that the launcher has planned itself."""

    sources: list[Source]


@dataclass
class Run:
    job: Job
    runner: Runner
    scratch: str
    outputs: Mapping[str, str]  # As `check_outputs` gives them.
    shows_progress: bool = False
    wants_answers: bool = True  # False if nobody would see them.

    @property
    def planner(self) -> Planner:
        """--replace skips nothing, since it replaces a window even if no row of it is kept."""
        return Planner(
            spec=self.job.read_spec,
            filters=None if self.job.replace else self.job.parse_spec,
            workers=self.runner.workers,
            is_local=self.runner.is_local,
            scratch=self.scratch,
            outputs=self.outputs,
        )

    def plan(self, inputs: Sequence[Inputs]) -> Planned:
        """Lists the files, and reads the top of each."""
        return Planned(self.open_files(self.planner.files(inputs)))

    def open_files(self, files: list[File]) -> list[Source]:
        """Reads the top of each file, unless the job's filter rules it out."""
        sources, skipped = self.planner.sources(files, sum(file.size for file in files))
        note_skipped(skipped)
        return sources

    def sketch(
        self, inputs: Sequence[Inputs] | Planned, wanted: RequestedOutputs
    ) -> tuple[Results, RunReport]:
        """Sketches each key and pane, and reports what happened on the way.

        Where a split has started inside a record, the run is repeated with that file in one piece.
        """
        job, planner = self.job, self.planner
        if not isinstance(inputs, Planned) and self._is_small(inputs):
            inputs = self.plan(inputs)
        while True:
            with self._folder() as folder:
                records = PlanRecords(folder, wanted.marks)
                with self._tasks(inputs, planner, records) as tasks:
                    merged = graph.sketch_tasks(tasks, graph.Sketching.of(job), folder)
                    write_results(merged, job.questions, job.windows, wanted, folder)
            report = RunReport(job, records.read(), folder)
            if not (wrong := report.badly_split()):
                return Results(folder), report
            planner = replace(planner, unsplit=planner.unsplit | wrong)

    def merge(
        self, files: list[File], examples: Mapping[str, Sketch], wanted: RequestedOutputs
    ) -> Results:
        """Merges saved sketches. `examples` has a sketch of each name in the first file."""
        (question,) = self.job.questions.values()
        workers = self.runner.workers
        partitions = Sizes.of(files, workers, self.runner.is_local).partitions
        shares = [chunk[at::workers] for chunk in in_chunks(files) for at in range(workers)]
        shares = list(filter(None, shares))
        with (
            self._folder() as folder,
            self.runner.pipeline(max(partitions, len(shares))) as pipeline,
        ):
            given = handed_out(pipeline, shares, folder)
            merged = graph.merge_saved(given, question, examples, partitions)
            write_results(merged, {"": question}, None, wanted, folder)
        return Results(folder)

    def _is_small(self, inputs: Sequence[Inputs]) -> bool:
        """Whether the job runs here on a few named files, which the launcher plans sooner."""
        is_few = sum(len(own.patterns) for own in inputs) <= FILES_PER_CHUNK
        return not self.job.beam and is_few and all(own.are_plain_files for own in inputs)

    @contextmanager
    def _folder(self) -> Iterator[str]:
        """That of one pipeline, while it runs."""
        folder = f"{self.scratch}/{uuid.uuid4().hex}"
        with monitored(folder, self.shows_progress):
            yield folder

    @contextmanager
    def _tasks(
        self, inputs: Sequence[Inputs] | Planned, planner: Planner, records: PlanRecords
    ) -> Iterator[beam.PCollection]:
        """The tasks in a new pipeline, which runs at the end of the block."""
        if isinstance(inputs, Planned):
            tasks = _tasks_of(inputs.sources, planner, records)
            busy_workers = max([len(tasks), *(task.partitions for task in tasks)])
            with self.runner.pipeline(busy_workers) as pipeline:
                yield handed_out(pipeline, tasks, records.folder)
        else:
            with self.runner.pipeline(self.runner.workers) as pipeline:
                given = handed_out(pipeline, [inputs], records.folder)
                yield given | ListAndSplit(planner, records)


def _tasks_of(sources: list[Source], planner: Planner, records: PlanRecords) -> list[Task]:
    """What `ListAndSplit` would give and record."""
    chunks, tasks = planner.chunks([source.file for source in sources]), []
    records.write_listing(chunks, {})
    for chunk, own_sources in zip(chunks, in_chunks(sources), strict=True):
        own_tasks = planner.tasks(chunk.number, own_sources, chunk.sizes)
        records.write_chunk(chunk.number, own_sources, own_tasks, 0, {})
        tasks += own_tasks
    return tasks
