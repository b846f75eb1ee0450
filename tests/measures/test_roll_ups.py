"""Questions to a store's keys: filters, totals, rankings, and sets."""

import datetime as dt
import json
import random
from collections import Counter, defaultdict
from pathlib import Path

import flights
import numpy as np
import pyarrow as pa
import pytest

from beamsketch import sketches as sk
from beamsketch.measures.cohorts import new_items, retention
from beamsketch.measures.tables import GroupTable
from beamsketch.pipelines import Job, Measure, open_store, run_job
from beamsketch.readers import sizing
from beamsketch.rows.groups import Grouping, GroupRows
from beamsketch.rows.times.windows import Windows

NEW_YORK = "--timezone America/New_York"
PLANES = f"{flights.path()} --field tailnum --null NA"
JANUARY = "window_start < '2013-02-01'"
FEBRUARY = "window_start >= '2013-02-01' AND window_start < '2013-03-01'"


def holds(answer, truth):
    """These sketches are still nearly exact."""
    return truth - 12 <= answer["lower"] <= truth <= answer["upper"] <= truth + 12


@pytest.fixture(scope="module")
def hourly(tmp_path_factory):
    path = str(tmp_path_factory.mktemp("flights") / "hourly.db")
    sketches = [
        Measure(
            name="planes", compute="distinct", field="tailnum", by=["origin", "dest", "dep_delay"]
        ),
        Measure(name="flights", compute="top", field="dest"),
    ]
    options = {"null": "NA", "window": "1h", "time_field": "time_hour", "store": path}
    run_job(Job(inputs=flights.path(), sketches=sketches, quiet=True, **options))
    return path


@pytest.mark.parametrize("way", ["directly", "from the store"])
def test_the_flights(cli, hourly, way):
    def ask(flags):
        if way == "directly":
            time = "--time-field time_hour" if "--window" in flags else ""
            return cli(f"distinct {PLANES} {time} {flags}").answers
        total = "" if "--by" in flags else "--total"
        return cli(f"query {hourly} --name planes {total} {flags}").answers

    days = {day["window_start"][5:10]: day for day in ask(f"--window day {NEW_YORK}")}
    assert all(map(holds, (days["01-01"], days["03-10"], days["11-03"]), (649, 685, 679)))
    assert all(map(holds, ask(f"--window month {NEW_YORK}"), (3148, 3071, 3186)))
    (late,) = ask("--where \"origin = 'JFK' AND dep_delay > 60\"")
    assert holds(late, 1378)
    origins = {answer["key"]: answer for answer in ask("--by origin")}
    assert all(map(holds, map(origins.get, ("EWR", "JFK", "LGA")), (3040, 1957, 2944)))
    most = ask("--by dest -k 2")
    assert [answer["key"] for answer in most] == ["BOS", "DEN"]
    assert all(map(holds, most, (1307, 1250)))


def test_the_flights_sets(cli, hourly):
    months = f'compare {hourly} {NEW_YORK} --a "{JANUARY}" --b "{FEBRUARY}"'
    sizes = {answer["name"]: answer for answer in cli(f"{months} --name planes").answers}
    assert holds(sizes["intersection"], 2795)
    assert holds(sizes["only_b"], 276)
    assert cli(f"{months} --name flights -k 3").items == {"ATL": -129, "LAX": -129, "SFO": -98}
    airports = cli(f"compare {hourly} --name planes --a \"origin='JFK'\" --b \"origin='LGA'\"")
    assert holds(airports.answers[3], 1310)
    planes = f"{hourly} --name planes --total {NEW_YORK}"
    assert holds(cli(f"query {planes} --new --window month").answers[1], 276)
    (february,) = cli(f"query {planes} --new --from 2013-02 --to 2013-03").answers
    assert holds(february, 276)
    assert holds(cli(f"retention {planes} --window month").answers[1], 2795)


@pytest.fixture
def visits(cli, write):
    draw = random.Random(3)
    rows = [
        {
            "time": f"2024-01-{draw.choice([1, 2, 3, 5]):02}T{draw.randrange(24):02}:00Z",
            "shop": draw.randrange(12),
            "plan": draw.choice(["free", "paid", None]),
            "user": draw.randrange(150),
        }
        for _ in range(500)
    ]
    job = f"distinct {write('a.jsonl', rows)} --field user --by shop --by plan --window 1h"
    cli(f"{job} --store s.db --output o.csv")
    return rows


