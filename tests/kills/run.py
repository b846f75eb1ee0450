"""Spoils each system call with which a command changes a store, and checks the store after.

A call is spoiled in four ways: a kill just before it, a kill halfway through a write, a disk that
is full from then on, and a Ctrl-C. Afterwards `query` and the next load must work, and the store
must be as it was before the command or as it is after. If the command ends by itself, its exit
status must say which.

This process only imports. Each command runs in a fork of it, so no fork inherits a busy thread.
"""

import argparse
import ctypes
import gzip
import importlib
import io
import json
import os
import pickle
import shutil
import signal
import sqlite3
import subprocess
import sys
import tempfile
import traceback
from collections import Counter
from contextlib import closing, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import NamedTuple

from golden_inputs import LOG_HEADER, LOGS_JOB, log_lines

HERE = Path(__file__).resolve().parent
GOLDEN = HERE.parent / "release/golden"
FAULTS = {"kill": 1, "torn": 2, "full": 3, "interrupt": 4}  # As in faults.c.
LEAST_KILLS = 500
STORE = "store/s.db"
LOAD = f"{LOGS_JOB} --store {STORE}"
LOGS = {
    "a.csv": (3000, 3300),
    "b.csv": (3300, 3600),
    "fix.csv": (3100, 3150),
    "c.csv": (9000, 9020),
}


class Scenario(NamedTuple):
    command: str
    start: str | Path | None = None  # A command that makes the store, or a file to copy.
    next_load: str = f"{LOAD} c.csv"
    query: str = f"query {STORE} --window 7d --json"


SCENARIOS = {
    "first-load": Scenario(f"{LOAD} a.csv"),
    "later-load": Scenario(f"{LOAD} b.csv", f"{LOAD} a.csv"),
    "replace": Scenario(f"{LOAD} fix.csv --replace", f"{LOAD} a.csv"),
    "prune": Scenario(f"prune {STORE} --before 1970-06-15", f"{LOAD} a.csv b.csv"),
    "schema-1": Scenario(f"{LOAD} a.csv", GOLDEN / "store-1-logs.db"),
    "schema-2": Scenario(
        "run a.yaml",
        GOLDEN / "0.2/hourly.db.gz",
        "run c.yaml",
        f"query {STORE} --name pages --window 7d --json",
    ),
}


def in_a_fork(work, *arguments):
    """Returns what `work` returns, or None if it was killed."""
    reading, writing = os.pipe()
    if not (child := os.fork()):
        try:
            signal.alarm(120)
            with open(writing, "wb") as pipe:  # noqa: PTH123
                pickle.dump(work(*arguments), pipe)
            os._exit(0)
        finally:
            traceback.print_exc()
            os._exit(1)
    os.close(writing)
    with open(reading, "rb") as pipe:  # noqa: PTH123
        sent = pipe.read()
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, -signal.SIGKILL), f"the fork ended with status {status}"
    return None if status else pickle.loads(sent)


def cli(line):
    from beamsketch.pipelines.cli.main import main

    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        return main(line.split()), out.getvalue(), err.getvalue()


def spoiled(line, fault=0, call=-1):
    """Returns a command's exit status, its messages, and a letter for each call that it made."""
    shim = ctypes.CDLL(None)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    shim.aim(bytes(Path("store").resolve()), fault, call)
    status, _, said = cli(line)
    return status, said, (ctypes.c_char * 2**16).in_dll(shim, "trace").value.decode()


def store_files():
    return {path.name: path.read_bytes() for path in Path("store").iterdir() if path.is_file()}


def tables():
    """Returns every row of the store, as plain SQLite finds it in a copy."""
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree("store", folder, dirs_exist_ok=True)
        with closing(sqlite3.connect(f"{folder}/s.db")) as database:
            assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
            names = database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
            found = {
                name: database.execute(f"SELECT * FROM {name}").fetchall()
                for (name,) in names.fetchall()
            }
            return found | {"version": database.execute("PRAGMA user_version").fetchall()}


def observe(scenario):
    """Returns the store's rows, its answers, and its answers after the next load."""

    def succeed(line):
        status, printed, said = cli(line)
        assert status == 0, f"`{line}` ended with status {status}: {said}"
        return printed

    files = store_files()
    state = tables() | {"answers": succeed(scenario.query) if Path(STORE).exists() else ""}
    assert store_files() == files, "a reader changed the store's files"
    succeed(scenario.next_load)
    return state | {"next answers": succeed(scenario.query)}


def restore():
    shutil.rmtree("store")
    shutil.copytree("start", "store")


