"""A process that has a store open keeps SQLite's locks, as another process sees them."""

import gc
import os
import shutil
import sqlite3
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path

import pytest
from consumers import next_count, running, sql
from pubsub_server import URL

from beamsketch.pipelines import JobError, open_store
from beamsketch.pipelines.cli.main import main
from beamsketch.readers.files.content import File
from beamsketch.readers.files.leftovers import _PREFIX, remove_leftovers
from beamsketch.readers.files.storage import check_outputs, create_file, open_file
from beamsketch.readers.formats.columnar import open_for_arrow
from beamsketch.store.sqlite.connection import open_for_writing, read_one_commit, writing
from beamsketch.store.sqlite.opening import bad_messages_in

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no POSIX locks")

_PROBE = """
import fcntl
for name, size, start in [("s.db", 510, 2**30 + 2), ("s.db-shm", 1, 128)]:
    try:
        fcntl.lockf(open(name, "r+b"), fcntl.LOCK_EX | fcntl.LOCK_NB, size, start)
    except (BlockingIOError, PermissionError):
        print(name)
    except FileNotFoundError:
        pass
"""
BOTH = ["s.db", "s.db-shm"]


def locked_files():
    return subprocess.check_output([sys.executable, "-ISc", _PROBE], text=True).split()


def add_table(database, name):
    with writing(database):
        database.execute(f"CREATE TABLE {name} (x)")


def tables(database):
    return {name for (name,) in database.execute("SELECT name FROM sqlite_master")}


@pytest.fixture
def store(cli, write):
    cli(f"top {write('a.txt', 'a')} --store s.db")


@pytest.fixture
def writer(store):
    with open_for_writing("s.db") as database:
        add_table(database, "only_in_the_log")
        assert locked_files() == BOTH
        yield database


def read_with(opening):
    with opening as stream:
        stream.read(100)


def write_over(path):
    with create_file(path):
        pass


USES = {
    "query": lambda path: open_store(path).query(),
    "inspect": lambda path: open_store(path).inspect(),
    "glob": lambda path: open_store(f"{path}*").query(),
    "recount": lambda path: list(bad_messages_in(path)),
    "input": lambda path: main(["top", path]),
    "config": lambda path: main(["run", path]),
    "output": lambda path: check_outputs([path]),
    "read": lambda path: read_with(open_file(path)),
    "arrow": lambda path: read_with(open_for_arrow(File(path, path, 0))),
    "write": write_over,
}


@pytest.mark.parametrize("use", USES)
@pytest.mark.sampled
def test_no_use_of_the_files_drops_a_lock(writer, use):
    Path("soft.db").symlink_to("s.db")
    os.link("s.db", "hard.db"), os.link("s.db-shm", "index")
    for path in ("s.db", "soft.db", "hard.db", "s.db-wal", "s.db-shm", "index"):
        with suppress(JobError, PermissionError):
            USES[use](path)
        gc.collect()
        assert locked_files() == BOTH, path


def test_a_link_that_is_named_like_a_leftover(writer):
    os.link("s.db", f"{_PREFIX}0")
    remove_leftovers(Path())
    assert locked_files() == BOTH


def test_every_name_reads_the_last_commit(writer):
    os.link("s.db", "hard.db")
    for path in ("s.db", "hard.db"):
        assert "only_in_the_log" in read_one_commit(path, tables)
        assert open_store(path).query()["estimate"].to_pylist() == [1]
    assert not list(Path().glob("hard.db-*"))


def test_a_writer_keeps_its_log_under_its_own_name(store):
    os.link("s.db", "hard.db")

    def write_meanwhile(_):
        with open_for_writing("s.db") as database:
            database.execute("SELECT * FROM sqlite_master").fetchall()
            return locked_files()

    assert read_one_commit("hard.db", write_meanwhile) == BOTH


@pytest.mark.parametrize("opener", [open_file, lambda path: open_for_arrow(File(path, path, 0))])
def test_a_file_that_was_opened_first_is_closed_last(store, opener):
    descriptors = len(list(Path("/dev/fd").iterdir()))
    early, forgotten = opener("s.db"), open_file("s.db")
    early.__enter__()
    with open_for_writing("s.db") as database:
        add_table(database, "t")
        early.__exit__(None, None, None)
        del forgotten
        assert locked_files() == BOTH
    assert locked_files() == []
    assert len(list(Path("/dev/fd").iterdir())) <= descriptors


def test_readers_in_threads_beside_a_writer_leak_no_descriptors(writer):
    def query(_):
        return open_store("s.db").query()["estimate"].to_pylist()

    query(0)
    descriptors = len(list(Path("/dev/fd").iterdir()))
    with ThreadPoolExecutor(4) as pool:
        answers = pool.map(query, range(60))
        for number in range(20):
            add_table(writer, f"t{number}")
        assert list(answers) == [[1]] * 60
    assert locked_files() == BOTH
    assert len(list(Path("/dev/fd").iterdir())) <= descriptors + 4


def test_a_writer_may_start_while_a_thread_reads_a_log_that_a_kill_left(store):
    with closing(sqlite3.connect("s.db")) as database:
        add_table(database, "first")
        for suffix in ("", "-wal", "-shm"):
            shutil.copy(f"s.db{suffix}", f"left.db{suffix}")
    is_opening = threading.Event()

    def write():
        is_opening.set()
        with open_for_writing("left.db") as database:
            add_table(database, "second")

    def read(database):
        written = pool.submit(write)
        is_opening.wait()
        locked_files()  # Another process's whole life gives the writer its chance.
        return written, tables(database)

    with ThreadPoolExecutor(1) as pool:
        written, seen = read_one_commit("left.db", read)
        written.result()
    assert "first" in seen and "second" in read_one_commit("left.db", tables)


@pytest.mark.parametrize("flag", ["--save s.db-wal", "--bad-rows s.db-shm"])
def test_an_output_may_not_take_the_name_of_a_side_file(cli, store, flag):
    assert "is part of a store" in cli(f"top a.txt --store s.db {flag}", 2).err


def test_a_consumer_that_recounts_its_own_store_loses_nothing(cli, server):
    job = f"top {URL} --field x --store s.db --json"
    server.publish([{"x": "a"}] * 10)
    cli(f"{job} --idle-exit 300ms")
    with running(f"{job} --recount s.db") as consumer:
        for total in (20, 30):
            server.publish([{"x": "a"}] * 10)
            while next_count(consumer) < total:
                pass
            sql("SELECT * FROM sqlite_master")
    assert cli("query s.db").items == {"a": 30}


def test_a_recount_through_a_hard_link_keeps_what_is_still_bad(cli, server):
    job = f"top {URL} --field x --weight w --store s.db --idle-exit 300ms"
    server.publish([{"x": "a", "w": 1}, {"x": "a", "w": "junk"}])
    cli(job)
    os.link("s.db", "hard.db")
    assert "has a hard link" in cli(f"{job} --recount hard.db").err
    assert len(cli("bad-messages s.db").answers) == 1
