"""A store opens in every state that a kill leaves, and the exit status says if it changed."""

import json
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest

from beamsketch.store.sqlite.opening import StoreWriter

TESTS = Path(__file__).resolve().parents[1]


def store_files():
    return {path.name: path.read_bytes() for path in Path().glob("s.db*")}


def assert_reads_and_loads(cli, write, items):
    files = store_files()
    assert cli("query s.db").items == items
    cli("inspect s.db")
    assert store_files() == files
    cli(f"top {write('next.txt', 'next')} --store s.db")
    assert cli("query s.db").items == items | {"next": 1}


@pytest.fixture
def killed(cli, write):
    """The files of a store that has `a` in the database and `b` in the log."""
    cli(f"top {write('a.txt', 'a')} --store s.db")
    with closing(sqlite3.connect("s.db")) as other:
        other.execute("SELECT * FROM sqlite_master").fetchall()
        line = f"-m beamsketch.pipelines top {write('b.txt', 'b')} --store s.db"
        subprocess.run([sys.executable, *line.split()], check=True, capture_output=True)
        return store_files()


def test_any_log_with_any_index(cli, write, killed):
    log, index = killed["s.db-wal"], killed["s.db-shm"]
    logs = [b"", log[:16], log[:32], log[:33], log[:56], log[:-1], bytes(len(log)), log]
    for left_log in logs:
        for left_index in (None, b"", index[:3], bytes(len(index)), index):
            write("s.db", killed["s.db"]), write("s.db-wal", left_log)
            if left_index is not None:
                write("s.db-shm", left_index)
            items = {"a": 1, "b": 1} if left_log == log else {"a": 1}
            if left_index == index:
                assert_reads_and_loads(cli, write, items)
            else:
                assert cli("query s.db").items == items


def test_the_log_of_a_deleted_store_is_not_replayed(cli, write, killed):
    Path("s.db").unlink()
    write("s.db-wal", killed["s.db-wal"]), write("s.db-shm", killed["s.db-shm"])
    cli(f"top {write('c.txt', 'c')} --store s.db")
    assert cli("query s.db").items == {"c": 1}


def test_a_hot_journal_is_rolled_back_in_a_copy(cli, write):
    cli(f"top {write('a.txt', 'a')} --store other.db")
    with closing(sqlite3.connect("other.db", isolation_level=None)) as database:
        database.executescript(
            "PRAGMA journal_mode = DELETE; PRAGMA cache_size = 1; BEGIN; DELETE FROM head;"
            "CREATE TABLE filler AS SELECT zeroblob(1000000)"
        )
        shutil.copy("other.db", "s.db"), shutil.copy("other.db-journal", "s.db-journal")
    assert_reads_and_loads(cli, write, {"a": 1})


def test_an_empty_file_is_an_empty_store(cli, write):
    assert "is an empty file" in cli(f"query {write('s.db', b'')}").err
    assert_reads_and_loads(cli, write, {})


@pytest.mark.parametrize("failure", ["a full disk", "Ctrl-C"])
def test_a_prune_whose_vacuum_fails_is_done(cli, write, monkeypatch, failure):
    write("t.csv", "time,x\n2024-01-01,a\n2024-01-02,b\n")
    cli("top t.csv --field x --window day --store s.db")
    shrink = StoreWriter.shrink

    class Failing:
        def execute(self, _):
            raise KeyboardInterrupt if failure == "Ctrl-C" else sqlite3.OperationalError("is full")

    monkeypatch.setattr(
        StoreWriter, "shrink", lambda _: shrink(StoreWriter(Failing(), "s.db", None))
    )
    said = cli("prune s.db --before 2024-01-02").err
    assert ("was stopped" if failure == "Ctrl-C" else "could not be made smaller: is full") in said
    assert cli("query s.db").items == {"b": 1}


@pytest.mark.skipif(sys.platform != "linux", reason="the faults are injected through LD_PRELOAD")
@pytest.mark.skipif(not shutil.which("cc"), reason="the fault injector needs a C compiler")
@pytest.mark.slow
def test_a_sample_of_aimed_faults():
    """`make test-kills` runs all of them."""
    paths = os.pathsep.join(filter(None, [str(TESTS / "support"), os.environ.get("PYTHONPATH")]))
    arguments = ["--sample", "2", "--scenarios", "first-load", "prune"]
    done = subprocess.run(
        [sys.executable, TESTS / "kills/run.py", *arguments],
        env=os.environ | {"PYTHONPATH": paths},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout.splitlines()[-1]) == {"trials": 16, "aimed kills": 8, "failed": 0}
