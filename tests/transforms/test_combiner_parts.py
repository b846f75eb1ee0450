"""The rules inside the combiners, called directly or on a pipeline that is built but never run."""

import base64
import datetime as dt
from decimal import Decimal

import apache_beam as beam
import numpy as np
import pyarrow as pa
import pytest
from apache_beam.transforms import trigger

from beamsketch import sketches as sk
from beamsketch import transforms as tr
from beamsketch.measures.tables import GroupSketches, pack_tables
from beamsketch.rows.groups import Grouping, GroupRows
from beamsketch.transforms.combine_fn import MergeCombineFn
from beamsketch.transforms.combine_transforms import _Shard, _SketchBundle
from beamsketch.transforms.keys import OWN_CODER, KeepingKeyFn, OriginalKey, with_normal_key
from beamsketch.transforms.merge_tables import MergeTablesFn


def shuffled_key(key):
    """The bytes by which Beam groups a key."""
    normal, (original, value) = with_normal_key((key, "value"))
    assert (original.key if original else normal, value) == (key, "value")
    return beam.coders.FastPrimitivesCoder().encode(normal)


def test_keys_meet_just_when_they_are_equal():
    groups = [
        [0, False, 0.0, np.int8(0), Decimal(0)],
        [1, True, 1.0, np.True_],
        [2, 2.0, np.float32(2), Decimal(2)],
        [-1, -1.0],
        [2.5, np.float64(2.5)],
        ["a", np.str_("a")],
        [("a", 1), ("a", True), (np.str_("a"), 1.0)],
        [("a", 2), ("a", 2.0)],
        [dt.date(2024, 1, 1)],
        [np.timedelta64(2, "s")],
        [None],
    ]
    shuffled = [set(map(shuffled_key, group)) for group in groups]
    assert [len(keys) for keys in shuffled] == [1] * len(groups)
    assert len(set.union(*shuffled)) == len(groups)


def test_a_key_with_a_part_that_is_no_item_crosses_as_it_is():
    pair = (1, frozenset()), "value"
    routed = with_normal_key(pair)
    assert (routed.tag, routed.value) == (OWN_CODER, pair)


def test_a_key_is_kept_across_a_shuffle_with_an_empty_accumulator():
    fn = KeepingKeyFn(tr.CountDistinctFn())
    coder, empty = fn.get_accumulator_coder(), fn.create_accumulator()
    filled = fn.add_inputs(fn.create_accumulator(), [(False, "a"), (0, "b")])
    sent = [coder.decode(coder.encode(fn.compact(one))) for one in (empty, filled)]
    key, count = fn.extract_output(fn.merge_accumulators(sent))
    assert key is False and count == 2


@pytest.mark.parametrize("size", [0, 1, 3])
def test_a_weighted_element_has_two_parts(size):
    with pytest.raises(TypeError, match="pair"):
        tr.SketchCombineFn(sk.CountMin(), weighted=True).apply([("a", 1, 1)[:size]])


def test_weights_of_any_size_and_kind_add_up():
    fn = tr.SketchCombineFn(sk.CountMin(), weighted=True)
    pairs = [("a", 0), ("a", 2**32), ("b", 0.5), ("a", -1), ("b", 2)]
    assert [one.value for one in fn.apply(pairs).frequency_many(["a", "b"])] == [2**32 - 1, 2.5]


@pytest.mark.parametrize("weight", [-1, "heavy"])
def test_a_bad_weight_is_refused_at_its_own_element(weight):
    fn = tr.SketchCombineFn(sk.MisraGries(), weighted=True)
    with pytest.raises((sk.WeightError, TypeError)):
        fn.add_input(fn.create_accumulator(), ("a", weight))


def test_only_sketches_of_different_streams_warn_of_mixed_types(recwarn):
    numbers, texts = sk.HyperLogLog(), sk.HyperLogLog()
    numbers.add(1), texts.add("1")
    MergeCombineFn(same_stream=True).apply([numbers, texts])
    tr.HyperLogLogCombineFn().merge_accumulators([numbers, texts])
    stored = [{"sketch": pa.array([one.to_bytes()])} for one in (numbers, texts)]
    tables = [GroupSketches.load(GroupRows(Grouping(), 1, values=own)) for own in stored]
    MergeTablesFn().apply(pack_tables([table]) for table in tables)
    assert not [one for one in recwarn if one.category is sk.ItemTypeWarning]
    with pytest.warns(sk.ItemTypeWarning):
        MergeCombineFn().apply([numbers, texts])


