"""Writes a streaming runner's answers, so that a window's later firing replaces its earlier ones.

Each firing holds all that its window has had since the job began. An update in place keeps that
state, so it goes on with the same series of files. Any other launch starts a new series, whose
counts add to the old ones.
"""

import hashlib
import json
import time
import uuid
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from beamsketch.measures.base import Question
from beamsketch.measures.tables import GroupSketches
from beamsketch.readers.files.finding import list_folder
from beamsketch.readers.files.storage import create_file, open_file
from beamsketch.rows.errors import UsageError
from beamsketch.rows.formatting import to_json_values
from beamsketch.rows.groups import GroupRows
from beamsketch.rows.times.units import format_time

from .outputs.writing import OutputLayout


@dataclass(frozen=True)
class Launch:
    """One start of a streaming job: when it was, and which series of files it writes."""

    time: int  # In milliseconds.
    series: str

    @classmethod
    def now(cls) -> "Launch":
        """Returns a launch that starts a new series."""
        return cls(time.time_ns() // 10**6, uuid.uuid4().hex[:8])

    @classmethod
    def continuing(cls, folder: str, job_name: str) -> "Launch":
        """Returns the launch for an update of the job that last wrote to a folder by this name."""
        launch = cls.now()
        if (last := _read_first_record(_record_path(folder, job_name))) is not None:
            return cls(max(launch.time, last["time"] + 1), last["series"])
        # Release 0.1 kept no record, but named its files in the same way.
        series = {path.removesuffix(".jsonl").rpartition("-")[2] for path in list_folder(folder)}
        if len(series) > 1:
            raise UsageError(
                f"{folder} has the windows of several jobs, and no record of which is "
                f"{job_name!r}; drain that job, and start a new one without --update"
            )
        return cls(launch.time, series.pop()) if series else launch

    def record(self, folder: str, job_name: str) -> None:
        """Saves the launch in the output folder, for a later update of the job to find."""
        with create_file(_record_path(folder, job_name)) as stream:
            stream.write(json.dumps(vars(self)).encode())


def _record_path(folder: str, job_name: str) -> str:
    return f"{folder}/_job-{hashlib.sha256(job_name.encode()).hexdigest()[:16]}.json"


def _read_first_record(path: str) -> dict[str, Any] | None:
    """Parses a file's first line as JSON, or returns None if there is no such file."""
    try:
        with open_file(path) as stream:
            record: dict[str, Any] = json.loads(stream.readline())
            return record
    except FileNotFoundError:
        return None


@dataclass(frozen=True)
class FiringWriter:
    """Writes each firing of a window as JSON Lines."""

    launch: Launch
    about: str  # `Contents`, as JSON.
    sketch_format: str
    accumulates: bool = True  # If not, each firing has only new rows, and gets a file of its own.

    def json_lines(self, sketched: GroupSketches, question: Question, index: int) -> list[bytes]:
        """Formats a firing's rows as JSON Lines.

        Of two rows for one key and window, the later has the greater (launched, pane_index).
        `pane_index` is Beam's name for the index of a firing.
        """
        lines = self._layout.encode(sketched, question.ask(sketched))
        order = b', "launched": %d, "pane_index": %d}' % (self.launch.time, index)
        return [line.removesuffix(b"}") + order for line in lines.splitlines()]

    @property
    def _layout(self) -> OutputLayout:
        return OutputLayout("jsonl", pa.schema([]), self.sketch_format, self.about)

    def write(self, sketched: GroupSketches, question: Question, index: int, folder: str) -> None:
        """Writes a file for each key, unless the folder has a later firing, as after a retry."""
        for row in range(len(sketched)):
            one = sketched.take(np.array([row]))
            path = f"{folder}/{self._file_name(one.groups, index)}"
            existing = _read_first_record(path) or {}
            existing_order = (existing.get("launched", 0), existing.get("pane_index", 0))
            if existing_order <= (self.launch.time, index):
                with create_file(path) as stream:
                    lines = b"\n".join([*self.json_lines(one, question, index), b""])
                    self._layout.write([lines], stream)

    def _file_name(self, row: GroupRows, index: int) -> str:
        name_and_key = [row.grouping.name, *map(to_json_values, row.keys)]
        group = hashlib.sha256(json.dumps(name_and_key).encode()).hexdigest()[:24]
        start = format_time(int(row.windows.starts[0])).replace(":", "") if row.windows else "all"
        firing = "" if self.accumulates else f".{index}"
        return f"{start}/{group}{firing}-{self.launch.series}.jsonl"
