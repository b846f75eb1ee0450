"""`WriteSketches` and `ReadSketches`: folders of shards, single files and stores."""

import json
import shutil
from pathlib import Path

import apache_beam as beam
import pyarrow.parquet as pq
import pytest
from beam_runs import TWO_WORKERS, values

from beamsketch import measures
from beamsketch.pipelines import DataError
from beamsketch.store import folders
from beamsketch.transforms import (
    Answer,
    ReadBatches,
    ReadSketches,
    RollUp,
    SketchRows,
    WriteSketches,
    sketch_sinks,
)

WANTED = {"rows": measures.Count(), "pages": measures.Top("page", k=1)}


@pytest.fixture
def days(cli, write):
    """A file for each of three days, with 120 rows in two shops."""
    for day in (1, 2, 3):
        rows = [f"2024-01-0{day}T{n % 24:02}:00Z,s{n % 2},p{n % 5 // 4},{n}" for n in range(120)]
        write(f"{day}.csv", "\n".join(["time,shop,page,id", *rows, ""]))


def save(paths, output, **options):
    with beam.Pipeline(argv=TWO_WORKERS) as pipeline:
        batches = pipeline | ReadBatches(Path(paths).absolute(), ["shop", "page"], times=["time"])
        _ = batches | SketchRows(WANTED, by="shop", window="day") | WriteSketches(output, **options)


def totals(paths, **options):
    def build(pipeline):
        return pipeline | ReadSketches(paths, **options) | RollUp(window="all") | Answer()

    return {row.shop: (row.rows, row.pages[0][:2]) for row in values(build, TWO_WORKERS)}


@pytest.mark.parametrize("output", ["out/", "out.parquet", "out.csv", "out.jsonl", "out.db"])
@pytest.mark.sampled
def test_each_kind_of_output_is_read_again(cli, days, output):
    save("[12].csv", output)
    assert totals(output) == dict.fromkeys(["s0", "s1"], (120, ("p0", 96)))
    assert totals(output, start="2024-01-02", where="shop = 's1'") == {"s1": (60, ("p0", 48))}
    assert cli(f"query {output} --name rows --total").count == 240
    assert not list(Path().glob("_beamsketch*"))


def test_shards_have_the_keys_fields_under_their_own_names(cli, days):
    save("*.csv", "out/")
    shards = pq.read_table("out")
    assert shards.column_names == ["shop", "window_start", "window_end", "rows", "pages"]
    assert len(shards) == 6
    assert cli("inspect out").answers[0]["kind"] == "folder"


def test_a_second_run_replaces_a_folder(cli, days, write):
    save("*.csv", "out/")
    write("out/_notes.txt", "kept")
    save("1.csv", "out/")
    assert cli("query out --name rows --total").count == 120
    assert (len(pq.read_table("out")), Path("out/_notes.txt").read_text()) == (2, "kept")


def test_a_folder_that_is_not_whole_is_refused(cli, days):
    save("*.csv", "saved/a/")
    first, *_ = shards = sorted(Path("saved/a").glob("*.parquet"))
    assert len(shards) > 1
    assert "not whole" in cli(f"query {first}", 1).err
    assert "one shard of a folder" in cli(f"query {shutil.copy(first, 'a.parquet')}", 1).err
    first.unlink()
    assert "is missing" in cli("query saved", 1).err
    Path("saved/a", folders.MANIFEST).unlink()
    with pytest.raises(DataError, match="failed or not yet finished"):
        totals("saved")


def test_a_run_that_fails_its_checks_leaves_the_folder_as_it_was(cli, days, write):
    save("1.csv", "out/")
    write("2.csv", Path("2.csv").read_text() + "junk\n" * 9)
    with pytest.raises(Exception, match="rows are bad"):
        save("*.csv", "out/")
    cli("count 2.csv --output out/", 1)
    assert cli("query out --name rows --total").count == 120


def test_retried_steps_change_nothing(cli, days, monkeypatch):
    write, commit = sketch_sinks.write_shards, sketch_sinks.commit_folder

    def write_twice(*arguments):
        list(write(*arguments))
        return write(*arguments)

    def commit_twice(folder, run, shards, contents):
        shards = list(shards)
        commit(folder, run, shards, contents)
        commit(folder, run, shards, contents)

    monkeypatch.setattr(sketch_sinks, "write_shards", write_twice)
    monkeypatch.setattr(sketch_sinks, "commit_folder", commit_twice)
    save("*.csv", "out/")
    assert (cli("query out --name rows --total").count, len(pq.read_table("out"))) == (360, 6)


def test_a_query_opens_only_the_shards_in_its_range(cli, days):
    for day in (1, 2):
        cli(f"count {day}.csv --by shop --window day --output saved/{day}/")
    for shard in Path("saved/1").glob("*.parquet"):
        shard.write_bytes(b"damaged")
    assert cli("query saved --from 2024-01-02").by("key") == {"s0": 60, "s1": 60}
    assert "damaged" in cli("query saved", 1).err


def test_the_same_data_in_two_folders_is_noticed(cli, days):
    save("[12].csv", "saved/a/")
    save("3.csv", "saved/b/")
    assert cli("query saved --name rows --total").count == 360
    save("2.csv", "saved/c/")
    assert "the same data" in cli("query saved --name rows", 1).err
    with pytest.raises(DataError, match="the same data"):
        totals("saved")
    assert totals("saved", overlap="add")["s0"][0] == 240


def test_a_copy_of_a_folder_from_rows_in_memory_is_noticed(cli):
    with beam.Pipeline("FnApiRunner") as pipeline:
        _ = pipeline | beam.Create([{"page": "/"}]) | SketchRows(WANTED) | WriteSketches("a/")
    shutil.copytree("a", "b")
    assert "the same data" in cli("query a b", 1).err


def test_a_store_takes_the_same_run_once_and_a_job_can_add_to_it(cli, days, write):
    save("1.csv", "s.db")
    save("1.csv", "s.db")
    sketches = [
        {"name": "rows", "compute": "count"},
        {"name": "pages", "compute": "top", "field": "page"},
    ]
    job = {"inputs": "2.csv", "by": "shop", "window": "day", "store": "s.db", "sketches": sketches}
    cli("run " + write("job.yaml", json.dumps(job)))
    assert cli("query s.db --name rows --total").count == 240


def test_a_folder_with_no_rows(cli, write):
    write("a.csv", "x,y\n1,2\n")
    cli("count a.csv --by x --where 'y > 9' --output out/")
    assert cli("query out").answers == []
    assert values(lambda p: p | ReadSketches("out") | Answer()) == []


def test_a_job_writes_a_folder_that_merge_and_query_read(cli, days):
    printed = cli("top 1.csv 2.csv --field page -k 1 --by shop --window 2d --every 1d --output a/")
    assert cli("query a --window 2d --every 1d").answers == printed.answers
    cli("merge a --output b/")
    assert cli("query b --total").items == {"p0": 192}