def test_merging_skips_what_stands_for_no_data():
    one = sk.CountMin()
    one.add("a")
    stored = one.to_bytes()
    assert MergeCombineFn().apply([None, b"", stored, "", stored, bytearray(stored)]).total == 3
    assert MergeCombineFn().apply([base64.b64encode(stored).decode()]) == one
    assert MergeCombineFn().apply([None, b""]) is None
    with pytest.raises(TypeError, match="not a int"):
        MergeCombineFn().apply([7])


def test_plain_answers():
    assert tr.CountDistinctFn().apply("abca") == 3
    assert tr.HeavyHittersFn(1).apply([7, 8, 7]) == [("7", 2, 2, 2)]
    assert tr.HeavyHittersFn(1, weighted=True).apply([(7, 1), (8, 5)]) == [("8", 5, 5, 5)]
    assert tr.QuantilesFn([0, 0.5]).apply([3, 1, 2]) == [1, 2]
    assert tr.QuantilesFn().apply([]) == []


@pytest.mark.parametrize("weighted", [False, True])
def test_a_bundle_counts_each_element_once(weighted):
    bundle = _SketchBundle(tr.SketchCombineFn(sk.CountMin(), weighted=weighted))
    for size in (8200, 3):  # The first fills the buffer.
        bundle.start_bundle()
        for item in [*["a"] * size, np.array(["b"])]:
            bundle.process((item, 1 if type(item) is str else [1]) if weighted else item)
        (output,) = bundle.finish_bundle()
        assert output.value.total == size + 1


@pytest.mark.parametrize(("fanout", "shards"), [(3, {0, 1, 2}), (len, {0, 1}), (lambda _: 0, {0})])
@pytest.mark.parametrize("keeps_keys", [False, True])
def test_bundles_are_spread_over_the_shards_of_a_key(fanout, shards, keeps_keys, monkeypatch):
    draws = iter(range(6))
    monkeypatch.setattr("random.getrandbits", lambda _: next(draws))
    key, value = (b"normal", (OriginalKey("ab"), "value")) if keeps_keys else ("ab", "value")
    shard, found = _Shard(fanout, keeps_keys), set()
    for _ in range(6):
        shard.start_bundle()
        found.update(shard.process((key, value)))
    assert found == {((key, number), value) for number in shards}


@pytest.mark.parametrize(
    ("fanout", "fires", "is_sharded"),
    [
        (None, None, False),
        (1, None, True),
        (1000, None, True),
        (2, trigger.Repeatedly(trigger.AfterCount(1)), False),
    ],
)
def test_fan_out_is_left_out_under_a_trigger(fanout, fires, is_sharded):
    pipeline, mode = beam.Pipeline("FnApiRunner"), trigger.AccumulationMode.ACCUMULATING
    windows = beam.WindowInto(beam.window.FixedWindows(10), fires, mode)
    pairs = pipeline | beam.Impulse() | beam.Map(lambda _: ("key", 1)) | windows
    sketches = pairs | tr.BuildSketch.PerKey(sk.HyperLogLog(), fanout=fanout)
    assert any("MergeShards" in label for label in pipeline.applied_labels) == is_sharded
    assert sketches.windowing.accumulation_mode == mode


@pytest.mark.parametrize("is_windowed", [False, True])
def test_whole_bundles_are_sketched_only_in_the_global_window(is_windowed):
    pipeline = beam.Pipeline("FnApiRunner")
    items = pipeline | beam.Impulse()
    if is_windowed:
        items |= beam.WindowInto(beam.window.FixedWindows(10))
    _ = items | tr.BuildSketch.Globally(sk.HyperLogLog())
    assert any("SketchBundles" in label for label in pipeline.applied_labels) != is_windowed