def users(rows, label):
    found = defaultdict(set)
    for row in rows:
        found[label(row)].add(row["user"])
    return found


def counts(rows, label):
    return {key: len(own) for key, own in users(rows, label).items()}


def day(row):
    return row["time"][:10] + "T00:00:00Z"


@pytest.mark.parametrize("saved", ["s.db", "o.csv"])
def test_filters_and_totals_keep_the_windows(cli, visits, saved):
    kept = [row for row in visits if row["shop"] > 8 and row["plan"] != "free"]
    where = "--where \"shop > 8 AND (plan <> 'free' OR plan IS NULL)\""
    by_plan = cli(f"query {saved} {where} --by plan --window day").by("window_start", "key")
    assert by_plan == counts(kept, lambda row: (day(row), row["plan"]))
    assert cli(f"query {saved} {where} --total --window day").by("window_start") == counts(
        kept, day
    )
    second = counts(visits, day)["2024-01-02T00:00:00Z"]
    assert (
        cli(f"query {saved} --total --window day --where \"window_start = '2024-01-02'\"").count
        == second
    )
    hours = "window_start BETWEEN '2024-01-02' AND '2024-01-02 23:00'"
    assert cli(f'query {saved} --total --where "{hours}"').count == second


def test_an_output_of_a_roll_up_can_be_asked_again(cli, visits):
    cli("query s.db --by plan --by shop --window day --output again.parquet")
    assert cli("query again.parquet --by plan").by("key") == counts(visits, lambda row: row["plan"])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--by user", "Its fields are: shop, plan"),
        ("--where 'pan IS NULL'", "Did you mean 'plan'"),
        ("--by shop --total", "not both"),
        ("--total -k 3", "no keys"),
        ("--new --save x", "no sketch to --save"),
    ],
)
def test_a_wrong_roll_up(cli, visits, flags, message):
    assert message in cli(f"query s.db {flags}", 2).err


def test_a_key_that_a_filter_cannot_read_stops_the_query(cli, visits):
    assert "plan is 'free'" in cli("query s.db --where \"plan > 1 AND plan <> 'paid'\"", 1).err


def test_the_keys_with_the_most(cli, visits, monkeypatch):
    monkeypatch.setattr(sizing, "_BYTES_PER_PARTITION", 1000)
    by_day = counts(visits, lambda row: (day(row), row["shop"]))
    ranked = sorted(by_day, key=lambda pair: (pair[0], -by_day[pair], pair[1]))
    expected = [pair for n, pair in enumerate(ranked) if n % 12 < 3]
    job = "distinct a.jsonl --field user --by shop --window day -k 3 --store k.db --output k.jsonl"
    for line in (job, "query s.db --by shop --window day -k 3", "query k.db --window day -k 3"):
        assert list(cli(line).by("window_start", "key")) == expected
    written = map(json.loads, Path("k.jsonl").read_text().splitlines())
    assert [(row["window_start"], row["key"]) for row in written] == expected
    assert "lacks the other keys" in cli("query k.jsonl").err
    assert len(cli("query k.db").answers) == 12
    assert "needs --by" in cli("distinct a.jsonl --field user -k 3", 2).err


def test_new_items_and_retention_for_each_key(cli, visits):
    seen = users(visits, lambda row: (row["plan"], int(row["time"][8:10])))
    label = "2024-01-{:02}T00:00:00Z".format
    new = {
        (plan, label(n)): len(own.difference(*(seen.get((plan, m), ()) for m in range(n))))
        for (plan, n), own in seen.items()
    }
    assert cli("query s.db --by plan --window day --new").by("key", "window_start") == new
    later = {pair: count for pair, count in new.items() if pair[1] >= label(3)}
    for chosen in ("--from 2024-01-03", "--where \"window_start >= '2024-01-03'\""):
        assert (
            cli(f"query s.db --by plan --window day --new {chosen}").by("key", "window_start")
            == later
        )
    returned = {
        (plan, label(n), period): len(own & seen.get((plan, n + period), set()))
        for (plan, n), own in seen.items()
        for period in range(6 - n)
    }
    found = cli("retention s.db --by plan --window day --output r.csv")
    assert found.by("key", "window_start", "period") == returned
    assert len(Path("r.csv").read_text().splitlines()) == 1 + len(returned)


