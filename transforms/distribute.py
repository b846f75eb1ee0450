"""The first steps of every pipeline that reads files: they are listed, split and shared out."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import apache_beam as beam
from apache_beam.transforms.util import ReshufflePerKey
from apache_beam.transforms.window import TimestampedValue
from apache_beam.utils.timestamp import MIN_TIMESTAMP

from beamsketch.readers.splits import Planner
from beamsketch.rows.errors import holding_notices

from beamsketch.pipelines.engine.plan_records import PlanRecords
from beamsketch.pipelines.engine.scratch import hand_over, take_over

_NUMBERED = beam.typehints.KV[int, Any]


class ListAndSplit(beam.PTransform):
    """Lists of `Inputs` in, and `Task`s out.

    A job passes `records`, in which its launcher finds what was planned and noticed. Without them
    notices are logged. With `keeps_times` a task has the time and the window of its input.
    """

    def __init__(
        self, planner: Planner, records: PlanRecords | None = None, *, keeps_times: bool = False
    ) -> None:
        super().__init__()
        self._planner, self._records, self._keeps_times = planner, records, keeps_times

    def expand(self, inputs: beam.PCollection) -> beam.PCollection:
        shared = (self._planner, self._records)
        return (
            inputs
            | "List" >> beam.FlatMap(_list, *shared).with_output_types(_NUMBERED)
            | "SpreadFiles" >> _Spread(keeps_times=self._keeps_times)
            | "Split" >> beam.FlatMap(_split, *shared).with_output_types(_NUMBERED)
            | "SpreadTasks" >> _Spread(keeps_times=self._keeps_times)
        )


def _list(inputs: Any, planner: Planner, records: PlanRecords | None) -> Iterator[Any]:
    with _notices(records) as notices:
        chunks = planner.chunks(planner.files(inputs))
    if records is not None:
        records.write_listing(chunks, notices)
    return enumerate(chunks)


def _split(chunk: Any, planner: Planner, records: PlanRecords | None) -> Iterator[Any]:
    with _notices(records) as notices:
        sources, skipped = planner.sources(chunk.files, chunk.sizes.input_bytes)
        tasks = planner.tasks(chunk.number, sources, chunk.sizes)
    if records is not None:
        records.write_chunk(chunk.number, sources, tasks, skipped, notices)
    # The numbers only spread the tasks over workers, so those of two chunks may be the same.
    return enumerate(tasks, start=chunk.number * len(tasks))


def _notices(records: PlanRecords | None) -> AbstractContextManager[dict[str, str]]:
    return nullcontext({}) if records is None else holding_notices()


class _Spread(beam.PTransform):
    """Shares work out by its numbers. A reshuffle's random keys would load workers unevenly."""

    def __init__(self, *, keeps_times: bool) -> None:
        super().__init__()
        self._keeps_times = keeps_times

    def expand(self, numbered: beam.PCollection) -> beam.PCollection:
        if self._keeps_times:
            return numbered | ReshufflePerKey() | beam.Values().with_output_types(Any)
        take = beam.FlatMap(_with_no_time).with_output_types(Any)
        return numbered | beam.GroupByKey() | "Take" >> take  # Far fewer steps, for a small job.


def _with_no_time(group: Any) -> Iterator[Any]:
    """As Beam's own file sources stamp their rows."""
    _, values = group
    return (TimestampedValue(value, MIN_TIMESTAMP) for value in values)


def handed_out(pipeline: beam.Pipeline, work: Sequence[object], folder: str) -> beam.PCollection:
    """A collection of the launcher's values. They go by way of files, to keep the graph small."""
    for number, value in enumerate(work):
        hand_over(folder, number, value)
    start, count = pipeline | "Start" >> beam.Impulse(), len(work)
    if count == 1:  # Each further step would add about 10 ms to a small job.
        return start | "Load" >> beam.Map(lambda _: take_over(folder, 0)).with_output_types(Any)
    number = beam.FlatMap(lambda _: enumerate(range(count))).with_output_types(_NUMBERED)
    load = beam.Map(lambda pair: take_over(folder, pair[0])).with_output_types(Any)
    return start | "Number" >> number | "Spread" >> beam.GroupByKey() | "Load" >> load
