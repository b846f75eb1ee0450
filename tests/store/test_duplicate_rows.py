"""Rows that a store has seen are never added again in silence."""

import gzip
import json
import shutil
from pathlib import Path

import fastavro
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from beamsketch.pipelines.engine.run import Run
from beamsketch.store.duplicates.row_digests import LEAST_OVERLAP, digest_rows

JOB = "top --field host --store s.db"
HEADER = "time,host,id\n"


def lines(start, end, host="a"):
    return "".join(f"{60 * row},{host},{row}\n" for row in range(start, end))


def log(start, end, host="a"):
    return HEADER + lines(start, end, host)


def stored(cli):
    return cli("query s.db").items


def assert_stops(cli, line):
    before = Path("s.db").read_bytes()
    said = cli(line, 1).err
    assert "--overlap add" in said and "--replace" in said
    assert Path("s.db").read_bytes() == before


@pytest.fixture
def meanwhile(monkeypatch):
    """Does something once, after the next load is planned: before its rows are read, or after."""

    def schedule(action, when):
        sketch = Run.sketch

        def interrupted(*arguments):
            monkeypatch.setattr(Run, "sketch", sketch)
            if when == "before":
                action()
            results = sketch(*arguments)
            if when == "after":
                action()
            return results

        monkeypatch.setattr(Run, "sketch", interrupted)

    return schedule


@pytest.mark.parametrize("when", ["before", "after"])
@pytest.mark.parametrize("first", [0, 3, 100_000])
@pytest.mark.sampled
def test_two_writers_never_both_add_the_same_rows(cli, write, meanwhile, capsys, when, first):
    if first:
        cli(f"{JOB} {write('log.csv', log(0, first))}")
    write("log.csv", log(0, 2 * first + 2))

    def other_run():
        cli(f"{JOB} {write('log.csv', log(0, 2 * first + 12))}")

    meanwhile(other_run, when)
    cli(f"{JOB} log.csv", 1)
    assert stored(cli) == {"a": 2 * first + 12}


def test_two_writers_of_different_files_both_succeed(cli, write, meanwhile):
    meanwhile(lambda: cli(f"{JOB} {write('b.csv', log(0, 300, 'b'))}"), "after")
    cli(f"{JOB} {write('a.csv', log(0, 200))}")
    assert stored(cli) == {"a": 200, "b": 300}


@pytest.mark.parametrize("when", ["before", "after"])
@pytest.mark.parametrize("rotate", [shutil.move, shutil.copy])
def test_a_log_that_is_rotated_during_its_load(cli, write, meanwhile, rotate, when):
    cli(f"{JOB} {write('logs/log', log(0, 20_000))}")
    write("logs/log", log(0, 30_000))

    def rotation():
        rotate("logs/log", "logs/log.1")
        write("logs/log", log(0, 40_000, "b"))

    meanwhile(rotation, when)
    assert "changed while it was read" in cli(f"{JOB} logs/log", 1).err
    cli(f"{JOB} logs")
    assert stored(cli) == {"a": 30_000, "b": 40_000}


def test_rows_that_come_during_a_load_are_left_for_the_next(cli, write, meanwhile):
    write("log", log(0, 200)[:-3])  # Its last id is half written.
    meanwhile(lambda: write("log", log(0, 250)), "before")
    cli(f"{JOB} log")
    assert stored(cli) == {"a": 200}
    cli(f"{JOB} log")
    assert stored(cli) == {"a": 250}


@pytest.mark.parametrize(
    "pack", [str.encode, lambda text: gzip.compress(text.encode()), lambda t: t.encode("utf-16")]
)
@pytest.mark.parametrize("first", [1, 30, 3000])
@pytest.mark.sampled
def test_a_log_that_grew_and_was_rotated_adds_only_its_new_rows(cli, write, pack, first):
    cli(f"{JOB} {write('logs/log', log(0, first))}")
    write("logs/log.1", pack(log(0, first + 10)))
    write("logs/log", "")
    for _ in range(2):
        cli(f"{JOB} logs")
        assert stored(cli) == {"a": first + 10}


def test_a_log_that_repeats_itself_may_grow(cli, write):
    cycle = "".join(f"{row},a,{row}\n" for row in range(70))
    for times in (5, 10):
        cli(f"{JOB} {write('log', HEADER + cycle * times)}")
    assert stored(cli) == {"a": 700}


