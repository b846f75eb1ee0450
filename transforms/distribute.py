"""Lists files, cuts them into tasks, and spreads the tasks evenly over the workers."""

import os
import pickle
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import apache_beam as beam
from apache_beam.options.pipeline_options import DirectOptions
from apache_beam.transforms.window import TimestampedValue
from apache_beam.utils.timestamp import MIN_TIMESTAMP

from beamsketch.readers.files.storage import create_file, open_file
from beamsketch.readers.source import Source
from beamsketch.readers.splits import Chunk, Planner, Task
from beamsketch.rows.errors import holding_notices

from .beam_internals import ReshufflePerKey

_NUMBERED = beam.typehints.KV[int, Any]
_WORKERS_ON_A_CLUSTER = 8  # A guess, since a cluster's size is not known in advance.


@dataclass(frozen=True)
class Workers:
    """How many workers a pipeline has, and whether they are on this machine."""

    count: int
    are_local: bool

    @classmethod
    def of(cls, pipeline: beam.Pipeline) -> "Workers":
        runner = type(pipeline.runner).__name__
        cores = os.cpu_count() or 1
        if runner in ("FnApiRunner", "BundleBasedDirectRunner"):
            return cls(pipeline.options.view_as(DirectOptions).direct_num_workers or cores, True)
        if runner.endswith(("DirectRunner", "PrismRunner")):
            return cls(cores, True)
        return cls(_WORKERS_ON_A_CLUSTER, False)


@runtime_checkable  # Beam checks the types of a step's arguments.
class PlanRecorder(Protocol):
    """Records the workers' plans and notices, for a job's launcher to read."""

    def write_listing(self, chunks: list[Chunk], notices: dict[str, str]) -> None: ...

    def write_chunk(
        self,
        number: int,
        sources: list[Source],
        tasks: list[Task],
        skipped: int,
        notices: dict[str, str],
    ) -> None: ...


class ListAndSplit(beam.PTransform):
    """Takes lists of `Inputs`, and gives `Task`s.

    A job passes `records`, in which its launcher finds what was planned and noticed. Without them
    notices are logged. With `keeps_times` a task has the time and the window of its input.
    """

    def __init__(
        self, planner: Planner, records: PlanRecorder | None = None, *, keeps_times: bool = False
    ) -> None:
        super().__init__()
        self._planner, self._records, self._keeps_times = planner, records, keeps_times

    def expand(self, inputs: beam.PCollection) -> beam.PCollection:
        shared = (self._planner, self._records)
        return (
            inputs
            | "List" >> beam.FlatMap(_list_files, *shared).with_output_types(_NUMBERED)
            | "SpreadFiles" >> _Spread(keeps_times=self._keeps_times)
            | "Split" >> beam.FlatMap(_split_files, *shared).with_output_types(_NUMBERED)
            | "SpreadTasks" >> _Spread(keeps_times=self._keeps_times)
        )


def _list_files(inputs: Any, planner: Planner, records: PlanRecorder | None) -> Iterator[Any]:
    """Returns the files in numbered `Chunk`s, so that many workers can open them."""
    with _collect_notices(records) as notices:
        chunks = planner.chunks(planner.files(inputs))
    if records is not None:
        records.write_listing(chunks, notices)
    return enumerate(chunks)


def _split_files(chunk: Any, planner: Planner, records: PlanRecorder | None) -> Iterator[Any]:
    """Opens the files of a `Chunk`, and returns numbered `Task`s that read them."""
    with _collect_notices(records) as notices:
        sources, skipped = planner.sources(chunk.files, chunk.sizes.input_bytes)
        tasks = planner.tasks(chunk.number, sources, chunk.sizes)
    if records is not None:
        records.write_chunk(chunk.number, sources, tasks, skipped, notices)
    # The numbers only spread the tasks over workers, so those of two chunks may be the same.
    return enumerate(tasks, start=chunk.number * len(tasks))


def _collect_notices(records: PlanRecorder | None) -> AbstractContextManager[dict[str, str]]:
    """Collects notices for the launcher if there is one. Otherwise they are logged."""
    return nullcontext({}) if records is None else holding_notices()


class _Spread(beam.PTransform):
    """Spreads (number, value) pairs over the workers by number, and gives the values.

    A plain reshuffle would use random keys, and so load the workers unevenly.
    """

    def __init__(self, *, keeps_times: bool) -> None:
        super().__init__()
        self._keeps_times = keeps_times

    def expand(self, numbered: beam.PCollection) -> beam.PCollection:
        if self._keeps_times:
            return numbered | ReshufflePerKey() | beam.Values().with_output_types(Any)
        take = beam.FlatMap(_values_without_time).with_output_types(Any)
        return numbered | beam.GroupByKey() | "Take" >> take  # Far fewer steps, for a small job.


def _values_without_time(group: Any) -> Iterator[Any]:
    """Stamps a group's values with the minimum time, as Beam's own file sources do."""
    _, values = group
    return (TimestampedValue(value, MIN_TIMESTAMP) for value in values)


def distribute(
    pipeline: beam.Pipeline, work: Sequence[object], folder: str | None
) -> beam.PCollection:
    """Returns a collection of the values in `work`, spread over the workers.

    Unlike `beam.Create`, it can keep the values out of the pipeline's graph: they go through files
    in `folder`, which all workers must be able to read.
    """
    values = [pickle.dumps(value) for value in work]
    if folder:
        for number, data in enumerate(values):
            with create_file(f"{folder}/work/{number}", durable=False) as stream:
                stream.write(data)
    count = len(values)
    in_graph = [] if folder else values  # `load` must not capture `values`.

    def load(number: int) -> Any:
        if in_graph:
            return pickle.loads(in_graph[number])
        with open_file(f"{folder}/work/{number}") as stream:
            return pickle.load(stream)

    start = pipeline | "Start" >> beam.Impulse()
    if count == 1:  # Each further step would add about 10 ms to a small job.
        return start | "Load" >> beam.Map(lambda _: load(0)).with_output_types(Any)
    numbers = beam.FlatMap(lambda _: enumerate(range(count))).with_output_types(_NUMBERED)
    loads = beam.Map(lambda pair: load(pair[0])).with_output_types(Any)
    return start | "Number" >> numbers | "Spread" >> beam.GroupByKey() | "Load" >> loads
