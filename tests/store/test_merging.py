"""Adding saved sketches to a store: `merge --store` and `add_sketches`."""

import shutil
from collections import Counter
from pathlib import Path

import pytest

from beamsketch.pipelines import load_config, run_job
from beamsketch.readers.files.content import File
from beamsketch.store.merging import add_sketches
from beamsketch.store.saved import StoredRows, read_contents, read_saved

TOP = "--field page --by k --window 1h"


def visits(host, count=240):
    """Rows over four hours, for two keys."""
    step = 4 * 3600 // count
    return [
        {
            "time": 1_700_006_400 + n * step,
            "k": "ab"[n % 2],
            "page": f"/{n % 3}",
            "id": f"{host}{n}",
        }
        for n in range(count)
    ]


def exact(*hosts):
    return Counter((row["k"], row["page"]) for rows in hosts for row in rows)


A, B = visits("a"), visits("b", 120)


@pytest.fixture
def stored(cli, write):
    write("a.jsonl", A)
    write("b.jsonl", B)
    return lambda flags="": cli(f"query all.db {flags}").by("key", "item")


@pytest.mark.parametrize("saved", ["--output o.parquet", "--store o.db"])
def test_the_same_sketches_are_added_once(cli, stored, saved):
    cli(f"top a.jsonl {TOP} {saved}")
    cli(f"top b.jsonl {TOP} --output b.ndjson")
    path = saved.split()[1]
    printed = cli(f"merge {path} b.ndjson --store all.db").answers
    assert sum(answer["estimate"] for answer in printed) == len(A) + len(B)
    copy = shutil.copy(path, f"copy-{path}")
    assert "in the store already" in cli(f"merge {copy} {path} --store all.db --overlap add").err
    assert stored() == exact(A, B)
    assert "same data" in cli(f"query all.db {path}", status=1).err

    assert "would count twice" in cli(f"top a.jsonl {TOP} --store all.db", status=1).err
    assert "are dropped" in cli(f"top a.jsonl {TOP} --store all.db --replace").err
    cli(f"merge {path} b.ndjson --store all.db")
    assert stored() == exact(A)


@pytest.mark.parametrize(
    ("rows", "job"), [(A, "--field page --by k"), (A[:6], TOP)], ids=["long", "short"]
)
def test_a_file_and_its_sketches_never_both_count_unasked(cli, stored, write, rows, job):
    write("a.jsonl", rows)
    cli(f"top ./a.jsonl {job} --output a.parquet --store loaded.db")
    cli(f"top a.jsonl {job} --output again.parquet")
    cli("merge again.parquet --store all.db")
    cli(f"top a.jsonl {job} --store all.db", status=1)
    cli("merge again.parquet --store loaded.db", status=1)
    cli("merge again.parquet --store loaded.db --overlap add")
    assert cli("query loaded.db").by("key", "item") == exact(rows, rows)
    # A job answers for its own inputs, also when the store has merged sketches besides.
    for _ in range(2):
        answers = cli(f"top b.jsonl {job} --store all.db").answers
        assert sum(answer["estimate"] for answer in answers) == len(B)
    assert stored() == exact(rows, B)


def test_parts_of_one_store_add_up_beside_other_data(cli, stored):
    cli(f"top a.jsonl {TOP} --store a.db")
    cli("top b.jsonl --field page --by k --window 1d --store all.db")
    cli("query a.db --window 1h --to 2023-11-15T02:00Z --key a --output early-a.csv")
    cli("query a.db --window 1h --to 2023-11-15T02:00Z --key b --output early-b.csv")
    cli("query a.db --window 2h --from 2023-11-15T02:00Z --output late.csv")
    assert "same data" in cli("merge late.csv a.db --store all.db", status=1).err
    assert stored() == exact(B)
    cli("merge early-a.csv early-b.csv --store all.db")
    cli("merge late.csv --store all.db")
    assert stored() == exact(A, B)
    assert "count twice" in cli("merge a.db --store all.db", status=1).err
    cli("top a.jsonl --field page --by k --window 1d --store all.db", status=1)


def test_pruned_time_stays_pruned(cli, stored):
    cli(f"top a.jsonl {TOP} --output a.parquet")
    cli(f"top b.jsonl {TOP} --output b/")
    cli("merge a.parquet --store all.db")
    cli("prune all.db --before 2023-11-15T02:00Z")
    assert "were pruned" in cli("merge a.parquet b --store all.db").err
    assert stored() == exact(A[120:], B[60:])
    assert "would count twice" in cli(f"top b.jsonl {TOP} --store all.db", status=1).err


def test_what_does_not_fit_is_refused_and_nothing_is_added(cli, stored):
    users = "distinct a.jsonl --field id --by k"
    cli(f"{users} --window 1h --store all.db")
    cli("distinct b.jsonl --field id --by k --window 1h --output good.csv")
    for flags, cause in {
        "--window 2h": "does not fit in one pane",
        "--window 30m --every 15m": "sliding windows",
        "--window 1h -k 1": "written with -k",
        "--window 1h --error 0.1": "was built with the sketch",
        "": "was built with --window",
    }.items():
        cli(f"{users} {flags} --output bad.csv")
        assert cause in cli("merge good.csv bad.csv --store all.db", status=2).err
    assert "also an input" in cli("merge all.db --store all.db", status=2).err
    assert "not both" in cli("merge good.csv --store all.db --output x.csv", status=2).err
    assert cli("query all.db").by("key") == {"a": 120, "b": 120}


def test_a_sketch_file_needs_a_store_that_it_fits(cli, stored):
    cli("top a.jsonl --field page --save a.sketch")
    assert "which job" in cli("merge a.sketch --store all.db", status=2).err
    assert not Path("all.db").exists()
    cli("top b.jsonl --field page --store all.db")
    cli("merge a.sketch --store all.db")
    cli("merge a.sketch --store all.db")
    assert cli("query all.db").items == {"/0": 120, "/1": 120, "/2": 120}
    assert "does not record" in cli("top a.jsonl --field page --store all.db").err
    cli("distinct a.jsonl --field page --save other.sketch")
    assert "holds a HyperLogLog" in cli("merge other.sketch --store all.db", status=2).err


def test_a_config_merges_every_kind_of_sketch_and_keeps_sliding_windows(cli, stored, write):
    kinds = ["distinct", "top", "moment", "bloom, capacity: 99", "quantiles", "diff"]
    sketches = "".join(f"- {{compute: {kind}, field: time, by: [k, page]}}\n" for kind in kinds)
    job = f"inputs: a.jsonl\nwindow: 2h\nevery: 1h\nstore: a.db\nsketches:\n{sketches}"
    run_job(load_config(write("job.yaml", job)))
    run_job(load_config(write("merge.yaml", "compute: merge\ninputs: a.db\nstore: all.db\n")))
    ask = "--window 2h --every 1h"
    assert cli(f"query all.db {ask}").answers == cli(f"query a.db {ask}").answers
    assert cli("query all.db --name distinct --total").count == len(A)


def test_a_repeated_call_adds_nothing_whatever_the_order_of_its_parts(cli, stored):
    cli("top a.jsonl --field page --by k --window 1h --output a.parquet")
    file = File("a.parquet", "a.parquet", Path("a.parquet").stat().st_size)
    (rows,) = (saved.rows for saved in read_saved(file, StoredRows()))
    for parts in ([rows, rows], [rows.slice(3, 8), rows, rows.slice(0, 3)]):
        add_sketches("all.db", read_contents(file), parts, origin="the run", adds_overlap=True)
    assert stored() == exact(A, A)
