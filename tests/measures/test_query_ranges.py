"""Sliding windows under --from and --to: cut to the range, or whole."""

import datetime as dt

import pytest

from beamsketch.pipelines import open_store

WEEKS = "query s.db --window 7d --every day --from 2024-01-15 --to 2024-01-18"


@pytest.fixture
def month(cli, write):
    """Every week has the same eight users: one each day, and one of its own for each weekday."""
    rows = [
        {"time": f"2024-01-{day:02}", "user": user, "shop": "ab"[day % 2]}
        for day in range(1, 32)
        for user in ("daily", f"u{day % 7}")
    ]
    write("t.jsonl", rows)
    return lambda command: cli(f"{command} t.jsonl --field user --window day --store s.db")


def estimates(result):
    return [answer["estimate"] for answer in result.answers]


def spans(result):
    return [(int(a["window_start"][8:10]), int(a["window_end"][8:10])) for a in result.answers]


def test_cut_windows_come_with_a_note(cli, month):
    month("distinct")
    result = cli(WEEKS)
    assert estimates(result) == [2, 3, 4, 4, 4, 4, 4, 3, 2] and "--whole" in result.err
    assert "--whole" not in cli("query s.db --window 7d --every day").err


def test_whole_windows(cli, month):
    month("distinct")
    result = cli(f"{WEEKS} --whole")
    assert (estimates(result), spans(result)) == ([8, 8, 8], [(9, 16), (10, 17), (11, 18)])
    assert result.err == ""
    inside = cli(
        "query s.db --window 7d --every day --from 2024-01-15T12:00 --to 2024-01-17T12:00 --whole"
    )
    assert spans(inside) == [(9, 16), (10, 17)]
    assert spans(cli("query s.db --window week --from 2024-01-10 --to 2024-01-23 --whole")) == [
        (8, 15),
        (15, 22),
    ]
    table = open_store("s.db").query(window="7d", every="day", end=dt.date(2024, 1, 3), whole=True)
    assert table["estimate"].to_pylist() == [2, 3]
    assert "needs --window" in cli("query s.db --whole", 2).err


def test_whole_windows_from_an_output(cli, month):
    month("distinct")
    cli("distinct t.jsonl --field user --window 7d --every day --output o.csv")
    assert estimates(cli(f"{WEEKS.replace('s.db', 'o.csv')} --whole")) == [8, 8, 8]


@pytest.mark.parametrize("flags", ["", "--new"])
def test_every_window_is_ranked_by_itself(cli, month, flags):
    month("distinct --by shop")
    one_key = spans(cli(f"{WEEKS} {flags} --total"))
    assert spans(cli(f"{WEEKS} {flags} -k 1")) == one_key and len(one_key) == 9


def test_two_windows_that_start_alike_are_both_ranked(cli, write):
    write("t.csv", "time,k,user\n2024-01-01,a,x\n2024-01-02,a,y\n")
    cli("distinct t.csv --field user --by k --window day --store s.db")
    assert estimates(cli("query s.db --window 2d --every day --from 2024-01-01 -k 1")) == [1, 2, 1]


def test_windows_that_are_cut_to_one_span_are_not_added_up(cli, month):
    month("moment -p 1 --by shop")
    assert estimates(cli(f"{WEEKS} --total --output o.jsonl")) == [2, 4, 6, 6, 6, 6, 6, 4, 2]
    assert max(estimates(cli("merge o.jsonl -p 1"))) == 6
    table = open_store("s.db").sketches(
        window="7d", every="day", start="2024-01-15", end="2024-01-18", by=[]
    )
    assert max(sketch.total for _, sketch in table.items()) == 6