@pytest.mark.parametrize("name", ["log.csv", "copy.csv"])
@pytest.mark.parametrize(("size", "wrong"), [(10_000, 6000), (10_000, 0), (30, 20)])
def test_a_corrected_copy_stops_and_may_replace(cli, write, name, size, wrong):
    cli(f"{JOB} {write('log.csv', log(0, size))}")
    write(name, log(0, wrong) + lines(wrong, wrong + 1, "b") + lines(wrong + 1, size))
    assert_stops(cli, f"{JOB} {name}")
    cli(f"{JOB} {name} --replace")
    cli(f"{JOB} {name}")
    assert stored(cli) == {"a": size - 1, "b": 1}


@pytest.mark.parametrize(
    "other",
    [
        log(0, 10_000).replace("\n", "\r\n"),
        log(5000, 15_000),
        log(0, 20),
        log(20_000, 21_000) + lines(7000, 7000 + LEAST_OVERLAP) + lines(30_000, 31_000),
    ],
    ids=["CRLF", "second half", "first rows", "least overlap"],
)
def test_any_other_overlap_stops_and_may_be_added(cli, write, other):
    cli(f"{JOB} {write('log.csv', log(0, 10_000))}")
    assert_stops(cli, f"{JOB} {write('other.csv', other)}")
    cli(f"{JOB} other.csv --overlap add")
    assert stored(cli) == {"a": 10_000 + other.count("\n") - 1}


def test_files_of_one_run_that_overlap_stop_it(cli, write):
    write("a.csv", log(0, 1000)), write("b.csv", log(500, 1600))
    assert "b.csv are also in" in cli(f"{JOB} a.csv b.csv", 1).err
    assert not Path("s.db").exists()


def test_the_least_overlap_is_found_wherever_it_lies():
    rows = list(map(str, range(70_000)))
    whole = set(digest_rows([pa.array(rows[:999]), pa.array(rows[999:])]).runs.tolist())
    assert len(whole) < len(rows) / 20
    for start in [*range(0, 1100, 7), *range(33_600, 33_800)]:
        part = digest_rows([pa.array(rows[start : start + LEAST_OVERLAP])]).runs.tolist()
        assert len(part) == 1 and part[0] in whole


def write_as(kind, name, rows):
    records = [{"host": "a", "id": row, "tags": [str(row)]} for row in rows]
    if kind == "parquet":
        pq.write_table(
            pa.Table.from_pylist(records), name, compression=["none", "zstd"][rows[0] % 2]
        )
    elif kind == "json":
        Path(name).write_text(json.dumps(records, indent=rows[0] % 2))
    else:
        types = {"host": "string", "id": "long", "tags": {"type": "array", "items": "string"}}
        fields = [{"name": field, "type": of} for field, of in types.items()]
        with Path(name).open("wb") as stream:
            fastavro.writer(stream, {"type": "record", "name": "r", "fields": fields}, records)
    return name


@pytest.mark.parametrize("kind", ["parquet", "json", "avro"])
def test_rows_are_known_in_formats_that_are_not_lines(cli, kind):
    cli(f"{JOB} {write_as(kind, 'first', range(500))}")
    assert_stops(cli, f"{JOB} {write_as(kind, 'overlapping', range(301, 900))}")
    cli(f"{JOB} first {write_as(kind, 'next', range(500, 900))}")
    assert stored(cli) == {"a": 900}


def test_two_hosts_with_the_same_content_or_banner(cli, write):
    banner = "".join(f"starting module {number}\n" for number in range(300))
    for host in "ab":
        write(f"same/{host}", "x\ny\n"), write(f"banners/{host}", f"{banner}{host}\n")
    assert "--overlap add" in cli("top same --store once.db").err
    assert cli("query once.db").items == {"x": 1, "y": 1}
    cli("top same --store twice.db --overlap add")
    assert cli("query twice.db").items == {"x": 2, "y": 2}
    assert "--overlap add" in cli("top banners --store s.db", 1).err
    cli("top banners --store s.db --overlap add")
    cli("top banners --store s.db")
    assert cli("query s.db -p 1").count == 602


