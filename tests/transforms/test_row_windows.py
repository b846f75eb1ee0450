"""Every transform of rows under each kind of window and under triggers, against exact answers."""

import datetime as dt
from collections import Counter

import apache_beam as beam
import pytest
from apache_beam.testing import test_stream
from apache_beam.transforms import trigger
from apache_beam.typehints.row_type import RowTypeConstraint
from beam_runs import STREAMING, TWO_WORKERS, run, timed, values

from beamsketch import measures
from beamsketch import sketches as sk
from beamsketch import transforms as tr
from beamsketch.pipelines import ReadBatches

EVENTS = [(1, "a", 5), (2, "a", 7), (3, "a", 7), (6, "b", 1), (12, "a", 9)]  # Time, key, value.
ACCUMULATING = trigger.AccumulationMode.ACCUMULATING
AT_EACH_ELEMENT = trigger.Repeatedly(trigger.AfterCount(1))
SEVERAL = {
    "distinct": measures.Distinct("x"),
    "top": measures.Top("x", k=1),
    "ends": measures.Quantiles("x", q=[1]),
}


def exact(values):
    """What each transform must give for one group."""
    counts = Counter(values)
    answers = {
        "distinct": len(counts),
        "top": max(counts.values()),
        "greatest": max(values),
        "sketch": len(counts),
    }
    several = (answers["distinct"], answers["top"], answers["greatest"])
    return answers | {"plain": several, "several": several}


def ask_everything(rows):
    """(question, key, answer) from each transform."""
    plain = (
        beam.GroupBy("k")
        .aggregate_field("x", tr.CountDistinctFn(), "distinct")
        .aggregate_field("x", tr.HeavyHittersFn(1), "top")
        .aggregate_field("x", tr.QuantilesFn([1]), "ends")
    )
    questions = {
        "distinct": (tr.CountDistinct.PerGroup("x", "k"), lambda row: row.estimate),
        "top": (tr.HeavyHitters.PerGroup("x", "k", 1), lambda row: row.estimate),
        "greatest": (tr.Quantiles.PerGroup("x", "k", [1]), lambda row: row.estimate),
        "sketch": (
            tr.BuildSketch.PerGroup(sk.KMinValues(), "x", "k"),
            lambda row: sk.from_bytes(row.sketch).estimate().value,
        ),
        "plain": (plain, lambda row: (row.distinct, row.top[0].estimate, row.ends[0])),
        "several": (
            tr.SketchRows(SEVERAL, by="k") | tr.Answer(),
            lambda row: (row.distinct, row.top[0].estimate, row.ends[0].estimate),
        ),
    }
    answers = [
        rows
        | name >> transform
        | f"Read {name}" >> beam.Map(lambda row, name, read: (name, row.k, read(row)), name, read)
        for name, (transform, read) in questions.items()
    ]
    return answers | beam.Flatten()


def as_rows(events):
    schema = RowTypeConstraint.from_fields([("k", str), ("x", int)])
    return events | "Rows" >> beam.MapTuple(lambda k, x: beam.Row(k=k, x=x)).with_output_types(
        schema
    )


def last_panes(outputs):
    return {(start, name, key): answer for start, (name, key, answer) in outputs}


def expected_of(groups):
    return {
        (start, name, key): answer
        for (start, key), values in groups.items()
        for name, answer in exact(values).items()
    }


FIXED = {(0, "a"): [5, 7, 7], (0, "b"): [1], (10, "a"): [9]}
SLIDING = {(-10, "a"): [5, 7, 7], (-10, "b"): [1], (0, "a"): [5, 7, 7, 9]}
SLIDING |= {(0, "b"): [1], (10, "a"): [9]}
SESSIONS = {(1, "a"): [5, 7, 7], (6, "b"): [1], (12, "a"): [9]}
WINDOWINGS = {
    "fixed": ({"windowfn": beam.window.FixedWindows(10)}, FIXED),
    "sliding": ({"windowfn": beam.window.SlidingWindows(20, 10)}, SLIDING),
    "sessions": ({"windowfn": beam.window.Sessions(7)}, SESSIONS),
    "triggered": (
        {
            "windowfn": beam.window.FixedWindows(10),
            "trigger": trigger.AfterWatermark(early=trigger.AfterCount(1)),
            "accumulation_mode": ACCUMULATING,
        },
        FIXED,
    ),
}


