"""Loading a whole folder night after night: what is read, and what stays pruned or replaced."""

import gzip
import json
import os
from pathlib import Path

import pytest

from beamsketch.pipelines import Job, Measure, run_job
from beamsketch.readers.files.content import File
from beamsketch.store.duplicates import stamps

SKETCHES = {
    "distinct": "distinct",
    "kmv": "distinct --sketch kmv",
    "bloom": "bloom --capacity 1000",
    "rows": "moment -p 1",
}
every_sketch = pytest.mark.parametrize("command", SKETCHES.values(), ids=SKETCHES)


def log(*rows):
    """Each row is a day of January 2024 and a user."""
    return "time,user\n" + "".join(f"2024-01-{day:02}T10:00Z,{user}\n" for day, user in rows)


def by_day(result):
    return {int(start[8:10]): count for start, count in result.by("window_start").items()}


def stored(cli):
    return by_day(cli("query s.db --window day"))


def job(command):
    return f"{command} --field user --window day --store s.db"


@every_sketch
@pytest.mark.parametrize("form", ["grown", "compressed", "other line ends", "late line"])
@pytest.mark.sampled
def test_a_pruned_day_stays_away(cli, write, command, form):
    rows = [(1, "a"), (2, "b")]
    cli(f"{job(command)} {write('log.csv', log(*rows))}")
    cli("prune s.db --before 2024-01-02")
    if form == "other line ends":  # No overlap stops it once all of its first version is pruned.
        cli("prune s.db --before 2024-01-03")
        again = write("copy.csv", log(*rows, (3, "c")).replace("\n", "\r\n"))
        assert "were pruned" in cli(f"{job(command)} {again}").err
        assert stored(cli) == {3: 1}
        return
    grown = log(*rows, (2, "c"), *[(1, "z")] * (form == "late line"))
    write("log.csv", gzip.compress(grown.encode()) if form == "compressed" else grown)
    assert by_day(cli(f"{job(command)} log.csv"))[2] == 2
    assert stored(cli) == {2: 2}
    cli(f"{job(command)} log.csv --replace")
    assert stored(cli) == {2: 2}


def test_overlap_add_stores_pruned_days_again(cli, write):
    cli(f"{job('distinct')} {write('log.csv', log((1, 'a'), (2, 'b')))}")
    cli("prune s.db --before 2024-01-02"), cli(f"{job('distinct')} log.csv --overlap add")
    assert stored(cli) == {1: 1, 2: 1}


def test_pruning_does_not_bar_days_that_were_never_stored(cli, write):
    cli(f"{job('distinct')} {write('a.csv', log((1, 'a')))}")
    cli("prune s.db --before 2030"), cli(f"{job('distinct')} {write('b.csv', log((2, 'b')))}")
    assert stored(cli) == {2: 1}


@every_sketch
@pytest.mark.sampled
def test_a_replaced_file_stays_replaced_as_it_grows(cli, write, command):
    cli(f"{job(command)} {write('logs/old.csv', log((1, 'a'), (1, 'bot')))}")
    cli(f"{job(command)} {write('logs/fix.csv', log((1, 'a')))} --replace")
    cli(f"{job(command)} logs")
    assert stored(cli) == {1: 1}
    write("logs/old.csv", log((1, "a"), (1, "bot"), (2, "b")))
    for _ in range(2):
        cli(f"{job(command)} logs")
        assert stored(cli) == {1: 1, 2: 1}
    cli(f"{job(command)} logs/old.csv --replace"), cli(f"{job(command)} logs")
    assert stored(cli) == {1: 2, 2: 1}


@every_sketch
def test_a_replaced_file_that_grows_by_being_written_again_stops_the_job(cli, write, command):
    records = [{"time": "2024-01-01T10:00Z", "user": user} for user in ("a", "bot", "b")]
    cli(f"{job(command)} {write('old.json', json.dumps(records[:2]))}")
    cli(f"{job(command)} {write('fix.csv', log((1, 'a')))} --replace")
    assert (
        "--replace has since"
        in cli(f"{job(command)} {write('old.json', json.dumps(records))}", 1).err
    )
    assert stored(cli) == {1: 1}


