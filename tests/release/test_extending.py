"""A new command is one file and a line, and so is a new format. Its sketch need not hash."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]

EXTREMES = """
from dataclasses import dataclass

from beamsketch.sketches import Estimate, Sketch
from beamsketch.sketches.hashing.values import as_values, to_python
from beamsketch.rows.options import option
from .answers import ask_each, bounds
from .base import ANSWERING_COMMANDS, BaseMeasure


class Ends(Sketch, kind=200):
    _PARAMETERS = ()
    ends = ()

    def add_many(self, items):
        self._keep([item for item in to_python(as_values(items)) if item is not None])

    def _keep(self, items):
        both = [*self.ends, *items]
        self.ends = (min(both), max(both)) if both else ()

    def _merge(self, other):
        self._keep(other.ends)

    def _is_empty(self):
        return not self.ends

    def _write(self, writer):
        writer.blob(bytes(self.ends))

    def _read(self, reader):
        self.ends = tuple(reader.blob())


@dataclass(frozen=True, kw_only=True)
class Extremes(BaseMeasure):
    SUMMARY = "give the least and the greatest value"

    times: int | None = option(None, "N", "what to multiply them by", ANSWERING_COMMANDS)

    def empty_sketch(self):
        return Ends()

    @classmethod
    def can_answer(cls, sketch, options):
        return isinstance(sketch, Ends)

    def answer(self, sketches):
        def ask(sketch):
            values = [end * (self.times or 1) for end in sketch.ends]
            return [bounds(Estimate(value, value, value)) for value in values]

        return ask_each(sketches, ask)
"""

PAIRS = """
from dataclasses import dataclass

import pyarrow as pa

from beamsketch.rows.batch import Rows
from beamsketch.readers.source import Source


@dataclass(frozen=True)
class Pairs(Source):
    @classmethod
    def plan(cls, file, spec):
        return cls(file)

    def read(self, split, fields, log):
        data = self.file.sample().removeprefix(b"PAIRS")
        columns = {"key": pa.array(list(data[::2])), "value": pa.array(list(data[1::2]))}
        yield Rows({field: columns[field] for field in fields}, lambda row: (row, ""))
"""


@pytest.fixture
def extended(tmp_path):
    """Runs a command line on a copy of the source that has the new command and format."""
    package = tmp_path / "beamsketch"
    for layer in ("sketches", "rows", "readers", "measures", "store", "transforms", "pipelines"):
        shutil.copytree(ROOT / layer, package / layer)

    def add(folder, file, source, table, after, line):
        (package / folder / file).write_text(source)
        path = package / folder / table
        path.write_text(path.read_text().replace(after, after + line))

    line = "from .extremes import Extremes as Extremes\n"
    add("measures", "extremes.py", EXTREMES, "__init__.py", "# isort: off\n", line)
    line = '"pairs": Format("formats.pairs.Pairs", b"PAIRS"),'
    add("readers", "formats/pairs.py", PAIRS, "registry.py", "FORMATS = {", line)

    def run(line):
        command = [sys.executable, "-m", "beamsketch.pipelines", *line.split(), "--json"]
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        printed = subprocess.check_output(command, cwd=tmp_path, env=environment)
        return [(one["key"], one["estimate"]) for one in map(json.loads, printed.splitlines())]

    return run


def test_a_new_command_on_a_new_format(extended, tmp_path):
    (tmp_path / "data").write_bytes(b"PAIRS" + bytes([1, 5, 2, 9, 1, 7, 1, 6]))
    found = extended("extremes data --field value --by key --times 2 --store s.db")
    assert found == extended("query s.db") == [(1, 10), (1, 14), (2, 18), (2, 18)]
    assert extended("query s.db --key 1 --times 10") == [(1, 50), (1, 70)]
    config = "inputs: data\ncompute: extremes\nfield: value\nby: key\ntimes: 2\n"
    (tmp_path / "job.yaml").write_text(config)
    assert extended("run job.yaml") == found
