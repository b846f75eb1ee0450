"""The bounds of keys that -k picks for their large estimates."""

import json
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pubsub_server import URL

from beamsketch.pipelines import open_store
from beamsketch.readers import sizing
from beamsketch.sketches import from_bytes

KEYS, USERS = 400, 300
SKETCH = "--field u --by k --sketch kmv --error 0.3"
TWO_WORKERS = "-- --direct_num_workers=2"


@pytest.fixture
def rows(tmp_path):
    """Every key has exactly `USERS` users of its own, all on one day."""
    users = np.arange(KEYS * USERS)
    table = pa.table({"k": users % KEYS, "u": users, "time": ["2024-01-02"] * len(users)})
    pq.write_table(table, tmp_path / "a.parquet", row_group_size=10_000)
    return table


def bounds(answers):
    return [(answer["lower"], answer["upper"]) for answer in answers]


def check_hold(answers, count=10):
    """Without an allowance for the pick, nearly all ten miss. With it, even one seldom does."""
    assert len(answers) == count
    assert all(answer["estimate"] > USERS for answer in answers)
    assert sum(not lower <= USERS <= upper for lower, upper in bounds(answers)) <= 1


@pytest.mark.parametrize("sketch", ["kmv", "hll", "fm"])
def test_a_job(cli, rows, sketch):
    check_hold(cli(f"distinct a.parquet {SKETCH.replace('kmv', sketch)} -k 10").answers)


def test_every_way_of_ranking_gives_the_same_bounds(cli, rows, monkeypatch):
    monkeypatch.setattr(sizing, "_partitions", lambda *_: 8)
    job = cli(f"distinct a.parquet {SKETCH} -k 10 --window day --store s.db {TWO_WORKERS}").answers
    check_hold(job)
    for command in ("query s.db", "query s.db --window day", "query s.db --new", "merge s.db"):
        assert bounds(cli(f"{command} -k 10").answers) == bounds(job), command
    assert bounds(open_store("s.db").query(k=10).to_pylist()) == bounds(job)


@pytest.mark.parametrize(
    ("command", "output"),
    [
        (f"distinct a.parquet {SKETCH} --window day", "o.parquet"),
        ("query s.db --window day", "o.csv"),
        ("merge s.db", "o.jsonl"),
    ],
)
def test_an_output_remembers_the_pick(cli, rows, command, output):
    cli(f"distinct a.parquet {SKETCH} --window day --store s.db")
    first = bounds(cli(f"{command} -k 10 --output {output}").answers)
    cli(f"query {output} --window day --output again.jsonl")
    for again in (f"query {output}", f"merge {output}", "query again.jsonl --new"):
        answers = cli(again).answers
        check_hold(answers)
        assert sorted(bounds(answers)) == sorted(first), again
    assert bounds(cli(f"query {output} -k 3").answers) == first[:3]
    assert bounds(cli(f"merge {output} -k 3").answers) == first[:3]


def test_an_older_output_does_not_say_how_many_keys_there_were(cli, rows):
    cli(f"distinct a.parquet {SKETCH} -k 10 --output o.jsonl")
    lines = [json.loads(line) for line in Path("o.jsonl").read_text().splitlines()]
    del lines[0]["about"]["candidates"]
    Path("o.jsonl").write_text("".join(json.dumps(line) + "\n" for line in lines))
    check_hold(cli("query o.jsonl").answers)


def test_bounds_stay_as_they_are_if_no_key_is_left_out(cli, rows):
    ranked = cli(f"distinct a.parquet {SKETCH} -k {KEYS} --output o.csv").answers
    plain = cli(f"distinct a.parquet {SKETCH}").answers
    assert sorted(bounds(ranked)) == sorted(bounds(plain))
    assert sorted(bounds(cli("query o.csv").answers)) == sorted(bounds(plain))


def test_a_consumer(cli, server):
    users = np.arange(KEYS * USERS).reshape(USERS, KEYS).T.tolist()
    server.publish([{"k": key, "u": own} for key, own in enumerate(users)])
    job = f"distinct {URL} {SKETCH} -k 10 --store s.db --output o.csv --idle-exit 300ms"
    check_hold(cli(job).answers[-10:])
    check_hold(cli("query o.csv").answers)


def test_an_item_that_may_be_text_or_a_number_has_bounds_for_both(cli, write):
    write("a.jsonl", [{"x": x} for x in [*range(3000), *["7"] * 500]])
    cli("frequency a.jsonl --field x --sketch countmin --error 0.01 --save a.sketch")
    sketch = from_bytes(Path("a.sketch").read_bytes())
    (alone,), (shared,) = (sketch.frequency_many(["7"], level) for level in (0.5, 0.75))
    text = cli("query a.sketch --item 7 --confidence 0.5").answers[0]
    assert text["lower"] == shared.lower < alone.lower
