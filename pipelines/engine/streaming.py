"""Pub/Sub on a streaming runner: Beam's own source, windows and triggers."""

import hashlib
import json
import re
from collections.abc import Iterator
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa
from apache_beam.transforms import trigger, window
from apache_beam.utils.timestamp import Duration, Timestamp

from beamsketch.measures.tables import GroupSketches
from beamsketch.readers.files.paths import absolute
from beamsketch.readers.files.storage import create_file
from beamsketch.readers.messages import Message, Messages
from beamsketch.readers.source import Split
from beamsketch.rows.batch import ReadLog
from beamsketch.rows.errors import LOGGER, DataError, UsageError, notice
from beamsketch.rows.formatting import to_json_values
from beamsketch.rows.groups import Grouping, GroupRows
from beamsketch.rows.times.units import SECOND, parse_duration, to_micros
from beamsketch.rows.times.windows import TimeSpans
from beamsketch.sketches.hashing.values import from_python, to_python
from beamsketch.transforms.combine_fn import MergeCombineFn

from ..jobs.job import Job
from ..jobs.job_options import PUBSUB, pubsub_name
from beamsketch.store.firings import Launch, json_lines, write_firing
from beamsketch.transforms.sketch_rows import JobTables, Sketching
from .runner import Runner
from beamsketch.transforms.window_fns import window_fn

_BUFFERED = 5000


def run_streaming(job: Job, runner: Runner) -> None:
    """Runs until the pipeline is cancelled."""
    _check(job, runner)
    if runner.is_local:
        notice(
            f"the {runner.name} can lose data: it acknowledges messages before it counts them, so "
            "a stop loses the open windows, and its watermark is the clock. Name no runner to lose "
            "nothing"
        )
    notice(f"an event that comes over {job.lateness} after its window is dropped; see --lateness")
    try:
        source = beam.io.ReadFromPubSub(
            subscription=job.subscription,
            with_attributes=True,
            id_label=job.id_field,
            # A time that is not one would block the local runner's pull for ever.
            timestamp_attribute=None if runner.is_local else job.time_attribute,
        )
    except ValueError as error:
        raise UsageError(str(error)) from None
    with runner.pipeline(1, "--streaming") as pipeline:
        write_answers(sketch_messages(pipeline | source, job), job, runner)


def write_answers(firings: beam.PCollection, job: Job, runner: Runner) -> None:
    launch = Launch.now()
    if job.output is None:
        printer = job.printer()
        _ = firings | "Print" >> beam.Map(lambda one: printer.show([job.answer(one)]))
    elif job.output.startswith(PUBSUB):
        lines = beam.FlatMap(
            lambda one, firing=beam.DoFn.PaneInfoParam: json_lines(one, job, launch, firing.index)
        )
        topic = beam.io.WriteToPubSub(pubsub_name(job.output, "topics"))
        _ = firings | "Lines" >> lines.with_output_types(bytes) | topic
    else:
        folder = absolute(job.output).rstrip("/")
        if runner.updates_a_job:
            launch = Launch.continuing(folder, runner.job_name)
        _ = firings | "Write" >> beam.ParDo(_WriteFirings(job, launch, folder, runner.job_name))


class _WriteFirings(beam.DoFn):
    """A worker records the launch, since one that the runner refuses must leave no record."""

    def __init__(self, job: Job, launch: Launch, folder: str, job_name: str) -> None:
        super().__init__()
        self._job, self._launch, self._folder, self._job_name = job, launch, folder, job_name

    def setup(self) -> None:
        self._launch.record(self._folder, self._job_name)

    def process(self, sketched: Any, firing: Any = beam.DoFn.PaneInfoParam) -> None:
        write_firing(sketched, self._job, self._launch, firing.index, self._folder)


def _check(job: Job, runner: Runner) -> None:
    if not runner.reads_pubsub:
        raise UsageError(
            f"Beam for Python cannot read Pub/Sub on the {runner.name}; use the DataflowRunner, or "
            "name no runner to consume on this machine"
        )
    if not job.windows:
        raise UsageError(f"the {runner.name} answers by window, so it needs --window")
    local_only = {
        "--store": job.store,
        "--idle-exit": job.idle_exit,
        "--heartbeat": job.heartbeat != Job.heartbeat,
        "--metrics-port": job.metrics_port is not None,
        "--plot": any(question.plot for question in job.data_measures),
        "-k with --by": any(question.may_rank for question in job.data_measures),
        "--id-field": job.id_field and runner.is_local,
    }
    for flag, is_given in local_only.items():
        if is_given:
            raise UsageError(f"{flag} does not work on the {runner.name}; name no runner to use it")
    if job.output_format or not (job.output or runner.is_local):
        raise UsageError(f"on the {runner.name}, --output is a folder or {PUBSUB}PROJECT/TOPIC")
    if job.time_attribute and not runner.is_local and not _is_read_by_runners(job):
        raise UsageError(
            f"the {runner.name} reads --time-attribute only as epoch milliseconds or RFC 3339, not "
            f"as {job.time_format!r}; put the time in the message, and use --time-field"
        )


