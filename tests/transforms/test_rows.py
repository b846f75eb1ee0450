"""Rows with a schema: `PerGroup`, the CombineFns with plain outputs, and `ReadBatches`."""

import datetime as dt
from typing import Any

import apache_beam as beam
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from apache_beam.typehints.schemas import named_fields_from_element_type
from beam_runs import TWO_WORKERS, values

from beamsketch import sketches as sk
from beamsketch import transforms as tr
from beamsketch.pipelines import ReadBatches, UsageError
from beamsketch.transforms.file_batches import BatchReader

VISITS = [{"country": ("NO", "BR", None)[n % 3], "user": f"u{n % 30}", "ms": n} for n in range(90)]
FORMS = {
    "dicts": VISITS,
    "rows": [beam.Row(**visit) for visit in VISITS],
    "batches": [pa.RecordBatch.from_pylist(VISITS[:40]), pa.Table.from_pylist(VISITS[40:])],
    "encoded batches": [
        pa.table(
            {
                "country": pa.array([visit["country"] for visit in VISITS]).dictionary_encode(
                    "encode"
                ),
                "user": pa.RunEndEncodedArray.from_arrays(
                    range(1, 91), pa.array([visit["user"] for visit in VISITS], pa.string_view())
                ),
            }
        )
    ],
    "frames": [pd.DataFrame(VISITS[:40]), pd.DataFrame(VISITS[40:])],
}


def rows_of(elements, transform):
    create = beam.Create(elements).with_output_types(Any)
    return sorted(map(tuple, values(lambda p: p | create | transform, TWO_WORKERS)), key=str)


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_rows(form):
    found = rows_of(FORMS[form], tr.CountDistinct.PerGroup("user", by=["country"]))
    assert found == [(country, 10, 10, 10) for country in ("BR", "NO", None)]


def test_the_other_questions():
    top = rows_of(VISITS, tr.HeavyHitters.PerGroup("user", "country", 1, weight="ms"))
    assert top[1] == ("NO", "u27", *[27 + 57 + 87] * 3)
    assert rows_of(VISITS, tr.Quantiles.PerGroup("ms", quantiles=[0.5])) == [(0.5, 44, 44, 44)]
    ((stored,),) = rows_of(VISITS, tr.BuildSketch.PerGroup(sk.KMinValues(), ["user", "country"]))
    assert sk.from_bytes(stored).estimate().value == 20


def test_the_output_has_a_schema_and_a_wrong_field_is_named():
    rows = beam.Pipeline("FnApiRunner") | beam.Create([beam.Row(country="NO", user="a")])
    counts = rows | tr.CountDistinct.PerGroup("user", by="country")
    fields = [("country", str), *((name, np.float64) for name in ("estimate", "lower", "upper"))]
    assert named_fields_from_element_type(counts.element_type) == fields
    with pytest.raises(sk.ParameterError, match="no field 'usr'"):
        rows | "Wrong" >> tr.CountDistinct.PerGroup("usr")
    with pytest.raises(Exception, match="no field 'usr'"):
        rows_of(VISITS, tr.CountDistinct.PerGroup("usr"))


def test_plain_outputs_through_aggregate_field():
    group = (
        beam.GroupBy("country")
        .aggregate_field("user", tr.CountDistinctFn(), "users")
        .aggregate_field("user", tr.HeavyHittersFn(1), "top")
        .aggregate_field("ms", tr.QuantilesFn([0, 1]), "ms")
    )
    rows = [beam.Row(**visit) for visit in VISITS if visit["country"] == "NO"]
    found = values(lambda p: p | beam.Create(rows) | group | beam.Map(tuple))
    assert found == [("NO", 10, [("u0", 3, 3, 3)], [0, 87])]


@pytest.fixture
def files(tmp_path):
    (tmp_path / "day=1").mkdir()
    (tmp_path / "day=1/a.csv").write_text("user,n\nann,1\nNA,2\nshort\nbot,9\n")
    (tmp_path / "day=1/b.jsonl").write_text('{"user": 7, "n": 1}\n{"user": "bo", "n": 1}\n')
    return str(tmp_path)


@pytest.mark.parametrize("is_a_collection", [False, True])
def test_read_batches_with_their_bad_rows(files, is_a_collection):
    def build(pipeline):
        given = pipeline | beam.Create([files]) if is_a_collection else pipeline
        read = ReadBatches(
            None if is_a_collection else files, ["user", "day"], null="NA", where="n < 5"
        )
        batches, bad = given | read.with_bad_rows()
        counts = batches | tr.CountDistinct.PerGroup("user", by="day")
        return (
            counts | "A" >> beam.Map(tuple),
            bad | "B" >> beam.Map(lambda row: row[1::2]),
        ) | beam.Flatten()

    assert sorted(values(build, TWO_WORKERS), key=len) == [(4, "short"), ("1", 3, 3, 3)]


def test_bad_rows_and_wrong_fields_stop_the_pipeline(files):
    with pytest.raises(Exception, match=r"1 of 6 rows .*a\.csv, line 4"):
        values(lambda p: p | ReadBatches(files, ["user"]))
    with pytest.raises(Exception, match="Did you mean 'user'"):
        values(lambda p: p | ReadBatches(files, ["usr"]))
    with pytest.raises(UsageError, match="--encoding"):
        ReadBatches(files, ["user"], encoding="utf-9")