def prepare(scenario):
    for folder in ("store", "start"):
        shutil.rmtree(folder, ignore_errors=True)
    Path("store").mkdir()
    if isinstance(scenario.start, Path):
        data = scenario.start.read_bytes()
        Path(STORE).write_bytes(gzip.decompress(data) if scenario.start.suffix == ".gz" else data)
    elif scenario.start:
        assert in_a_fork(cli, scenario.start)[0] == 0
    shutil.copytree("store", "start")


def is_like(state, reference, varying):
    """Compares two states. Of a table that differs from run to run, it compares the lengths."""
    return state.keys() == reference.keys() and all(
        len(rows) == len(reference[name]) if name in varying else rows == reference[name]
        for name, rows in state.items()
    )


def run_scenario(name, faults, sample):
    """Yields the fault and the outcome of each trial: "before", "after" or what went wrong."""
    scenario = SCENARIOS[name]
    prepare(scenario)
    before, afters = in_a_fork(observe, scenario), []
    for _ in range(2):
        restore()
        status, said, trace = in_a_fork(spoiled, scenario.command)
        assert status == 0 and "w" in trace, said
        afters.append(in_a_fork(observe, scenario))
    after = afters[0]
    varying = {table for table in after if after[table] != afters[1][table]}
    assert before["answers"] != after["answers"] and not varying & {"answers", "next answers"}

    def trial(fault, call):
        restore()
        ended = in_a_fork(spoiled, scenario.command, FAULTS[fault], call)
        assert (ended is None) == (fault in ("kill", "torn")), "the fault missed"
        state = in_a_fork(observe, scenario)
        assert state == before or is_like(state, after, varying), "neither as before nor as after"
        assert ended is None or (ended[0] == 0) == (state != before), f"wrong status: {ended[:2]}"
        return "before" if state == before else "after"

    for fault in faults:
        writes_only = fault in ("torn", "full")
        calls = [call for call, letter in enumerate(trace) if letter == "w" or not writes_only]
        if sample:
            calls = [calls[(2 * at + 1) * len(calls) // (2 * sample)] for at in range(sample)]
        for call in calls:
            try:
                yield fault, trial(fault, call)
            except AssertionError as error:
                print(f"{name}: {fault} at call {call} ({trace[call]}): {error}", file=sys.stderr)
                yield fault, "failed"


def write_inputs():
    config = (GOLDEN / "0.2/hourly.yaml").read_text().replace("store: hourly.db", f"store: {STORE}")
    for name, rows in LOGS.items():
        lines = log_lines(*rows)
        Path(name).write_text(LOG_HEADER + (lines.replace("p", "q") if "fix" in name else lines))
        Path(name).with_suffix(".yaml").write_text(config.replace("log.csv", name))


def import_what_commands_need():
    def modules():
        cli(f"{LOAD} a.csv")
        cli(f"query {STORE} --json")
        return list(sys.modules)

    importlib.import_module("beamsketch.pipelines.engine.run")
    for name in in_a_fork(modules):
        with suppress(ImportError):
            importlib.import_module(name)


def run_with_shim():
    """Compiles the shim, and runs this program again with it."""
    with tempfile.TemporaryDirectory() as folder:
        shim = f"{folder}/faults.so"
        subprocess.run(
            ["cc", "-shared", "-fPIC", "-o", shim, HERE / "faults.c", "-ldl"], check=True
        )
        paths = os.pathsep.join(str(Path(path).resolve()) for path in sys.path)
        environment = os.environ | {"LD_PRELOAD": shim, "PYTHONPATH": paths, "TMPDIR": folder}
        command = [sys.executable, HERE / "run.py", *sys.argv[1:]]
        return subprocess.run(command, cwd=folder, env=environment).returncode


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenarios", nargs="+", choices=SCENARIOS, default=list(SCENARIOS))
    parser.add_argument("--faults", nargs="+", choices=FAULTS, default=list(FAULTS))
    parser.add_argument("--sample", type=int, help="spoil only so many calls, evenly spread")
    options = parser.parse_args()
    if not hasattr(ctypes.CDLL(None), "aim"):
        assert not os.environ.get("LD_PRELOAD", "").endswith("faults.so"), "the shim did not load"
        return run_with_shim()
    write_inputs()
    import_what_commands_need()
    trials = Counter()
    for name in options.scenarios:
        own = Counter(run_scenario(name, options.faults, options.sample))
        print(json.dumps({"scenario": name} | {" ".join(key): own[key] for key in own}), flush=True)
        trials += own
    kills = sum(count for (fault, _), count in trials.items() if fault in ("kill", "torn"))
    failed = sum(count for (_, outcome), count in trials.items() if outcome == "failed")
    print(json.dumps({"trials": trials.total(), "aimed kills": kills, "failed": failed}))
    return bool(failed or (not sys.argv[1:] and kills < LEAST_KILLS))


if __name__ == "__main__":
    sys.exit(main())
