"""Runs each pipeline in `examples/`."""

import runpy
import sys
from pathlib import Path

import pyarrow.parquet as pq
import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


def run(name):
    return runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")


@pytest.mark.parametrize(
    ("name", "lines"),
    [
        ("streaming_windows", ["0 / 2", "60 /docs 1"]),
        ("shards", ["3"]),
        ("stateful_dofn", ["ann"]),
    ],
)
def test_what_they_print(name, lines, capsys):
    run(name)
    assert sorted(capsys.readouterr().out.splitlines()) == lines


def test_the_batch_job(tmp_path, monkeypatch):
    source = tmp_path / "visits.csv"
    source.write_text("user,country\nann,NO\nbo,NO\nann,NO\na-bot,NO\ncy,BR\n")
    monkeypatch.setattr(sys, "argv", ["batch_job.py", str(source), str(tmp_path / "users")])
    run("batch_job")
    rows = pq.read_table(list(tmp_path.glob("users*"))).to_pylist()
    found = {row["country"]: (row["visits"], row["users"]) for row in rows}
    assert found == {"NO": (3, 2), "BR": (1, 1)}


@pytest.mark.parametrize("name", ["test_users_for_each_country", "test_many_users"])
def test_the_unit_tests(name):
    run("unit_test")[name]()