@pytest.mark.parametrize("name", WINDOWINGS)
@pytest.mark.sampled
def test_windows_on_two_workers(name):
    windowing, groups = WINDOWINGS[name]
    events = [(time, (key, value)) for time, key, value in EVENTS]

    def build(pipeline):
        return ask_everything(as_rows(timed(pipeline, events)) | beam.WindowInto(**windowing))

    assert last_panes(run(build, TWO_WORKERS)) == expected_of(groups)


@pytest.mark.parametrize("mode", [ACCUMULATING, trigger.AccumulationMode.DISCARDING])
def test_each_pane_of_a_stream(mode):
    stream = test_stream.TestStream()
    for time, key, value in EVENTS[:4]:
        stream.add_elements([beam.window.TimestampedValue((key, value), time)])
        stream.advance_watermark_to(time + 1)
    stream.advance_watermark_to_infinity()
    into = beam.WindowInto(beam.window.FixedWindows(10), AT_EACH_ELEMENT, mode)
    found = run(lambda p: ask_everything(as_rows(p | stream) | into), STREAMING)
    of_a = [[5], [5, 7], [5, 7, 7]] if mode == ACCUMULATING else [[5], [7], [7]]
    panes = [("a", values) for values in of_a] + [("b", [1])]
    expected = {(name, key, one) for key, values in panes for name, one in exact(values).items()}
    assert {answer for _, answer in found} == expected


@pytest.mark.parametrize("name", WINDOWINGS)
def test_batches_are_in_the_windows_of_their_paths(name, tmp_path):
    windowing, groups = WINDOWINGS[name]
    paths = []
    for time, key, value in EVENTS:
        (tmp_path / f"{time}.csv").write_text(f"k,x\n{key},{value}\n")
        paths.append((time, str(tmp_path / f"{time}.csv")))

    def build(pipeline):
        batches = timed(pipeline, paths) | ReadBatches(fields=["k", "x"])
        return batches | beam.WindowInto(**windowing) | tr.CountDistinct.PerGroup("x", "k")

    found = {(start, row.k): row.estimate for start, row in run(build, TWO_WORKERS)}
    assert found == {group: len(set(values)) for group, values in groups.items()}


def test_rows_with_fields_of_any_type_cross_a_shuffle_on_two_workers():
    rows = beam.Create([{"k": 7, "x": "a"}, {"k": None, "x": 2.5}])
    top = tr.HeavyHitters.PerGroup("x", "k")
    found = run(lambda p: p | rows | top | beam.Reshuffle() | beam.Map(tuple), TWO_WORKERS)
    assert {row for _, row in found} == {(7, "a", 1, 1, 1), (None, 2.5, 1, 1, 1)}


def test_a_stream_of_paths(tmp_path):
    stream = test_stream.TestStream()
    for time in (1, 2, 11):
        (tmp_path / f"{time}.csv").write_text(f"k,x\na,{time}\n")
        stream.add_elements([beam.window.TimestampedValue(str(tmp_path / f"{time}.csv"), time)])
    stream.advance_watermark_to_infinity()

    def build(pipeline):
        paths = pipeline | stream | beam.WindowInto(beam.window.FixedWindows(10))
        return paths | ReadBatches(fields="x") | tr.CountDistinct.PerGroup("x")

    assert [(start, row.estimate) for start, row in run(build, STREAMING)] == [(0, 2), (10, 1)]


COUNT = {"rows": measures.Count()}


