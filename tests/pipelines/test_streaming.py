"""The pipeline that a streaming runner gets, under a scripted clock and watermark."""

import json
from pathlib import Path

import apache_beam as beam
import pytest
from apache_beam.io.gcp.pubsub import PubsubMessage
from apache_beam.testing.test_stream import TestStream as Stream
from beam_runs import STREAMING, run

from beamsketch.pipelines import Job, Measure
from beamsketch.pipelines.cli.main import main
from beamsketch.pipelines.engine.streaming import sketch_messages, write_answers
from beamsketch.store import firings


def messages(*events):
    return [PubsubMessage(json.dumps({"at": at, "x": x}).encode(), {}) for at, x in events]


def counts(stream, **options):
    sketches = [Measure(compute="distinct", field="x")]
    options = {"window": "10s", "time_field": "at"} | options
    job = Job(inputs="pubsub://p/s", sketches=sketches, **options)
    panes = run(lambda pipeline: sketch_messages(pipeline | stream, job), STREAMING)
    return [(start, record.tables[0].sketch.estimate().value) for start, record in panes]


def test_late_events_update_their_window_until_the_lateness_ends():
    stream = (
        Stream()
        .advance_watermark_to(0)
        .add_elements(messages((1, "a"), (2, "b"), (11, "a"), ("junk", "z")))
        .advance_watermark_to(25)
        .add_elements(messages((3, "late")))
        .advance_watermark_to(100)
        .add_elements(messages((4, "too late")))
        .advance_watermark_to_infinity()
    )
    assert counts(stream, lateness="30s") == [(0, 2), (0, 3), (10, 1)]


def test_early_panes_accumulate():
    stream = (
        Stream()
        .advance_watermark_to(0)
        .add_elements(messages((1, "a")))
        .advance_processing_time(6)
        .add_elements(messages((2, "b")))
        .advance_watermark_to_infinity()
    )
    assert counts(stream, early="5s") == [(0, 1), (0, 2)]


def test_calendar_days():
    events = messages(("1970-01-02T14:59Z", "a"), ("1970-01-02T15:00Z", "b"))
    stream = Stream().advance_watermark_to(0).add_elements(events).advance_watermark_to_infinity()
    hour = 3600
    found = counts(stream, window="2d", every="day", timezone="Asia/Tokyo")
    assert found == [(-9 * hour, 1), (15 * hour, 2), (39 * hour, 1)]


def launch(events, *flags, **options):
    """A job that gets these events, each batch as a firing of its own."""
    stream = Stream().advance_watermark_to(20)
    for batch in events:
        stream.add_elements(batch).advance_processing_time(1)
    job = Job(
        inputs="pubsub://p/s",
        sketches=Measure(compute="top", field="x"),
        beam=("--runner=BundleBasedDirectRunner", "--job_name=visits", *flags),
        **{"window": "10s", "time_field": "at", "output": "out"} | options,
    )
    with beam.Pipeline(argv=[*STREAMING, *job.beam]) as pipeline:
        source = pipeline | stream.advance_watermark_to_infinity()
        write_answers(sketch_messages(source, job), job)


def visits(count):
    return messages(*[(1, "a")] * count)


@pytest.mark.parametrize("has_record", [True, False])
def test_an_update_replaces_a_window_and_a_new_job_adds_to_it(cli, has_record):
    launch([visits(60), visits(40)])
    assert cli("query out").items == {"a": 100}
    if not has_record:  # As release 0.1 left a folder.
        next(Path("out").glob("_job-*")).unlink()
    launch([visits(110)], "--update")  # The runner has kept the first 100.
    assert cli("query out").items == {"a": 110}
    launch([visits(5)])
    launch([visits(7)], "--update")
    assert cli("query out").items == {"a": 117}


def test_a_retry_of_an_earlier_firing_changes_nothing(cli, monkeypatch):
    written, write = [], firings.FiringWriter.write

    def remembering(*firing):
        written.append(firing)
        write(*firing)

    monkeypatch.setattr(firings.FiringWriter, "write", remembering)
    launch([visits(60), visits(40)])
    assert len(written) >= 2
    write(*written[0])
    assert cli("query out").items == {"a": 100}


def test_a_bad_message_that_is_retried_is_kept_once(cli):
    for _ in range(2):
        launch([messages(("junk", "a"))], bad_rows="bad")
    assert len(list(Path("bad").iterdir())) == 1


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        *(
            (f"-- --runner {name}Runner", "cannot read Pub/Sub")
            for name in ("Flink", "Spark", "Prism")
        ),
        ("--time-attribute at --time-format epoch -- --runner DataflowRunner", "RFC 3339"),
        ("--time-attribute at --time-format %d/%m/%Y -- --runner DataflowRunner", "RFC 3339"),
    ],
)
def test_what_a_runner_cannot_do_is_refused_before_launch(cli, monkeypatch, flags, cause):
    monkeypatch.setattr(beam, "Pipeline", None)
    assert cause in cli(f"top pubsub://p/s --window 1h --output out {flags}", status=2).err


@pytest.mark.parametrize(
    ("source", "can_cancel", "said"),
    [
        ("pubsub://my-project/s --window 1h --output out", True, "the job J1 is still running"),
        ("a.txt --output o.csv", True, "was told to cancel the job J1"),
        ("a.txt --output o.csv", False, "could not be cancelled, and may still be running"),
    ],
)
def test_ctrl_c_says_what_became_of_the_job(
    cli, write, monkeypatch, capsys, source, can_cancel, said
):
    cancelled = []

    class Launched:
        def job_id(self):
            return "J1"

        def wait_until_finish(self):
            raise KeyboardInterrupt

        def cancel(self):
            if not can_cancel:
                raise ConnectionError("no route")
            cancelled.append(True)

    class Pipeline(beam.Pipeline):
        def __init__(self, options):
            super().__init__("FnApiRunner", argv=["--streaming"] * ("pubsub" in source))

        def run(self):
            return Launched()

    monkeypatch.setattr(beam, "Pipeline", Pipeline)
    write("a.txt", "a")
    assert main(f"top {source} -- --runner DataflowRunner".split()) == 130
    lines = capsys.readouterr().err.splitlines()
    assert "beamsketch: the job's id on the DataflowRunner is J1" in lines
    assert said in lines[-1]
    assert bool(cancelled) == ("told to cancel" in said)
