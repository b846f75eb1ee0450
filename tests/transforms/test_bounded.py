import base64
import datetime as dt

import apache_beam as beam
import datasketches
import numpy as np
import pyarrow as pa
import pytest
import zetasketch_py as zetasketch
from beam_runs import BOUNDED, run, timed, values
from kinds import each_kind

from beamsketch import sketches as sk
from beamsketch import transforms as tr

each_fanout = pytest.mark.parametrize("fanout", [None, 4])
SHARDED = [*BOUNDED, "--direct_num_workers=3", "--direct_running_mode=multi_threading"]


def filled(sketch, items):
    sketch.add_many(items)
    return sketch


@each_kind
@pytest.mark.sampled
def test_every_sketch_over_shards_globally_per_key_and_in_windows(kind):
    shards = [np.arange(start, start + 700) % 1500 for start in range(0, 4200, 700)]
    events = [(at, (at % 2, kind.column(shard))) for at, shard in enumerate(shards)]
    fn = getattr(tr, f"{kind.cls.__name__}CombineFn")(**kind.small)

    def build(pipeline):
        pairs = timed(pipeline, events)
        items = pairs | beam.Values()
        windowed = items | beam.WindowInto(beam.window.FixedWindows(3))
        by_window = (
            windowed
            | "InWindows" >> tr.BuildSketch.Globally(kind.make())
            | beam.Map(lambda s, w=beam.DoFn.WindowParam: (f"from {int(w.start)}", s))
            | "Unwindow" >> beam.WindowInto(beam.window.GlobalWindows())
        )
        plain = items | beam.CombineGlobally(fn) | "Name" >> beam.WithKeys("fn")
        whole = items | tr.BuildSketch.Globally(kind.make()) | "Name2" >> beam.WithKeys("all")
        per_key = pairs | tr.BuildSketch.PerKey(kind.make(), fanout=2)
        return (plain, whole, per_key, by_window) | beam.Flatten()

    found = dict(values(build, SHARDED))
    parts = {"fn": shards, "all": shards, 0: shards[::2], 1: shards[1::2]}
    parts |= {"from 0": shards[:3], "from 3": shards[3:]}
    assert found.keys() == parts.keys()
    for name, part in parts.items():
        items = np.concatenate(part).tolist()
        (answer, truth), (expected, _) = (
            kind.ask(found[name], items),
            kind.ask(kind.of(items), items),
        )
        if kind.cls in (sk.MisraGries, sk.KLL):
            assert truth in answer and found[name].total == len(items)
        else:
            assert answer.value == pytest.approx(expected.value, rel=1e-9)


def test_items_and_columns_mix():
    elements = ["a", None, 1, 1.0, ("a", 1), np.array([1, 2]), pa.array(["a", "b", None])]
    elements += [f"user-{i % 3000}" for i in range(20_000)]
    (answer,) = values(lambda p: p | beam.Create(elements) | tr.CountDistinct.Globally())
    assert answer.value == 3005


def test_no_data_counts_zero_and_lists_nothing():
    def without_data(transform):
        return values(lambda pipeline: pipeline | beam.Create([]) | transform)

    assert without_data(tr.CountDistinct.Globally()) == [sk.Estimate(0, 0, 0)]
    assert without_data(tr.HeavyHitters.Globally(3)) == [[]]
    assert without_data(tr.MergeSketches.Globally()) == []


@each_fanout
@pytest.mark.parametrize(
    ("windows", "times", "expected"),
    [
        (beam.window.FixedWindows(10), [1, 2, 11], {0: 2, 10: 1}),
        (beam.window.SlidingWindows(10, 5), [1, 2, 3, 7], {-5: 3, 0: 4, 5: 1}),
        (beam.window.Sessions(5), [1, 4, 8, 12, 30, 31], {1: 4, 30: 2}),
    ],
    ids=["fixed", "sliding", "sessions"],
)
@pytest.mark.sampled
def test_windows(windows, times, expected, fanout):
    def counted(events, transform):
        return run(lambda p: timed(p, events) | beam.WindowInto(windows) | transform, SHARDED)

    counts = counted([(t, t) for t in times], tr.CountDistinct.Globally(fanout=fanout))
    assert [(start, answer.value) for start, answer in counts] == list(expected.items())
    tops = counted([(t, ("k", "x")) for t in times], tr.HeavyHitters.PerKey(fanout=fanout))
    assert [(start, top[0][1].value) for start, (_, top) in tops] == list(expected.items())


def test_numpy_and_float_keys_are_the_keys_they_equal():
    pairs = [(np.int64(1), "a"), (1, "b"), (1.0, "c"), ((np.int8(2), "x"), "d")]
    count = tr.CountDistinct.PerKey(sk.KMinValues(), fanout=lambda key: 3 if key == 1 else 1)
    found = values(lambda p: p | beam.Create(pairs) | count, SHARDED)
    assert {key: answer.value for key, answer in found} == {1: 3, (2, "x"): 1} and len(found) == 2


def test_weighted_heavy_hitters():
    pairs = [("a", 3), ("x", 2), ("b", 3), (np.array(["x"]), np.array([2]))]
    (top,) = values(lambda p: p | beam.Create(pairs) | tr.HeavyHitters.Globally(2, weighted=True))
    assert [(item, answer.value) for item, answer in top] == [("x", 4), ("a", 3)]


