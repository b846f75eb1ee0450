"""A store that release 0.1 wrote, before and after its first write here."""

import json
import random
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from golden_inputs import LOG_HEADER, LOGS_JOB, log_lines
from killing import killed_at

from beamsketch.pipelines.cli.main import main

GOLDEN = Path(__file__).with_name("golden")
JOB = f"{LOGS_JOB} --store s.db"
QUERIES = [
    "",
    "-p 1",
    "--window 1d --key 1 --to 1970-01-04",
    "--from 1970-02-01T05:00Z --to 1970-03-09 -k 3",
]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copy(GOLDEN / "store-1-logs.db", "s.db")
    Path("empty.csv").write_text(LOG_HEADER)

    def run(line, status=0):
        found = main([*line.split(), "--json"]), capsys.readouterr()
        assert found[0] == status, found[1].err
        return list(map(json.loads, found[1].out.splitlines()))

    return run


def answers(run):
    return [run(f"query s.db {query}") for query in QUERIES]


def schema():
    with closing(sqlite3.connect("s.db")) as database:
        return database.execute("PRAGMA user_version").fetchone()[0]


def rows(run):
    return sum(answer["estimate"] for answer in run("query s.db -p 1"))


def test_reading_changes_nothing_and_writing_keeps_every_answer(run):
    before = answers(run)
    assert run("inspect s.db")[0]["schema"] == 1
    assert Path("s.db").read_bytes() == (GOLDEN / "store-1-logs.db").read_bytes()
    assert sorted(path.name for path in Path().iterdir()) == ["empty.csv", "s.db"]
    released = json.loads((GOLDEN / "store-1-logs.json").read_text())
    assert before[1:3] == released  # The others drop items, and which depends on the order.
    run(f"{JOB} empty.csv")
    assert schema() == 3
    assert answers(run) == before


@pytest.mark.parametrize("statement", [12, 30, 90])
@pytest.mark.sampled
def test_a_kill_in_the_middle_of_the_migration(run, statement):
    before = answers(run)
    assert killed_at(statement, f"{JOB} empty.csv") == -9
    assert answers(run) == before
    assert schema() == 1
    run(f"{JOB} empty.csv")
    assert (schema(), answers(run)) == (3, before)


@pytest.mark.parametrize("migrates_first", [False, True])
def test_its_files_are_still_known(run, migrates_first):
    if migrates_first:
        run(f"{JOB} empty.csv")
    for end in (700, 1500):  # Earlier copies.
        Path("early.csv").write_text(LOG_HEADER + log_lines(0, end))
        run(f"{JOB} early.csv", 1)
    Path("wide.csv").write_text(LOG_HEADER + log_lines(2000, 2050), "utf-16")
    Path("log.csv").write_text(LOG_HEADER + log_lines(0, 2000))
    run(f"{JOB} log.csv wide.csv")
    assert rows(run) == 2050
    Path("middle.csv").write_text(LOG_HEADER + log_lines(1200, 1400))
    run(f"{JOB} middle.csv", 1)
    Path("log.csv").write_text(LOG_HEADER + log_lines(0, 2000) + log_lines(3000, 3010))
    run(f"{JOB} log.csv wide.csv")
    assert rows(run) == 2060


def test_its_messages_are_still_known(run):
    with closing(sqlite3.connect("s.db")) as database, database:
        database.execute("INSERT INTO messages VALUES ('7/id', 5)")
    run(f"{JOB} empty.csv")
    with closing(sqlite3.connect("s.db")) as database:
        assert database.execute("SELECT * FROM messages").fetchall() == [("7/id", 5)]


def test_it_shares_data_with_its_backup_also_once_migrated(run):
    shutil.copy("s.db", "backup.db")
    run("query s.db backup.db", 1)
    run(f"{JOB} empty.csv")
    run("query s.db backup.db", 1)


def test_a_flipped_bit_gives_the_same_answer_or_an_error(run, capsys):
    good, draw, line = Path("s.db").read_bytes(), random.Random(1), ["query", "s.db", "--window=9d"]
    expected = main(line), capsys.readouterr().out
    for _ in range(100):
        damaged = bytearray(good)
        damaged[draw.randrange(len(good))] ^= 1 << draw.randrange(8)
        Path("s.db").write_bytes(damaged)
        status, printed = main(line), capsys.readouterr()
        assert (status, printed.out) == expected or (status == 1 and "s.db" in printed.err)
