"""The edges of the rules by which a store tells new rows from those that it has."""

import hashlib
import io
import shutil
from pathlib import Path

import pytest
from golden_inputs import LOG_HEADER, LOGS_JOB, log_lines

from beamsketch.store.loading import Load
from beamsketch.store.sqlite.schema_1 import OldStore

JOB = "top --field host --store s.db"
HOURLY = f"{JOB} --window 1h"
DISTINCT = "distinct --field id --sketch kmv --store s.db"


def log(rows, host="a"):
    """A row for each minute."""
    return "time,host,id\n" + "".join(f"{60 * row},{host},{row}\n" for row in rows)


def stored(cli):
    return cli("query s.db").items


def test_a_copy_is_named_as_stored_or_as_another_input(cli, write):
    write("a.csv", log(range(5))), write("b.csv", log(range(5)))
    assert "b.csv is a copy of another input" in cli(f"{JOB} a.csv b.csv").err
    assert "b.csv is in the store already" in cli(f"{JOB} b.csv").err
    assert stored(cli) == {"a": 5}


def test_every_file_is_remembered_beside_those_of_other_runs(cli, write):
    for host in "abc":
        write(f"{host}.csv", log(range(3), host))
    cli(f"{JOB} a.csv b.csv"), cli(f"{JOB} a.csv c.csv"), cli(f"{JOB} a.csv b.csv c.csv")
    assert stored(cli) == {"a": 3, "b": 3, "c": 3}


def test_the_longest_stored_version_is_continued(cli, write):
    for size in (3, 120, 125):
        said = cli(f"{JOB} {write('log.csv', log(range(size)))}").err
    assert "the first 121 lines of log.csv are in the store" in said and "half written" not in said
    assert stored(cli) == {"a": 125}


@pytest.mark.parametrize("in_one_run", [False, True])
def test_a_file_cannot_be_continued_in_two_ways(cli, write, in_one_run):
    cli(f"{JOB} {write('log.csv', log(range(3)))}")
    write("one.csv", log([0, 1, 2, 50])), write("other.csv", log([0, 1, 2, 60, 61]))
    if not in_one_run:
        cli(f"{JOB} one.csv")
    assert "rows of other.csv are in the store already" in cli(f"{JOB} one.csv other.csv", 1).err


def test_a_grown_file_may_not_take_in_the_rows_of_another(cli, write):
    cli(f"{JOB} {write('log.csv', log(range(150)))} {write('other.csv', log(range(500, 650)))}")
    write("log.csv", log([*range(150), *range(500, 650)]))
    assert "other.csv, and would count twice" in cli(f"{JOB} log.csv", 1).err


@pytest.mark.parametrize(
    ("size", "shared", "status"),
    [(12, 9, 0), (12, 10, 1), (20, 10, 0), (21, 11, 1), (99, 60, 1), (100, 60, 0)],
)
def test_a_short_file_is_a_copy_if_ten_rows_and_most_are_shared(cli, write, size, shared, status):
    cli(f"{JOB} {write('a.csv', log(range(size)))}")
    write("b.csv", log([*range(shared), *range(1000, 1000 + size - shared)]))
    cli(f"{JOB} b.csv", status)


@pytest.mark.parametrize(("name", "status"), [("log.csv", 1), ("other.csv", 0)])
def test_one_first_row_marks_a_copy_only_under_the_same_name(cli, write, name, status):
    cli(f"{JOB} {write('log.csv', log(range(5)))}")
    said = cli(f"{JOB} {write(name, log(range(1)))}", status).err
    assert "has changed" not in said


def test_only_a_path_that_was_stored_before_has_changed(cli, write):
    assert "has changed" not in cli(f"{JOB} {write('log.csv', log([0]))}").err
    assert "has changed" in cli(f"{JOB} {write('log.csv', log([1]))}").err


def test_a_file_that_was_replaced_whole_stays_replaced(cli, write):
    write("old.csv", log(range(3))), write("kept.csv", log(range(60, 64), "k"))
    cli(f"{HOURLY} old.csv kept.csv")
    said = cli(f"{HOURLY} {write('new.csv', log(range(2), 'b'))} --replace").err
    assert "held rows of old.csv, which" in said
    assert "old.csv was stored and then replaced" in cli(f"{HOURLY} old.csv kept.csv new.csv").err
    assert stored(cli) == {"k": 4, "b": 2}