def _is_read_by_runners(job: Job) -> bool:
    if job.time_format in (None, "epoch_ms"):
        return True
    zone = "(%z|Z)" if job.timezone == "UTC" else "%z"  # We read a literal Z in --timezone.
    return re.fullmatch(rf"%Y-%m-%dT%H:%M:%S(\.%f)?{zone}", job.time_format or "") is not None


def sketch_messages(messages: beam.PCollection, job: Job) -> beam.PCollection:
    """A `GroupSketches` of one key and window at each firing, with all that it has had so far."""
    assert job.windows is not None
    early = None
    if job.early:  # Beam takes whole seconds.
        early = trigger.AfterProcessingTime(-(-parse_duration("--early", job.early) // SECOND))
    into_windows = {
        "windowfn": window_fn(job.windows),
        "trigger": trigger.AfterWatermark(early=early, late=trigger.AfterCount(1)),
        "accumulation_mode": trigger.AccumulationMode.ACCUMULATING,
        "allowed_lateness": Duration(micros=parse_duration("--lateness", job.lateness, zero=True)),
    }
    # A trigger fires for each of Beam's keys, so here a key crosses the shuffle by itself.
    pairs = beam.typehints.KV[Any, bytes]
    return (
        messages
        | "Sketch" >> beam.ParDo(_Shape(job)).with_output_types(pairs)
        | "Window" >> beam.WindowInto(**into_windows)
        | "Merge" >> beam.CombinePerKey(MergeCombineFn(same_stream=True))
        | "Describe" >> beam.Map(_described, job=job).with_output_types(Any)
    )


def _described(pair: Any, span: Any = beam.DoFn.WindowParam, *, job: Job) -> Any:
    (name, *typed_parts), sketch = pair
    question = next(question for question in job.data_measures if question.name == name)
    row = GroupRows(
        Grouping(name, question.by),
        1,
        tuple(from_python([part]) for _, part in typed_parts),
        TimeSpans(np.array([span.start.micros]), np.array([span.end.micros])),
        {"sketch": pa.array([sketch.to_bytes()], pa.large_binary())},
    )
    return GroupSketches.load(row)


class _Shape(beam.DoFn):
    """Messages in; (key, sketch bytes) out, stamped with the last moment of their pane."""

    def __init__(self, job: Job) -> None:
        super().__init__()
        self._job = job
        self._bad_count = beam.metrics.Metrics.counter("beamsketch", "bad_messages")

    def start_bundle(self) -> None:
        self._waiting: list[Message] = []

    def process(self, message: Any, timestamp: Any = beam.DoFn.TimestampParam) -> Any:
        published = to_micros(message.publish_time) if message.publish_time else timestamp.micros
        attributes = dict(message.attributes or {})
        self._waiting.append(Message(message.message_id or "", message.data, attributes, published))
        return self.finish_bundle() if len(self._waiting) >= _BUFFERED else None

    def finish_bundle(self) -> Iterator[Any]:
        job, messages, self._waiting = self._job, self._waiting, []
        bad: list[tuple[int, str, str]] = []
        source = Messages.of(messages, job.read_spec, job.inputs[0], job.time_attribute)
        tables = JobTables(Sketching.of(job))
        for _ in tables.read(source, Split(0, None), ReadLog(lambda *row: bad.append(row))):
            pass
        for table in tables.drain():
            yield from _each_key(table.sketched().stored())
        if bad:
            self._set_aside([(messages[place].id, *rest) for place, *rest in bad])

    def _set_aside(self, bad: list[tuple[str, ...]]) -> None:
        self._bad_count.inc(len(bad))
        rows = [json.dumps(dict(zip(("id", "cause", "text"), row, strict=True))) for row in bad]
        if self._job.strict:
            raise DataError(f"a message is bad, and --strict allows none: {rows[0]}")
        for row in rows:
            if self._job.bad_rows:
                # Named by its content, so that a bundle that runs twice writes it only once.
                name = hashlib.sha256(row.encode()).hexdigest()[:32]
                with create_file(f"{self._job.bad_rows}/{name}.jsonl") as stream:
                    stream.write(f"{row}\n".encode())
            else:
                LOGGER.warning("a message is set aside: %s", row)


def _each_key(panes: GroupRows) -> Iterator[Any]:
    assert panes.windows is not None
    ends, sketches = panes.windows.ends.tolist(), to_python(panes.values["sketch"])
    for end, data, *parts in zip(ends, sketches, *map(to_json_values, panes.keys), strict=True):
        # With its type beside it, `true` is not the key 1, as it would be to Python.
        key = (panes.grouping.name, *((type(part).__name__, part) for part in parts))
        yield window.GlobalWindows.windowed_value((key, data), Timestamp(micros=end - 1000))