@pytest.mark.parametrize("size", [2, 500])
def test_the_same_bytes_in_two_partitions_both_count(cli, write, size):
    cli(f"{JOB} {write('t/day=1/part.csv', log(0, size))}")
    write("t/day=2/part.csv", log(0, size))
    cli(f"{JOB} t")
    cli(f"{JOB} {write('moved.csv', log(0, size))}")
    assert stored(cli) == {"a": 2 * size}


def test_a_sketch_that_ignores_repeats_needs_no_stop(cli, write):
    for span in ((0, 1000), (500, 1500), (0, 700)):
        cli(f"distinct {write('log.csv', log(*span))} --field id --sketch kmv --store s.db")
    assert cli("query s.db").count == 1500


def test_replace_keeps_the_other_windows_and_knows_what_it_dropped(cli, write):
    job = f"{JOB} --window 1h"
    cli(f"{job} {write('early.csv', log(0, 90))} {write('late.csv', log(6000, 6060))}")
    said = cli(f"{job} {write('fixed.csv', log(60, 65, 'b'))} --replace").err
    assert "early.csv" in said and "late.csv" not in said
    assert stored(cli) == {"a": 120, "b": 5}
    cli(f"{job} early.csv")
    assert stored(cli) == {"a": 120, "b": 5}
    cli(f"{job} early.csv --replace")
    assert stored(cli) == {"a": 150}
    said = cli(f"{job} early.csv late.csv fixed.csv").err
    assert "fixed.csv was stored and then replaced" in said
    assert stored(cli) == {"a": 150}


@pytest.mark.parametrize("flag", ["--replace", "--overlap add"])
def test_the_ways_on_need_a_store(cli, flag):
    assert "needs --store" in cli(f"top log {flag}", 2).err


@pytest.mark.parametrize("command", ["query", "merge"])
@pytest.mark.parametrize("size", [3, 1000])
@pytest.mark.parametrize(
    "pair",
    ["o.csv copy.csv", "o.parquet copy.parquet", "s.db copy.db", "s.db o.csv", "s.db q.jsonl"],
)
@pytest.mark.sampled
def test_saved_files_that_share_data(cli, write, command, pair, size):
    job = f"top {write('log.csv', log(0, size))} --field host --window 1h"
    cli(f"{job} --store s.db --output o.csv"), cli(f"{job} --output o.parquet")
    cli("query s.db --output q.jsonl")
    for original in ("o.csv", "o.parquet", "s.db"):
        shutil.copy(original, f"copy{Path(original).suffix}")
    cli(f"{JOB} --window 1h {write('more.csv', log(0, 1, 'b'))}")
    assert "--overlap add" in cli(f"{command} {pair}", 1).err
    answers = cli(f"{command} {pair} --overlap add").answers
    assert sum(answer["estimate"] for answer in answers if answer["item"] == "a") == 2 * size


def test_separate_runs_over_one_input_share_data(cli, write):
    cli(f"top {write('log.csv', log(0, 200))} --field host --output early.jsonl --save early")
    cli(f"{JOB} {write('log.csv.gz', gzip.compress(log(0, 900).encode()))}")
    cli("merge early.jsonl --output merged.parquet")
    cli("top log.csv --field id --save ids")
    for pair in ("early.jsonl s.db", "merged.parquet s.db", f"ids {shutil.copy('ids', 'copy')}"):
        assert "made from the same data" in cli(f"query {pair}", 1).err


def test_sharing_data_is_no_harm_where_nothing_counts_twice(cli, write):
    write("log.csv", log(0, 600) + lines(0, 600, "b"))
    cli("top log.csv --field host --by host --window 1h --store s.db")
    for name, flags in {"a": "--key a --to 1970-01-01T03:00Z", "b": "--key b"}.items():
        cli(f"query s.db {flags} --output parts/{name}.jsonl")
    cli("query s.db --key a --from 1970-01-01T03:00Z --output parts/c.jsonl")
    assert cli("query parts").items == {"a": 600, "b": 600}
    for field in ("host", "id"):
        cli(f"top log.csv --field {field} --output fields/{field}.csv")
        cli(f"distinct log.csv --field id --output distinct/{field}.csv")
    assert cli("query fields -p 1").count == 2400
    assert cli("query distinct").count == 600
