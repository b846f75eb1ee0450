"""Many keys and windows through the whole pipeline, against exact answers."""

import base64
import csv
import datetime as dt
import json
from collections import Counter, defaultdict
from decimal import Decimal
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from beamsketch import sketches as sk
from beamsketch.pipelines import Job, Measure, run_job
from beamsketch.readers import sizing
from beamsketch.transforms import merge_tables


@pytest.fixture(autouse=True)
def many_partitions(monkeypatch, small_splits):
    """So that small inputs are cut into partitions, and workers send their tables on early."""
    monkeypatch.setattr(sizing, "_BYTES_PER_PARTITION", 1000)
    monkeypatch.setattr(merge_tables, "_MOST_GROUPS", 300)


def visits(size, keys, seconds):
    draw = np.random.default_rng(size)
    columns = {
        "time": draw.integers(seconds, size=size) + 1_700_000_000,
        "key": [f"k{n}" for n in draw.zipf(1.3, size) % keys],
        "user": [f"u{n}" for n in draw.integers(size // 2, size=size)],
    }
    pq.write_table(pa.table(columns), "t.parquet", row_group_size=size // 7)
    return list(zip(*columns.values(), strict=True))


def stored_sketches(path):
    if path.endswith(".parquet"):
        return {row["key"]: row["sketch"] for row in pq.read_table(path).to_pylist()}
    lines = Path(path).read_text().splitlines()
    rows = csv.DictReader(lines) if path.endswith(".csv") else map(json.loads, lines)
    return {row["key"]: base64.b64decode(row["sketch"], validate=True) for row in rows}


@pytest.mark.parametrize(
    ("name", "kind", "output"),
    [
        ("hll", sk.HyperLogLog, "o.parquet"),
        ("hllpp", sk.HyperLogLogPlusPlus, "o.csv"),
        ("fm", sk.FlajoletMartin, "o.jsonl"),
        ("kmv", sk.KMinValues, "o.jsonl"),
        ("bjkst", sk.BJKST, "o.csv"),
    ],
)
@pytest.mark.sampled
def test_an_output_has_the_bytes_of_one_sketch_for_each_key(cli, name, kind, output):
    expected = defaultdict(lambda: kind.for_error(0.1, 0.05))
    for _, key, user in visits(20_000, 900, 1):
        expected[key].add(user)
    job = f"distinct t.parquet --field user --by key --sketch {name} --error 0.1 --output {output}"
    answers = cli(job).by("key")
    assert list(answers) == sorted(expected)
    assert answers == {key: round(sketch.estimate().value) for key, sketch in expected.items()}
    assert stored_sketches(output) == {key: sketch.to_bytes() for key, sketch in expected.items()}


@pytest.mark.parametrize(("size", "every"), [(60, 60), (600, 60), (250, 100), (3600, 7)])
@pytest.mark.parametrize("command", ["distinct --sketch kmv", "moment -p 1"])
@pytest.mark.sampled
def test_sliding_windows_of_keys_with_gaps(cli, command, size, every):
    users, rows = defaultdict(set), Counter()
    for time, key, user in visits(300, 4, 4000):
        for start in range(time // every * every, time - size, -every):
            window = dt.datetime.fromtimestamp(start, dt.UTC).strftime("%FT%TZ")
            users[window, key].add(user)
            rows[window, key] += 1
    expected = rows if "moment" in command else {group: len(own) for group, own in users.items()}
    job = f"{command} t.parquet --field user --by key --window {size}s --every {every}s"
    answers = cli(job).by("window_start", "key")
    assert answers == expected and list(answers) == sorted(expected)


def test_keys_of_every_type_are_printed_alike_everywhere(cli):
    columns = {
        "text": ['é "q"\n', None],
        "whole": pa.array([-5, 7], pa.int8()),
        "real": [2.5, float("nan")],
        "truth": [True, False],
        "day": [dt.date(2024, 5, 17)] * 2,
        "moment": [dt.datetime(2024, 5, 17, 10, tzinfo=dt.UTC)] * 2,
        "money": [Decimal("19.99"), Decimal("3.00")],
        "raw": [b"\xff", b"ok"],
    }
    pq.write_table(pa.table(columns | {"x": ["a", "a"]}), "t.parquet")
    keys = [
        [None, 7, None, False, "2024-05-17", "2024-05-17T10:00:00Z", 3, "ok"],
        ['é "q"\n', -5, 2.5, True, "2024-05-17", "2024-05-17T10:00:00Z", "19.99", "\udcff"],
    ]
    job = "distinct t.parquet --field x " + " ".join(f"--by {name}" for name in columns)
    printed = cli(f"{job} --output o.jsonl --store s.db").answers
    assert [answer["key"] for answer in printed] == keys
    assert cli("query o.jsonl").answers == cli("query s.db").answers == printed
    measure = Measure(compute="distinct", field="x", by=list(columns))
    assert run_job(Job(inputs="t.parquet", sketches=[measure])) == printed
    for position, name in enumerate(columns):
        found = cli(f"distinct t.parquet --field x --by {name}").by("key")
        assert set(found) == {key[position] for key in keys}


@pytest.mark.parametrize("names", [("a.csv", "b.jsonl"), ("b.csv", "a.jsonl")])
def test_keys_that_are_spelled_alike_are_one_and_keep_their_type(cli, write, names):
    write(f"in/{names[0]}", "k,x\n7,a\ntrue,a\n8,a\n")
    write(f"in/{names[1]}", [{"k": key, "x": "b"} for key in (7, True, 1, "other")])
    found = [
        (answer["key"], answer["estimate"])
        for answer in cli("distinct in --field x --by k").answers
    ]
    assert sorted(map(repr, found)) == ["('8', 1)", "('other', 1)", "(1, 1)", "(7, 2)", "(True, 2)"]


def test_a_key_whose_items_are_all_missing_keeps_its_row_in_an_output(cli, write):
    write("t.jsonl", [{"k": "a", "x": "x"}, {"k": "b", "x": None}])
    for name in ("o.jsonl", "o.csv", "o.parquet"):
        assert cli(f"top t.jsonl --field x --by k --output {name}").by("key") == {"a": 1}
        assert cli(f"query {name} -p 1").by("key") == {"a": 1, "b": 0}


def test_a_damaged_row_of_an_output_is_named(cli, write):
    write("t.jsonl", [{"k": key, "x": "x"} for key in "abc"])
    cli("distinct t.jsonl --field x --by k --output o.jsonl")
    rows = list(map(json.loads, Path("o.jsonl").read_text().splitlines()))
    rows[1]["sketch"] = rows[1]["sketch"][:16] + "AAAA" + rows[1]["sketch"][20:]
    for command in ("query", "merge"):
        assert (
            "bad.jsonl: row 2: the sketch is damaged"
            in cli(f"{command} {write('bad.jsonl', rows)}", 1).err
        )


@pytest.mark.parametrize("flags", ["", "--null k1", "--type text"])
def test_parquet_dictionaries_of_keys_and_items(cli, flags):
    keys, items = ["k0", "k1", None, "k0"] * 900, ["a", "b", "c", None, "k1"] * 720
    pq.write_table(pa.table({"k": keys, "x": items, "n": range(3600)}), "t.parquet", 1000)
    absent = (None, "k1") if "--null" in flags else (None,)
    expected = Counter(
        (None if key in absent else key, item)
        for key, item in zip(keys, items, strict=True)
        if item not in absent
    )
    assert cli(f"top t.parquet --field x --by k {flags}").by("key", "item") == expected
    assert sum(cli(f"distinct t.parquet --field n --by k {flags}").by("key").values()) == 3600
