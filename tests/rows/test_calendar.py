"""Windows by the calendar of a time zone."""

import datetime as dt
import random
import zoneinfo

import duck
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from beamsketch.rows.times import flag_values
from beamsketch.rows.times.calendars import UNITS
from beamsketch.rows.times.windows import Windows

NEW_YORK = "--timezone America/New_York"
ODD_ZONES = ["Australia/Lord_Howe", "Asia/Kathmandu", "Pacific/Apia", "Pacific/Chatham"]
ODD_ZONES += ["America/Sao_Paulo", "America/Havana", "Europe/London", "Asia/Tehran"]
HOUR = 3600 * 10**6


def micros(text):
    return int(dt.datetime.fromisoformat(text).timestamp()) * 10**6


def offset_at(zone, times):
    own = zoneinfo.ZoneInfo(zone)
    return [dt.datetime.fromtimestamp(time // 10**6, own).utcoffset() for time in times.tolist()]


def some_zones():
    cities = sorted(z for z in zoneinfo.available_timezones() if z.startswith(("Asia/", "Europe/")))
    return ODD_ZONES + random.Random(1).sample(cities, 4)


@pytest.mark.parametrize("zone", some_zones())
@pytest.mark.sampled
def test_each_time_is_in_the_period_that_duckdb_names(zone):
    draw = np.random.default_rng(len(zone))
    every_hour = np.arange(micros("2011-03-01T00:07Z"), micros("2012-04-09T00:00Z"), HOUR)
    anywhen = draw.integers(micros("1995-01-01T00:00Z"), micros("2021-01-01T00:00Z"), 3000)
    times, database = np.concatenate((every_hour, anywhen)), duck.connect(zone)
    for unit in UNITS:
        starts, ends = Windows.parse(unit, None, zone).panes_of(times)
        many = np.repeat(every_hour[:2000], 9) + np.tile(np.arange(9) * HOUR // 9, 2000)
        one_by_one = Windows.parse(unit, None, zone).panes_of(np.append(many, 0))  # Too far apart.
        assert (
            np.array(one_by_one)[:, :-1] == Windows.parse(unit, None, zone).panes_of(many)
        ).all()
        assert ((starts <= times) & (times < ends)).all()
        columns = {"t": times, "first": starts, "last": ends - 1, "before": starts - 1}
        as_times = {name: pa.array(own, pa.timestamp("us", "UTC")) for name, own in columns.items()}
        database.register("periods", pa.table(as_times))
        named = ", ".join(f"epoch(date_trunc('{unit}', \"{name}\"::TIMESTAMP))" for name in columns)
        own, first, last, before = np.array(
            database.sql(f"SELECT {named} FROM periods").fetchall()
        ).T
        is_right = (own == first) & (own == last) & (before < own)
        # An hour in which the clocks change may have two names, or that of the hour before it.
        offsets = [offset_at(zone, own) for own in (starts - 1, ends)]
        assert (is_right | ((unit == "hour") & np.not_equal(*map(np.array, offsets)))).all()


def hourly(first, hours):
    """A new user each hour."""
    start = dt.datetime.fromisoformat(first)
    return [{"time": (start + dt.timedelta(hours=n)).isoformat(), "user": n} for n in range(hours)]


@pytest.mark.parametrize(
    ("first", "hours", "lengths"),
    [("2024-03-09T05:00Z", 71, [24, 23, 24]), ("2024-11-02T04:00Z", 73, [24, 25, 24])],
)
def test_days_when_the_clocks_change(cli, write, first, hours, lengths):
    job = f"distinct {write('a.jsonl', hourly(first, hours))} --field user"
    days = cli(f"{job} --window day {NEW_YORK} --store days.db --output days.csv").answers
    assert [day["estimate"] for day in days] == lengths
    assert days[0]["window_start"] == first.replace("Z", ":00Z")
    cli(f"{job} --window 1h --store hours.db --output hours.parquet")
    for saved in (f"hours.db {NEW_YORK}", f"hours.parquet {NEW_YORK}", "days.db", "days.csv"):
        assert cli(f"query {saved} --window day").answers == days
        assert cli(f"query {saved} --window month").count == hours
        assert cli(
            f"query {saved} --from {first[:10]} --to {days[1]['window_end'][:10]}"
        ).count == (sum(lengths[:2]))


def test_sliding_days_end_with_each_day(cli, write):
    job = f"distinct {write('a.jsonl', hourly('2024-03-09T05:00Z', 71))} --field user"
    sliding = f"--window 2d --every day {NEW_YORK}"
    answers = cli(f"{job} {sliding} --output out.jsonl --store s.db").answers
    assert [answer["estimate"] for answer in answers] == [24, 47, 47, 24]
    assert answers[1]["window_end"] == "2024-03-11T04:00:00Z"
    assert (
        cli(f"query s.db {sliding}").answers == cli(f"query out.jsonl {sliding}").answers == answers
    )
    assert cli("query s.db").count == 71
    assert "overlap" in cli("query out.jsonl", 2).err


def test_weeks_start_on_monday(cli, write):
    job = f"distinct {write('a.jsonl', hourly('2024-03-10T22:00Z', 5))} --field user"
    weeks = cli(f"{job} --window week").by("window_start")
    assert weeks == {"2024-03-04T00:00:00Z": 2, "2024-03-11T00:00:00Z": 3}
    years = cli(f"{job} --window year --every quarter").by("window_end")
    assert list(years) == [
        f"{day}T00:00:00Z" for day in ("2024-04-01", "2024-07-01", "2024-10-01", "2025-01-01")
    ]


@pytest.mark.parametrize(
    ("stored", "asked"),
    [
        ("1h", "day --timezone Asia/Kolkata"),
        ("week", "month"),
        ("1d", f"month {NEW_YORK}"),
        (f"day {NEW_YORK}", "day --timezone Asia/Tokyo"),
        (f"day {NEW_YORK}", "1d"),
        ("month", "day"),
    ],
)
def test_windows_whose_edges_do_not_fit_are_refused(cli, write, stored, asked):
    write("a.jsonl", hourly("2024-03-12T10:00Z", 2))
    cli(f"distinct a.jsonl --field user --window {stored} --store s.db")
    assert "does not fit" in cli(f"query s.db --window {asked}", 2).err


def test_a_store_keeps_to_its_zone(cli, write):
    job = f"distinct {write('a.jsonl', hourly('2024-03-09T05:00Z', 71))} --field user --window day"
    cli(f"{job} {NEW_YORK} --store s.db")
    assert "--timezone America/New_York" in cli(f"{job} --store s.db", 2).err
    cli("prune s.db --before 2024-03-10")
    assert cli("query s.db").count == 47


@pytest.mark.parametrize(
    "window",
    ["month --every day", "30d --every week", "day --every 1h", "day --every week", "3mo", "dya"],
)
def test_a_window_that_makes_no_sense(cli, write, window):
    cli(f"distinct {write('a.jsonl', hourly('2024-03-09', 1))} --field user --window {window}", 2)


def test_a_length_stays_in_utc_with_a_note(cli, write):
    write("a.jsonl", hourly("2024-03-09T00:00Z", 24))
    result = cli(f"distinct a.jsonl --field user --window 1d {NEW_YORK}")
    assert (result.count, "--window day" in result.err) == (24, True)


@pytest.mark.parametrize("spelling", ["2024-11-03 01:30:00", "Nov 3 2024 1:30 AM"])
def test_a_repeated_hour_is_bad_only_if_it_matters(cli, write, spelling):
    write("a.csv", f"time,user\n{spelling},a\n")
    job = f"distinct a.csv --field user --strict {NEW_YORK} --window"
    assert cli(f"{job} day").by("window_start") == {"2024-11-03T04:00:00Z": 1}
    assert cli(f"{job} 1d").count == 1
    assert "skips or repeats" in cli(f"{job} hour", 1).err


def test_a_date_whose_midnight_is_skipped(cli, write):
    write("a.csv", "time,user\n2018-11-04,a\n")
    days = cli("distinct a.csv --field user --window day --timezone America/Sao_Paulo")
    assert days.by("window_start") == {"2018-11-04T03:00:00Z": 1}


def test_times_that_count_back_from_now(cli, write, monkeypatch):
    monkeypatch.setattr(flag_values, "now", lambda: micros("2024-03-11T16:00Z"))
    write("a.jsonl", hourly("2024-03-09T05:00Z", 59))
    cli("distinct a.jsonl --field user --window 1h --store s.db")
    assert cli(f"query s.db --from yesterday --to today {NEW_YORK}").count == 23
    assert cli("query s.db --from '1d ago' --to now").count == 24
    assert cli("query s.db --from '2 days ago' --to '36h ago'").count == 12


def test_local_times_in_a_column_are_placed_as_python_places_them(cli):
    zone, first = zoneinfo.ZoneInfo("America/New_York"), dt.datetime(2024, 3, 1, 0, 0, 7)
    local = [first + dt.timedelta(minutes=50 * n) for n in range(7500)]
    pq.write_table(pa.table({"time": local, "x": [1] * len(local)}), "a.parquet")
    moments = [
        [time.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1)] for time in local
    ]
    result = cli(f"top a.parquet --field x --window 1s {NEW_YORK}")
    found = [micros(answer["window_start"]) / 10**6 for answer in result.answers]
    assert found == [one for one, other in moments if one == other]
    assert f"{len(local) - len(found)} bad rows set aside" in result.err
