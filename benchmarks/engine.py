"""The command line beside a script of the same transforms, and beside the last release."""

import subprocess
import sys
from functools import partial
from pathlib import Path

from . import visits
from .measuring import in_turns, ours, process, row, table

LAST_RELEASE = "42e1532"
REPEATS = 3
FOLDER, FILE = f"{visits.FOLDER}/shards/", visits.FOLDER / "ours.parquet"
JOBS = {
    "`distinct`, no key": "distinct {parquet} --field user",
    "`distinct` by 200 keys": "distinct {parquet} --field user --by country",
    "the same, from CSV": "distinct {csv} --field user --by country",
    "`distinct` by 10,000 keys": "distinct {parquet} --field user --by shop",
    "`top` by 200 keys": "top {parquet} --field page --by country",
    "`distinct` by 200 keys and day, saved": (
        "distinct {parquet} --field user --by country --window day --output {output}"
    ),
    "`distinct` by a million keys, saved": (
        "distinct {parquet} --field user --by device --output {output}"
    ),
}


def _large_files():
    return {"parquet": visits.keyed(), "csv": visits.file("csv")}


def _tiny_files():
    rows = partial(visits.keyed_columns, 3, users=100, rows=100)
    return {suffix: visits.written(f"tiny.{suffix}", rows) for suffix in ("parquet", "csv")}


def _script(line):
    return process([sys.executable, "-m", "benchmarks.own_pipeline", *line.split()])


def own_pipeline():
    """Start-up is the same job on 100 rows."""
    table("less start-up", "script", "command line", "script's time over the command line's")
    for work, job in JOBS.items():
        lines = [job.format(**files, output=FOLDER) for files in (_large_files(), _tiny_files())]
        starts = [partial(run, line) for run in (_script, ours) for line in lines]
        script, script_start, command, command_start = in_turns(*starts, repeats=REPEATS)
        mine, peer = script.seconds - script_start.seconds, command.seconds - command_start.seconds
        row(work, f"{mine:.2f} s", f"{peer:.2f} s", f"**{mine / peer:.2f}×**")


def _installed_release():
    """Returns a folder with the last release alone, which shares our other libraries."""
    folder = (visits.FOLDER / f"release-{LAST_RELEASE}").resolve()
    if not folder.exists():
        install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target"]
        subprocess.run([*install, folder, f"git+{Path.cwd().as_uri()}@{LAST_RELEASE}"], check=True)
    return folder


def last_release():
    release = partial(ours, PYTHONPATH=str(_installed_release()))
    table("whole process", "now", "last release", "our time over the last release's")
    for work, job in JOBS.items():
        line = job.format(**_large_files(), output=FILE)
        mine, peer = in_turns(partial(ours, line), partial(release, line), repeats=REPEATS)
        row(work, mine, peer, f"**{mine.seconds / peer.seconds:.2f}×**")