def test_counters(files):
    pipeline = beam.Pipeline("FnApiRunner")
    batches, _ = pipeline | ReadBatches(files, ["user"], null="NA").with_bad_rows()
    _ = batches | tr.CountDistinct.PerGroup("user")
    counters = pipeline.run().metrics().query()["counters"]
    found = {
        one.key.metric.name: one.result
        for one in counters
        if one.key.metric.namespace == "beamsketch"
    }
    assert found == {"rows_read": 6, "bad_rows": 1, "rows_grouped": 5, "values_missing": 1}


def test_a_field_may_be_missing_from_some_files_but_not_from_all(tmp_path):
    (tmp_path / "1.jsonl").write_text('{"user": "ann", "plan": "pro"}\n')
    (tmp_path / "2.jsonl").write_text('{"user": "bo"}\n')
    rows = beam.FlatMap(lambda batch: [tuple(row.values()) for row in batch.to_pylist()])
    found = values(lambda p: p | ReadBatches(tmp_path / "*.jsonl", ["user", "plan"]) | rows)
    assert sorted(found) == [("ann", "pro"), ("bo", None)]
    with pytest.raises(Exception, match="Did you mean 'plan'"):
        values(lambda p: p | ReadBatches(tmp_path / "*.jsonl", ["plam"]))


def test_two_decimal_marks_in_one_file_stop_the_pipeline(tmp_path):
    (tmp_path / "a.jsonl").write_text('{"price": "1.250"}\n' * 250_000 + '{"price": "1,25"}\n')
    read = ReadBatches(tmp_path / "a.jsonl", "price", where="price < 2")
    with pytest.raises(Exception, match="jsonl mixes two decimal marks"):
        values(lambda p: p | read)


def test_ordinary_mistakes_are_named(tmp_path):
    with pytest.raises(sk.ParameterError, match="quantiles must be a list"):
        tr.Quantiles.Globally(0.5)
    assert rows_of(VISITS, tr.CountDistinct.PerGroup("user", None)) == [(30, 30, 30)]
    (tmp_path / "a.jsonl").write_text('{"x": [1]}\n{"x": "a"}\n')
    with pytest.raises(Exception, match="in 'x' fit no one column"):
        values(lambda p: p | ReadBatches(tmp_path / "a.jsonl", "x"))


def test_numbers_in_text(tmp_path):
    (tmp_path / "a.csv").write_text("page,ms,n\n/,10,1\n/,2.5,3\n/,,1\n")
    median = tr.Quantiles.PerGroup("ms", "page", [0.5], weight="n")
    found = values(lambda p: p | ReadBatches(tmp_path / "a.csv", ["page", "ms", "n"]) | median)
    assert list(map(tuple, found)) == [("/", 0.5, 2.5, 2.5, 2.5)]
    with pytest.raises(Exception, match="ms is 'fast', which is not a number"):
        rows_of([{"ms": "fast"}], tr.Quantiles.PerGroup("ms"))


def test_fields_read_as_numbers(tmp_path):
    (tmp_path / "a.csv").write_text("page;ms\n/;1,5\n/;fast\n/;\n/;1.000\n")

    def build(pipeline):
        read = ReadBatches(tmp_path / "a.csv", numbers="ms", decimal=",")
        batches, bad = pipeline | read.with_bad_rows()
        numbers = batches | beam.Map(lambda batch: batch["ms"].to_pylist())
        return (numbers, bad | beam.Map(lambda row: [row.place])) | beam.Flatten()

    assert sorted(values(build), key=len) == [[3], [1.5, None, 1000]]


def test_fields_read_as_times(tmp_path):
    (tmp_path / "a.csv").write_text("at;n\n17.05.2024 10:00;1\nsoon;1\n;1\n")

    def build(pipeline):
        read = ReadBatches(tmp_path / "a.csv", times="at", timezone="Europe/Oslo")
        batches, bad = pipeline | read.with_bad_rows()
        times = batches | beam.Map(lambda batch: batch["at"].to_pylist())
        return (times, bad | beam.Map(lambda row: [row.place])) | beam.Flatten()

    assert sorted(values(build), key=len) == [
        [3],
        [dt.datetime(2024, 5, 17, 8, tzinfo=dt.UTC), None],
    ]


@pytest.mark.parametrize("cell", ["plain", '"' + "9,9\n" * 900 + '"'], ids=["plain", "long"])
def test_a_large_text_file_is_split_where_that_is_right(tmp_path, small_splits, monkeypatch, cell):
    rows = [f"{n},{cell if n == 500 else 'a'}\n" for n in range(1000)]
    (tmp_path / "a.csv").write_text("id,text\n" + "".join(rows))
    # A split that can see the closing quote guesses its start right, so keep that out of sight.
    monkeypatch.setattr("beamsketch.readers.formats.csv._GUESS_BYTES", 100)
    splits, read = [], BatchReader.read
    monkeypatch.setattr(BatchReader, "read", lambda *own: splits.append(own[2]) or read(*own))
    ids = beam.FlatMap(lambda batch: map(int, batch["id"].to_pylist()))
    found = values(
        lambda p: p | ReadBatches(tmp_path / "a.csv", "id") | ids, ["--runner=FnApiRunner"]
    )
    assert sorted(found) == list(range(1000))
    assert (len(splits) > 1) == (cell == "plain")
