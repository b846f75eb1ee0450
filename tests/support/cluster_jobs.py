"""The jobs that every engine must run unchanged, over sharded files."""

import json
import subprocess
import sys
from collections import Counter

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

EXACT_JOBS = {
    "distinct": "distinct in --field user --by country --window 2h --every 1h --error 0.03",
    "frequency": "frequency in --field page --weight w --item p1 p2 p77 --error 0.05",
}


def write_shards(folder):
    """Returns how often each page occurs."""
    (folder / "in").mkdir()
    draw, pages = np.random.default_rng(1), Counter()
    for shard in range(6):
        size = 40_000
        columns = {
            "time": 1_700_000_000 + draw.integers(6 * 3600, size=size),
            "user": [f"u{n}" for n in draw.integers(50_000, size=size)],
            "country": draw.choice(["BR", "IN", "NO"], size),
            "page": [f"p{n}" for n in draw.zipf(1.3, size)],
            "w": draw.integers(-2, 9, size),
        }
        pages.update(columns["page"])
        write, suffix = (pq.write_table, "parquet") if shard % 2 else (pa.csv.write_csv, "csv")
        write(pa.table(columns), folder / f"in/{shard}.{suffix}")
    return pages


def output_of(folder, job, beam_flags):
    """The sorted lines of the job's --output."""
    command = [sys.executable, "-m", "beamsketch.pipelines", *job.split(), "--output", "o.jsonl"]
    subprocess.run([*command, "--", *beam_flags], cwd=folder, check=True)
    lines = sorted((folder / "o.jsonl").read_text().splitlines())
    (folder / "o.jsonl").unlink()
    assert lines
    return lines


def check_exact(folder, name, beam_flags):
    """The lines hold the sketches' bytes, so those are equal too."""
    write_shards(folder)
    assert output_of(folder, EXACT_JOBS[name], beam_flags) == output_of(
        folder, EXACT_JOBS[name], []
    )


def check_heavy_hitters(folder, beam_flags):
    pages = write_shards(folder)
    answers = map(json.loads, output_of(folder, "top in --field page --error 0.005", beam_flags))
    bounds = {answer["item"]: (answer["lower"], answer["upper"]) for answer in answers}
    assert set(bounds) == {page for page, _ in pages.most_common(10)}
    for page, (lower, upper) in bounds.items():
        assert lower <= pages[page] <= upper <= lower + 0.005 * pages.total()
