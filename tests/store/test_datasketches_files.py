"""The commands, on DataSketches' KLL of integers and its frequent items."""

from pathlib import Path

import apache_beam as beam
import datasketches as ds
import pyarrow as pa
import pyarrow.parquet as pq
from apache_beam.testing.util import assert_that, equal_to

from beamsketch.transforms import MergeSketches


def kll_of_integers(*values):
    sketch = ds.kll_ints_sketch()
    for value in values:
        sketch.update(value)
    return sketch.serialize()


def spark_state(*items):
    sketch = ds.frequent_strings_sketch(4)
    for item in items:
        sketch.update(item)
    return {
        "sketch": sketch.serialize() + bytes(8),
        "maxItemsTracked": 10,
        "itemDataType": None,
        "itemDataTypeDDL": "item STRING NOT NULL",
    }


def test_a_kll_of_integers_is_read_and_written(cli, write):
    write("a.sk", kll_of_integers(100, 300, 200))
    assert cli("query a.sk -q 0.5").count == 200
    cli("convert a.sk --to datasketches-int64 --save b.sk")
    theirs = ds.kll_items_sketch.deserialize(Path("b.sk").read_bytes(), ds.PyLongsSerDe())
    assert theirs.get_max_value() == 300


def test_the_hint_settles_a_type_in_doubt(cli, write):
    data = kll_of_integers(1_704_067_200)
    write("a.sk", data)
    pq.write_table(pa.table({"times": [data]}), "a.parquet")
    for name in ("a.sk", "a.parquet"):
        assert "--item-type" in cli(f"query {name} -q 1", 1).err
        assert cli(f"query {name} -q 1 --item-type int32").count == 1_704_067_200
    cli("convert a.sk --item-type int32 --to native --save b")
    assert cli("query b -q 1").count == 1_704_067_200


def test_top_writes_frequent_items_that_merge_with_sparks(cli, write):
    write("a.txt", "x\ny\nx\n")
    cli("top a.txt --error 0.1 --sketch-format datasketches --save ours")
    assert ds.frequent_strings_sketch.deserialize(Path("ours").read_bytes()).get_estimate("x") == 2
    cli("convert ours --to spark-top-k --save wrapped")
    assert Path("wrapped").read_bytes() == Path("ours").read_bytes() + bytes(8)
    states = [spark_state("x", "z"), spark_state("z"), None]
    pq.write_table(pa.table({"key": ["a", "b", "c"], "state": states}), "spark.parquet")
    expected = {("a", "x"): 1, ("a", "z"): 1, ("b", "z"): 1}
    assert cli("query spark.parquet").by("key", "item") == expected
    pq.write_table(pq.read_table("spark.parquet")[:0], "empty.parquet")
    assert cli("merge empty.parquet spark.parquet --save theirs").items == {"x": 1, "z": 2}
    assert cli("merge theirs wrapped").items == {"x": 3, "y": 1, "z": 2}


def test_merge_sketches_takes_sparks_struct():
    with beam.Pipeline("FnApiRunner") as pipeline:
        states = pipeline | beam.Create([spark_state("x"), spark_state("x", "y")])
        counts = states | MergeSketches.Globally() | beam.Map(lambda one: one.frequency("x").value)
        assert_that(counts, equal_to([2]))
