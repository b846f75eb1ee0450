"""Whole processes: our commands beside plain Beam pipelines and DuckDB."""

import json
import sys

from . import visits
from .measuring import error, ours, process, row, table

_DISTINCT = "distinct {} --field user --error 0.02"
_USERS = "count(DISTINCT user) FROM {}"
_HOUR = "strftime(time, '%Y-%m-%dT%H:00:00Z')"
_JOBS = {  # Our command, and the query for the exact answers.
    "distinct": (_DISTINCT, f"SELECT {_USERS}"),
    "by": (f"{_DISTINCT} --by country", f"SELECT country, {_USERS} GROUP BY 1"),
    "hourly": (f"{_DISTINCT} --window 1h", f"SELECT {_HOUR}, {_USERS} GROUP BY 1"),
    "top": (
        "top {} --field page",
        "SELECT page, count(*) FROM {} GROUP BY 1 ORDER BY 2 DESC LIMIT 10",
    ),
}


def _estimates(output):
    answers = list(map(json.loads, output.splitlines()))
    label = next((name for name in ("key", "item", "window_start") if name in answers[0]), None)
    return {a[label]: a["estimate"] for a in answers} if label else answers[0]["estimate"]


def _beside_beam(work, job, path, target, *peer_flags):
    line, query = _JOBS[job]
    mine = ours(line.format(path))
    peer = process([sys.executable, "benchmarks/plain_beam.py", job, path, *peer_flags])
    truth = visits.exact(query, path)
    errors = " / ".join(error(_estimates(run.output), truth) for run in (mine, peer))
    row(work, mine, peer, f"**{peer.seconds / mine.seconds:.1f}×**", target, errors)


def beam():
    table("job", "ours", "plain Beam", "as fast", "target", "error, ours / theirs")
    parquet = visits.file("parquet")
    _beside_beam("`distinct`, Parquet", "distinct", parquet, "20×")
    processes = ("--direct_num_workers=2", "--direct_running_mode=multi_processing")
    _beside_beam("the same, Beam on two processes", "distinct", parquet, "none", *processes)
    _beside_beam("`distinct`, CSV", "distinct", visits.file("csv"), "10×")
    _beside_beam("`distinct`, JSON Lines", "distinct", visits.file("jsonl"), "10×")
    _beside_beam("`--by`, 200 keys", "by", parquet, "10×")
    _beside_beam("`--window 1h`", "hourly", parquet, "10×")
    _beside_beam("`top`", "top", parquet, "10×")
    _beside_beam("`--by`, a million keys", "by", visits.many_keys(), "1×, and its memory")


def further_rows():
    table("each further row", "ours", "DuckDB", "our time", "target", "error, ours / theirs")
    for name, suffix in {"Parquet": "parquet", "CSV": "csv"}.items():
        one, ten = visits.file(suffix), f"{visits.ten_times(suffix)}/*.{suffix}"
        script = "import duckdb, sys; print(duckdb.sql(sys.argv[1]).fetchall()[0][0])"
        query = "SELECT approx_count_distinct(user) FROM '{}'"
        mine = [ours(_DISTINCT.format(path), 5) for path in (one, ten)]
        peer = [process([sys.executable, "-c", script, query.format(p)], 5) for p in (one, ten)]
        a, b = (
            (runs[1].seconds - runs[0].seconds) / 9 / visits.ROWS * 1e9 for runs in (mine, peer)
        )
        truth = visits.exact(f"SELECT {_USERS}", visits.file("parquet"))
        answers = _estimates(mine[1].output), int(peer[1].output.split()[-1])
        errors = " / ".join(error(answer, truth) for answer in answers)
        row(name, f"{a:.1f} ns", f"{b:.1f} ns", f"**{a / b:.2f}×**", "at most 1.5×", errors)


def variations():
    table("`distinct` on 100 million Parquet rows", "whole process", "time")
    line = _DISTINCT.format(visits.ten_times("parquet"))
    usual = ours(line)
    for name, run in {
        "as it comes": usual,
        "one worker": ours(f"{line} -- --direct_num_workers=1"),
        "numpy only": ours(line, BEAMSKETCH_PURE="1"),
    }.items():
        row(name, run, f"{run.seconds / usual.seconds:.2f}×")