def test_a_file_stays_replaced_one_window_after_another(cli, write):
    cli(f"{HOURLY} {write('old.csv', log([0, 60]))}")
    cli(f"{HOURLY} {write('first.csv', log([1], 'b'))} --replace"), cli(f"{HOURLY} old.csv")
    assert stored(cli) == {"a": 1, "b": 1}
    cli(f"{HOURLY} {write('second.csv', log([61], 'b'))} --replace"), cli(f"{HOURLY} old.csv")
    assert stored(cli) == {"b": 2}


def test_with_no_windows_any_row_replaces_all_and_no_row_replaces_nothing(cli, write):
    cli(f"{JOB} {write('old.csv', log(range(3)))}")
    cli(f"{JOB} {write('empty.csv', log([]))} --replace"), cli(f"{JOB} old.csv")
    assert stored(cli) == {"a": 3}
    assert "old.csv" not in cli(f"{JOB} old.csv --replace").err
    assert stored(cli) == {"a": 3}


def test_a_partly_replaced_file_stays_so_where_repeats_do_no_harm(cli, write):
    job = f"{DISTINCT} --window 1h"
    cli(f"{job} {write('old.csv', log([0, 60]))}")
    cli(f"{job} {write('new.csv', log([1]))} --replace"), cli(f"{job} old.csv")
    assert cli("query s.db").count == 2


def test_a_short_copy_is_known_on_standard_input(cli, write, monkeypatch):
    cli(f"{JOB} {write('log.csv', log(range(30)))}")
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(log(range(20)).encode())))
    assert "rows of standard input are in the store" in cli(f"{JOB} -", 1).err


@pytest.fixture
def old_job(tmp_path):
    """A job that adds to a store of schema 1."""
    shutil.copy(Path(__file__).parents[1] / "release/golden/store-1-logs.db", tmp_path / "s.db")
    return f"{LOGS_JOB} --store s.db"


def test_a_file_of_schema_1_is_known_by_its_first_rows_once_it_comes_again(cli, write, old_job):
    cli(f"{old_job} {write('log.csv', LOG_HEADER + log_lines(0, 2000))}")
    write("start.csv", LOG_HEADER + log_lines(0, 20))
    assert "would count twice" in cli(f"{old_job} start.csv", 1).err


def test_a_utf_16_file_of_schema_1_cannot_grow(cli, write, old_job):
    write("wide.csv", (LOG_HEADER + log_lines(2000, 2060)).encode("utf-16"))
    assert "would count twice" in cli(f"{old_job} wide.csv", 1).err


def test_schema_1_knew_the_start_of_a_utf_16_file(cli, write, old_job, monkeypatch):
    """It took a digest 4 KiB past the header, for which it allowed four bytes a character."""
    content = (LOG_HEADER + log_lines(5000, 5500)).encode("utf-16")
    digest = hashlib.sha256(content[: 4 * len(LOG_HEADER) + 4096]).hexdigest()
    monkeypatch.setattr(OldStore, "old_starts", lambda _: {digest: "long.csv"})
    assert "from long.csv" in cli(f"{old_job} {write('start.csv', content)}", 1).err


@pytest.fixture
def race(cli, monkeypatch):
    """Runs a command, and does something else after it has read its rows and before it commits."""

    def run(line, action, status):
        commit = Load.commit

        def commit_late(*arguments):
            monkeypatch.setattr(Load, "commit", commit)
            action()
            commit(*arguments)

        monkeypatch.setattr(Load, "commit", commit_late)
        return cli(line, status)

    return run


@pytest.mark.parametrize(
    ("theirs", "flags", "status", "rows"),
    [
        (range(3), "", 1, 3),
        (range(5), "", 1, 5),
        (range(50, 55), "", 0, 8),
        (range(3), "--overlap add", 0, 6),
        (range(5), "--replace", 0, 3),
    ],
)
def test_a_load_that_another_run_overtakes(cli, write, race, theirs, flags, status, rows):
    write("ours.csv", log(range(3))), write("theirs.csv", log(theirs))
    race(f"{JOB} ours.csv {flags}", lambda: cli(f"{JOB} theirs.csv"), status)
    assert stored(cli) == {"a": rows}


def test_two_runs_may_load_one_file_where_repeats_do_no_harm(cli, write, race):
    line = f"{DISTINCT} {write('log.csv', log(range(3)))}"
    race(line, lambda: cli(line), 0)
    assert cli("query s.db").count == 3


@pytest.mark.parametrize(
    "change",
    [Path.unlink, lambda path: path.write_text(log(range(4), "b"))],
    ids=["deleted", "rewritten"],
)
def test_a_file_that_changes_before_the_commit_is_not_stored(write, race, change):
    line = f"{JOB} {write('log.csv', log(range(3)))}"
    assert "changed while it was read" in race(line, lambda: change(Path("log.csv")), 1).err