def test_python_has_the_same_questions(cli, visits):
    store, by_plan = open_store("s.db"), users(visits, lambda row: row["plan"])
    table = store.query(by=["plan"], where="plan IS NOT NULL", k=1, start=dt.date(2024, 1, 1))
    assert table["estimate"].to_pylist() == [max(len(by_plan["free"]), len(by_plan["paid"]))]
    assert store.query(by=[])["estimate"].to_pylist() == [len(set().union(*by_plan.values()))]
    sizes = store.compare("plan = 'free'", "plan = 'paid'").to_pylist()
    assert sizes[3]["estimate"] == len(by_plan["free"] & by_plan["paid"])
    assert store.retention(total=True, window="day")["period"].to_pylist()[:6] == [0, 1, 2, 3, 4, 0]
    assert store.compare("plan = 'free'", "plan = 'gold'")["estimate"][1].as_py() == 0


def test_the_changes_between_two_top_sketches_hold_the_truth(cli, write):
    draw = np.random.default_rng(1)
    a, b = (Counter((draw.zipf(1.3, 5000) + shift).tolist()) for shift in (0, 1))
    for name, own in (("a", a), ("b", b)):
        write(f"{name}.txt", "".join(f"{item}\n" for item in own.elements()))
        cli(f"top {name}.txt --type int --error 0.02 --save {name}")
    changes = cli("compare a b -k 4").answers
    assert [change["item"] for change in changes[:2]] == [1, 2]
    assert all(one["lower"] <= b[one["item"]] - a[one["item"]] <= one["upper"] for one in changes)


@pytest.mark.parametrize(
    "empty", [sk.HyperLogLog(10), sk.KMinValues(256), sk.FlajoletMartin(8)], ids=repr
)
@pytest.mark.parametrize("shared", [40, 2000, 3900])
def test_the_bounds_of_sets_hold_as_often_as_they_claim(empty, shared):
    """Each of 300 keys is a trial, with 4,000 items on each of two days."""
    trials, size, days = 300, 4000, Windows.parse("1d", None)
    keys = np.repeat(np.arange(trials), size)
    table = None
    for number, shift in enumerate((0, size - shared)):
        items = keys * 10**6 + np.tile(np.arange(size), trials) + shift + shared * 10**10
        windows = days.numbered(np.full(len(keys), number))
        rows = GroupRows(
            Grouping("", ("k",)), len(keys), (pa.array(keys),), windows, {"item": pa.array(items)}
        )
        table = table or GroupTable(empty, rows.grouping, rows.schema)
        table.add_rows(rows)
    new, returned = new_items(table.view(), 0.9), retention(table.view(), days, 0.9)
    second_days = (
        new.where(new.windows.starts > 0),
        returned.where(np.array(returned.values["period"]) == 1),
    )
    for answers, truth in zip(second_days, (size - shared, shared), strict=True):
        estimate, lower, upper = (
            np.array(answers.values[name]) for name in ("estimate", "lower", "upper")
        )
        assert len(answers) == trials
        assert ((lower <= truth) & (truth <= upper)).mean() >= 0.86
        assert np.median(upper - lower) < 25 * max(estimate.std(), 10)


def test_a_note_says_when_kmv_would_be_far_tighter(cli, write):
    write("a.csv", "k,n\n" + "".join(f"a,{n}\nb,{n + 29_700}\n" for n in range(30_000)))
    widths = {}
    for sketch in ("hll", "kmv"):
        cli(f"distinct a.csv --field n --by k --sketch {sketch} --store {sketch}.db")
        result = cli(f"compare {sketch}.db --a \"k = 'a'\" --b \"k = 'b'\"")
        assert ("--sketch kmv" in result.err) == (sketch == "hll")
        widths[sketch] = result.answers[3]["upper"] - result.answers[3]["lower"]
    assert widths["hll"] > 2 * widths["kmv"]