@each_fanout
def test_merge_takes_sketches_and_bytes_of_any_format(fanout):
    theirs = datasketches.hll_sketch(14)
    theirs.update(5)
    ours = [filled(sk.HyperLogLog(), items) for items in ([1, 2], [2, 3], [4])]
    zeta = zetasketch.HyperLogLogPlusPlus(str, 15, 20)
    zeta.add("a")
    bigquery = base64.b64encode(zeta.to_bytes()).decode()
    saved = [ours[0], ours[1].to_bytes(), ours[2], theirs.serialize_compact(), None]
    pairs = [*(("hll", value) for value in saved), ("bq", bigquery), ("bq", b""), ("none", b"")]
    found = values(lambda p: p | beam.Create(pairs) | tr.MergeSketches.PerKey(fanout=fanout))
    assert {key: sketch.estimate().value for key, sketch in found} == {"hll": 5, "bq": 1}
    (whole,) = values(lambda p: p | beam.Create(saved) | tr.MergeSketches.Globally(fanout=fanout))
    assert whole.estimate().value == 5


def test_merging_unlike_sketches_fails_with_the_cause():
    unlike = [sk.HyperLogLog(), sk.HyperLogLog(seed=77)]
    with pytest.raises(Exception, match="same seed"):
        run(lambda p: p | beam.Create(unlike) | tr.MergeSketches.Globally())


def test_frequencies_come_from_each_windows_own_sketch():
    def build(pipeline):
        windows = beam.window.FixedWindows(10)
        events = timed(pipeline, [(1, "a"), (2, "a"), (11, "a")]) | beam.WindowInto(windows)
        queries = timed(pipeline, [(5, "a"), (15, pa.array(["a", "b"])), (25, "a")], "Queries")
        sketch = events | tr.BuildSketch.Globally(sk.CountMin())
        return queries | "Again" >> beam.WindowInto(windows) | tr.EstimateFrequencies(sketch)

    found = sorted((start, item, answer.value) for start, (item, answer) in run(build))
    assert found == [(0, "a", 2), (10, "a", 1), (10, "b", 0), (20, "a", 0)]


def test_the_filter_keeps_members_with_their_timestamps():
    def build(pipeline):
        bloom = pipeline | beam.Create([filled(sk.BloomFilter(), range(0, 5000, 100)).to_bytes()])
        events = timed(pipeline, [(i, {"id": i}) for i in range(5000)])
        kept = events | tr.FilterByMembership(bloom, key=lambda event: event["id"])
        return kept | beam.Map(lambda event, at=beam.DoFn.TimestampParam: (event["id"], int(at)))

    assert sorted(values(build)) == [(i, i) for i in range(0, 5000, 100)]


def test_the_filter_takes_rows_out_of_a_table():
    def build(pipeline):
        bloom = pipeline | beam.Create([2, 3]) | tr.BuildSketch.Globally(sk.BloomFilter())
        tables = pipeline | "Tables" >> beam.Create([pa.table({"id": [1, 2, 3], "n": [7, 8, 9]})])
        return tables | tr.FilterByMembership(bloom, key=lambda table: table["id"])

    assert [table["n"].to_pylist() for table in values(build)] == [[8, 9]]


def test_quantiles():
    def of(elements, transform):
        return values(lambda pipeline: pipeline | beam.Create(elements) | transform, SHARDED)

    (found,) = of([np.arange(1, 51), *range(51, 101), None], tr.Quantiles.Globally([0.5, 0.99]))
    assert found == [(0.5, sk.Estimate(50, 50, 50)), (0.99, sk.Estimate(99, 99, 99))]
    pairs = [("a", (1, 9)), ("a", (2, 1)), ("b", (7.5, 0.5))]
    by_key = dict(of(pairs, tr.Quantiles.PerKey([0.9], weighted=True)))
    assert {key: own[0][1].value for key, own in by_key.items()} == {"a": 1, "b": 7.5}
    assert of([], tr.Quantiles.Globally([0.5], sk.KLL())) == [[]]


def test_connected_components():
    def count(elements, **options):
        transform = tr.ConnectedComponents.Globally(**options)
        (answer,) = values(lambda pipeline: pipeline | beam.Create(elements) | transform, SHARDED)
        return answer.value

    edges = [(n, n + 1) for n in range(99) if n % 10 != 9]
    assert count(edges) == 10
    assert count([*((edge, 1) for edge in edges), ((5, 4), -1)], weighted=True) == 11


@each_fanout
def test_keys_that_are_equal_in_python_are_one_key_on_any_worker(fanout):
    day, moment = dt.date(2024, 5, 17), dt.datetime(2024, 5, 17, tzinfo=dt.UTC)
    paris = moment.astimezone(dt.timezone(dt.timedelta(hours=2)))
    keys = [0.0, -0.0, True, 1, day, day, moment, paris, ("a", True), ("a", 1.0), "a", "a"]
    pairs = [(key, at) for at, key in enumerate(keys)]
    found = values(
        lambda p: p | beam.Create(pairs) | tr.CountDistinct.PerKey(fanout=fanout), SHARDED
    )
    assert [answer.value for _, answer in found] == [2] * 6
    assert {key for key, _ in found} == set(keys)


def test_a_truth_value_stays_one_as_a_key():
    found = values(lambda p: p | beam.Create([(True, "x"), ("a", "y")]) | tr.CountDistinct.PerKey())
    assert {repr(key) for key, _ in found} == {"True", "'a'"}
