"""Logs grow, rotate and are copied, edited and loaded again, beside a plain model of the store."""

import contextlib
import gzip
import io
import json
import tempfile
from collections import Counter
from pathlib import Path
from unittest import mock

import pytest
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule
from killing import killed_at

from beamsketch.pipelines.cli.main import main
from beamsketch.pipelines.engine.run import Run
from beamsketch.store.duplicates.row_digests import LEAST_OVERLAP

# Every piece of a log is long enough that a store must find it, even with an edit in the middle.
SIZES = st.integers(2 * LEAST_OVERLAP + 1, 500)
CHOICES = st.integers(0, 99)


class Logs(RuleBasedStateMachine):
    """A row is its own number. The model is the set of rows that loads have reported stored."""

    def __init__(self):
        super().__init__()
        self.scratch = tempfile.TemporaryDirectory()
        self.folder = Path(self.scratch.name)
        self.job = f"top --field page --window 1h --store {self.folder}/s.db"
        self.files, self.stored = {}, set()
        self.next_row, self.is_tidy = 0, True

    def teardown(self):
        self.scratch.cleanup()

    def write(self, name, rows, end="\n", edited=None):
        self.files[name] = rows
        lines = [f"{7 * row},p{row % 7},{'edited' if row == edited else row}" for row in rows]
        data = "".join(line + end for line in ["time,page,id", *lines]).encode()
        (self.folder / name).write_bytes(gzip.compress(data) if name.endswith(".gz") else data)

    def choose(self, choice):
        return sorted(self.files)[choice % len(self.files)]

    def run(self, line):
        printed = io.StringIO()
        with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(io.StringIO()):
            return main([*line.split(), "--json"]), printed.getvalue()

    def load(self, names):
        rows = {row for name in names for row in self.files[name]}
        status, _ = self.run(f"{self.job} {' '.join(str(self.folder / name) for name in names)}")
        assert status in (0, 1)
        if status == 0:
            self.stored |= rows
        return status

    @initialize(size=SIZES)
    def start(self, size):
        self.files["log"] = []
        self.grow(size)

    @rule(size=SIZES)
    def grow(self, size):
        self.next_row += size
        self.write("log", [*self.files["log"], *range(self.next_row - size, self.next_row)])

    @rule(suffix=st.sampled_from(["", ".gz"]), size=SIZES)
    def rotate(self, suffix, size):
        self.write(f"log.{len(self.files)}{suffix}", self.files["log"])
        self.start(size)

    @rule(choice=CHOICES, how=st.sampled_from(["same", "CRLF", "edit", "head", "tail"]))
    def copy(self, choice, how):
        rows, name = self.files[self.choose(choice)], f"copy.{len(self.files)}"
        least = 2 * LEAST_OVERLAP + 1
        rows = {"head": rows[:least], "tail": rows[-least:]}.get(how, rows)
        edited = rows[choice] if how == "edit" else None
        self.write(name, rows, "\r\n" if how == "CRLF" else "\n", edited)
        self.is_tidy = False

    @rule(choices=st.lists(CHOICES, min_size=1, max_size=3))
    def load_some(self, choices):
        status = self.load({self.choose(choice) for choice in choices})
        assert status == 0 or not self.is_tidy  # Growing and rotating alone never stop a run.

    @rule(size=SIZES, rotates=st.booleans())
    def load_beside_another_writer(self, size, rotates):
        sketch, waiting = Run.sketch, [True]

        def interrupted(*arguments):
            if waiting:
                waiting.clear()
                self.rotate("", size) if rotates else self.grow(size)
                self.load([name for name in self.files if name.startswith("log")])
            return sketch(*arguments)

        with mock.patch.object(Run, "sketch", interrupted):
            self.load(["log"])

    @rule(statement=st.integers(5, 60), happens=st.integers(0, 3))
    def load_and_be_killed(self, statement, happens):
        if happens == 3 and killed_at(statement, f"{self.job} {self.folder}/log") == 0:
            self.stored |= set(self.files["log"])

    @invariant()
    def each_total_is_right(self):
        expected = Counter(f"p{row % 7}" for row in self.stored)
        if (self.folder / "s.db").exists():
            status, printed = self.run(f"query {self.folder}/s.db")
            answers = map(json.loads, printed.splitlines())
            assert status == 0
            assert {answer["item"]: answer["estimate"] for answer in answers} == expected
        else:
            assert not expected


TestLogs = pytest.mark.slow(Logs.TestCase)
TestLogs.settings = settings(
    max_examples=12, stateful_step_count=16, suppress_health_check=list(HealthCheck)
)