def test_a_half_written_line_is_read_again_where_repeats_do_no_harm(cli, write):
    for text in ("an", "ann\nbo\n"):
        cli(f"bloom {write('log', text)} --capacity 99 --store s.db")
    assert cli("query s.db --item ann").answers[0]["present"]


@pytest.fixture
def opened(monkeypatch):
    """The names of the data files that have been opened. Stamps are trusted at once."""
    names, open_file = set(), File.open
    monkeypatch.setattr(stamps, "_has_settled", lambda _: True)

    def recording(file, *arguments):
        names.add(Path(file.name).name)
        return open_file(file, *arguments)

    monkeypatch.setattr(File, "open", recording)
    return names


@pytest.mark.parametrize("flags", ["", "--quiet", "--plot p.svg"])
@pytest.mark.parametrize("command", ["distinct", "top --by user"])
@pytest.mark.sampled
def test_only_the_new_file_is_opened_and_the_answers_are_for_all(
    cli, write, opened, command, flags
):
    for day in (1, 2, 3):
        write(f"logs/{day}.csv", log((day, "a"), (day, f"u{day}"), (1, "late")))
        opened.clear()
        printed = cli(f"{job(command)} logs {flags}").answers
        assert opened == {f"{day}.csv"}
        direct = cli(f"{command} --field user --window day logs").answers
        assert printed == ([] if flags == "--quiet" else direct)


def test_the_answers_are_for_the_inputs_where_the_store_has_other_rows(cli, write, opened):
    write("a.csv", log((1, "a"), (2, "NA"))), write("b.csv", log((2, "b")))
    line = job("moment -p 1")
    cli(f"{line} a.csv b.csv")
    assert by_day(cli(f"{line} a.csv")) == {1: 1, 2: 1}
    assert by_day(cli(f"{line} a.csv b.csv --null NA")) == {1: 1, 2: 1}
    assert by_day(cli(f"{line} a.csv b.csv {write('copy.csv', log((2, 'b')))}")) == {1: 1, 2: 3}
    cli("prune s.db --before 2024-01-02")
    assert by_day(cli(f"{line} a.csv b.csv")) == {1: 1, 2: 2}
    opened.clear()
    cli(f"{line} a.csv --quiet")
    assert not opened


def test_run_job_returns_the_answers_even_if_quiet(cli, write):
    users = Measure(compute="distinct", field="user")
    loading = Job(inputs=write("a.csv", log((1, "a"))), sketches=users, store="s.db", quiet=True)
    assert run_job(loading) == run_job(loading) == [{"estimate": 1, "lower": 1, "upper": 1}]


def test_an_edit_that_keeps_the_size_and_the_time_is_noticed(cli, write):
    path = Path(write("a.csv", log((1, "a"))))
    while not stamps._has_settled(path):
        pass
    before = path.stat()
    cli(f"{job('distinct')} a.csv"), write("a.csv", log((1, "b")))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    cli(f"{job('distinct')} a.csv")
    assert stored(cli) == {1: 2}


def test_a_file_that_has_just_changed_gets_no_stamp(write, tmp_path, monkeypatch):
    path = tmp_path / write("a.csv", "x")
    monkeypatch.setattr("time.time_ns", lambda: path.stat().st_ctime_ns + 1000)
    assert stamps.stamp_of(File(str(path), "a.csv", 1)) is None


def test_new_rows_are_judged_among_all_if_they_fail_alone(cli, write):
    rows = [(1, f"u{number}") for number in range(200)]
    line = f"{job('top')} log.csv --quiet --bad-rows bad.jsonl"
    write("log.csv", log(*rows)), cli(line)
    write("log.csv", log(*rows) + "junk,x\n"), cli(line)
    write("log.csv", log(*rows) + "junk,x\n2024-01-02,y\n"), cli(line)
    assert json.loads(Path("bad.jsonl").read_text())["line"] == 202
    write("log.csv", log(*rows) + "junk,x\n2024-01-02,y\n" + "junk,x\n" * 9), cli(line, 1)
    assert cli("query s.db -p 1").count == 201