@pytest.mark.parametrize("name", ["fixed", "sliding", "triggered"])
def test_a_roll_up_in_beams_windows(name):
    windowing, groups = WINDOWINGS[name]
    events = [(time, (key, value)) for time, key, value in EVENTS]

    def build(pipeline):
        rows = as_rows(timed(pipeline, events)) | beam.WindowInto(**windowing)
        return rows | tr.SketchRows(COUNT, by="k") | tr.RollUp(by=[]) | tr.Answer()

    expected = Counter()
    for (start, _), own in groups.items():
        expected[start] += len(own)
    assert {start: row.rows for start, row in run(build, TWO_WORKERS)} == expected


@pytest.mark.parametrize("name", WINDOWINGS)
@pytest.mark.sampled
def test_beams_windows_are_saved_and_read_again(name, tmp_path):
    windowing, groups = WINDOWINGS[name]
    events = [(time, (key, value)) for time, key, value in EVENTS]

    def write(pipeline):
        rows = as_rows(timed(pipeline, events)) | beam.WindowInto(**windowing)
        return rows | tr.SketchRows(COUNT, by="k") | tr.WriteSketches(f"{tmp_path}/")

    run(write, TWO_WORKERS)
    found = values(lambda p: p | tr.ReadSketches(tmp_path) | tr.Answer(), TWO_WORKERS)
    starts = [dt.datetime.fromisoformat(row.window_start).timestamp() for row in found]
    assert {(start, row.k): row.rows for start, row in zip(starts, found, strict=True)} == {
        group: len(own) for group, own in groups.items()
    }
    total = tr.RollUp(by=[], window="all")
    assert values(lambda p: p | tr.ReadSketches(tmp_path) | total | tr.Answer()) == [
        beam.Row(rows=len(EVENTS))
    ]


def one_by_one():
    stream = test_stream.TestStream()
    for time, key, value in EVENTS:
        stream.add_elements([beam.window.TimestampedValue((key, value), time)])
        stream.advance_watermark_to(time + 1)
    return stream.advance_watermark_to_infinity()


def test_accumulating_firings_are_rolled_up_once():
    into = beam.WindowInto(beam.window.FixedWindows(10), AT_EACH_ELEMENT, ACCUMULATING)

    def build(pipeline):
        sketches = as_rows(pipeline | one_by_one()) | into | tr.SketchRows(COUNT, by="k")
        return sketches | tr.RollUp(by=[], window="20s") | tr.Answer()

    found = [row.rows for _, row in run(build, STREAMING)]
    assert found == sorted(found) and found[0] == 1 and found[-1] == len(EVENTS)


@pytest.mark.parametrize("mode", [ACCUMULATING, trigger.AccumulationMode.DISCARDING])
def test_a_stream_is_written_to_a_folder(cli, mode):
    into = beam.WindowInto(beam.window.GlobalWindows(), AT_EACH_ELEMENT, mode)
    with beam.Pipeline(argv=STREAMING) as pipeline:
        rows = as_rows(pipeline | one_by_one()) | into
        _ = rows | tr.SketchRows(COUNT, by="k", window="10s") | tr.WriteSketches("out/")
    assert cli("query out --window 10s").by("window_start", "key") == {
        (f"1970-01-01T00:00:{start:02}Z", key): len(own) for (start, key), own in FIXED.items()
    }


@pytest.mark.parametrize(
    "transform", [tr.SketchRows(COUNT), tr.CountDistinct.PerGroup("x")], ids=["rows", "group"]
)
def test_untimed_batches_in_beams_windows_fail(tmp_path, transform):
    (tmp_path / "a.csv").write_text("k,x\na,1\n")
    into = beam.WindowInto(beam.window.FixedWindows(10))
    with pytest.raises(Exception, match="start of time"):
        run(
            lambda p: p | ReadBatches(tmp_path / "a.csv", "x") | into | transform,
            ["--runner=FnApiRunner"],
        )


def test_untimed_batches_before_a_combiner_give_a_warning(tmp_path, caplog):
    batches = beam.Pipeline("FnApiRunner") | ReadBatches(tmp_path, "x")
    _ = batches | beam.WindowInto(beam.window.FixedWindows(10)) | tr.CountDistinct.Globally()
    assert "start of time" in caplog.text
