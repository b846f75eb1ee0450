"""`quantiles`, `distinct --weight`, `diff` and `components`."""

import csv
import json
import re
from pathlib import Path

import flights
import pandas as pd
import pytest
from pubsub_server import URL


@pytest.fixture(scope="module")
def months(tmp_path_factory):
    """The flights, as a shard for each month."""
    folder = tmp_path_factory.mktemp("months")
    table = pd.read_csv(
        flights.path(), usecols=["month", "tailnum", "carrier", "arr_delay"], dtype=str
    )
    for month, rows in table.groupby("month"):
        rows.to_csv(folder / f"{month}.csv", index=False)
    return folder


def test_the_flights(cli, months):
    delays = cli(f"quantiles {months} --field arr_delay -q 0.5 0.9 0.99 0.999")
    assert delays.by("quantile") == {0.5: -5, 0.9: 52, 0.99: 190, 0.999: 340}
    (median,) = cli(f"quantiles {months} --field arr_delay -q 0.5 --sketch kll").answers
    assert -7 <= median["lower"] <= -5 <= median["upper"] <= -3
    assert len(cli(f"diff {months}/1.csv {months}/2.csv --field tailnum").answers) == 3101
    (graph,) = cli(f"components {months} --field tailnum --field carrier").answers
    assert (graph["estimate"], graph["vertices"], graph["certain"]) == (14, 4059, True)


def test_planes_that_one_table_lacks(cli, months):
    flown = pd.read_csv(flights.path(), usecols=["tailnum"]).dropna().drop_duplicates()
    flown.to_csv("flown.csv")
    planes = Path(flights.path()).with_name("planes.csv")
    assert list(cli(f"diff {planes} flown.csv --field tailnum").items.values()) == [1] * 721


EVENTS = [
    {"time": 3600 * (n // 50), "k": n % 2, "a": n // 2, "b": f"hub{n % 2}", "w": 1}
    for n in range(100)
]
UNDONE = [event | {"w": -1, "time": 7200} for event in EVENTS[:20]]
JOBS = {
    "quantiles --field a -q 0.5": 24,
    "quantiles --field a -q 0.5 --sketch kll": 24,
    "components --field a --field b": 1,
    "distinct --field a --weight w": 40,
    "components --field a --field b --weight w": 11,
}


@pytest.mark.parametrize("job", JOBS)
@pytest.mark.sampled
def test_by_key_and_window_through_a_store_an_output_and_a_merge(cli, write, job):
    command, _, flags = job.partition(" ")
    write("a.jsonl", EVENTS + UNDONE if "--weight" in job else EVENTS)
    asked = "-q 0.5" if command == "quantiles" else ""
    cli(f"{command} a.jsonl {flags} --by k --window 1h --store s.db --output o.csv --plot p.svg")
    cli(f"merge o.csv {asked} --output m.parquet")
    for saved in ("s.db", f"o.csv {asked}", f"m.parquet {asked}"):
        assert list(cli(f"query {saved}").by("key").values()) == [JOBS[job]] * 2
    assert ("quantile" in pd.read_parquet("m.parquet")) == bool(asked)


def test_from_a_subscription(cli, write, server):
    sketches = [
        {"compute": "quantiles", "field": "a", "q": 0.5, "where": "w > 0"},
        {"compute": "distinct", "field": "a", "weight": "w"},
        {"compute": "components", "field": ["a", "b"], "weight": "w"},
        {"compute": "diff", "field": "b", "weight": "w"},
    ]
    write(
        "job.yaml",
        json.dumps({"inputs": URL, "store": "s.db", "idle_exit": "1s", "sketches": sketches}),
    )
    server.publish(EVENTS + UNDONE)
    cli("run job.yaml")
    assert [answer["estimate"] for answer in cli("query s.db").answers] == [11, 40, 40, 40, 24]


def test_a_value_that_is_no_finite_number_is_a_bad_row(cli, write):
    write("a.jsonl", '{"x": 1}\n{"x": Infinity}\n{"x": "slow"}\n{"x": NaN}\n{"x": "2,5"}\n')
    result = cli("quantiles a.jsonl --field x", 1)
    assert "2 of 5 rows are bad" in result.err
    assert "not a finite number" in result.err


def test_a_plot_of_percentiles_over_time(cli, write):
    cli(f"quantiles {write('a.jsonl', EVENTS)} --field a -q 0.5 0.999 --window 1h --plot p.svg")
    assert {"p50", "p99.9"} <= set(re.findall(r">([^<]*)</text", Path("p.svg").read_text()))


def test_diff_of_data_and_of_saved_sketches(cli, write):
    write("a.txt", "".join(f"{n}\n" for n in [*range(50_000), 7, "gone"]))
    write("b.txt", "".join(f"{n}\n" for n in [*range(50_000), "new", "new"]))
    expected = {"7": -1, "gone": -1, "new": 2}
    assert cli("diff a.txt b.txt").items == expected
    assert cli("diff a.txt a.txt").answers == []
    for name in "ab":
        assert cli(f"diff {name}.txt --save {name}").answers == []
    assert cli("diff a b --output o.csv").items == expected
    with Path("o.csv").open() as rows:
        assert {row["item"]: int(row["estimate"]) for row in csv.DictReader(rows)} == expected


def test_diff_says_what_size_would_do(cli, write):
    write("a.txt", "".join(f"{n}\n" for n in range(500)))
    write("b.txt", "x" * 200)
    flags = "--capacity 10"
    for _ in range(2):
        error = cli(f"diff a.txt b.txt {flags}", 1).err
        flags += " " + re.search(r"--(capacity|item-bytes) \d+", error)[0]
    assert len(cli(f"diff a.txt b.txt {flags}").answers) == 501


def test_labels(cli, write):
    write("a.csv", "cookie,user\nc1,ann\nc2,ann\nc3,bo\nc4,\n")
    answers = cli("components a.csv --field cookie --field user --labels --save s").answers
    assert cli("query s --labels").answers == answers
    assert {a["item"]: (a["component"], a["estimate"]) for a in answers} == {
        **dict.fromkeys(("ann", "c1", "c2"), ("ann", 3)),
        **dict.fromkeys(("bo", "c3"), ("bo", 2)),
        "c4": ("c4", 1),
    }


def test_weights_too_small_to_hold_are_refused(cli, write):
    write("a.csv", "x,w\n" + "a,0.0000004\n" * 10_000)
    assert "use a smaller unit" in cli("top a.csv --field x --weight w", 1).err
