"""A nightly load of a whole folder into a store: on day 300, beside the same load on day 30."""

import os
import shutil
from functools import partial

import numpy as np
import pyarrow as pa

from . import visits
from .measuring import in_turns, ours, row, table

_FOLDER = visits.FOLDER / "nightly"
_ROWS_A_DAY = 100_000
_JOBS = {
    "`distinct` by 20 keys and day": "distinct --field user --by country --window day --quiet",
    "the same, printing every answer": "distinct --field user --by country --window day",
    "`top`, by day": "top --field page --window day --quiet",
    "`top` of all days, printed": "top --field page",
}


def _one_day(day):
    draw = np.random.default_rng(day)
    seconds = 1_767_225_600 + day * 86_400 + draw.integers(86_400, size=_ROWS_A_DAY)
    return pa.table(
        {
            "user": visits.varied_ids(draw.integers(1_000_000, size=_ROWS_A_DAY)),
            "country": visits.text("c", draw.integers(20, size=_ROWS_A_DAY), 3),
            "time": pa.array(seconds, pa.timestamp("s")),
            "page": visits.text("/page/", draw.zipf(1.2, _ROWS_A_DAY) % 10**9, 1),
        }
    )


def _add_day(folder, day):
    source = visits.written(f"day-{day:03}.csv", partial(_one_day, day))
    shutil.copyfile(source, folder / source.name)


def _prepare(job, days):
    """Stores all days but the last, which then joins the folder. Returns the load to be timed."""
    folder, before = _FOLDER / f"logs-{days}", _FOLDER / f"before-{days}.db"
    store = _FOLDER / f"{days}.db"
    folder.mkdir(parents=True)
    for day in range(days - 1):
        _add_day(folder, day)
    ours(f"{job} {folder} --store {before}")
    _add_day(folder, days - 1)

    def load():
        shutil.copyfile(before, store)
        os.sync()  # Or the load would wait for the copy to reach the disk.
        return ours(f"{job} {folder} --store {store}")

    return load


def nightly():
    table("one new file of 100,000 rows", "day 30", "day 300", "day 300's time over day 30's")
    for work, job in _JOBS.items():
        shutil.rmtree(_FOLDER, ignore_errors=True)
        early, late = in_turns(_prepare(job, 30), _prepare(job, 300), repeats=5)
        row(work, early, late, f"**{late.seconds / early.seconds:.2f}×**")
    shutil.rmtree(_FOLDER)
