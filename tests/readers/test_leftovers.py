"""The temporary files of a killed run go with the next one, and those of a live run stay."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from killing import killed_at

from beamsketch.readers.files.storage import create_file, temporary_folder

_KILLED_WHILE_WRITING = """
import os
from beamsketch.readers.files.storage import create_file, staged
with create_file("out/a.sketch"), staged("out/o.jsonl"):
    os.kill(os.getpid(), 9)
"""


@pytest.mark.slow
def test_a_clean_run_removes_what_killed_ones_left(cli, write, tmp_path, monkeypatch):
    (tmp_path / "tmp").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "tmp"))
    job = f"top {write('a.txt', 'a')} --store s.db --output out/o.jsonl --save out/a.sketch"
    assert killed_at(3, job) == -9
    subprocess.run([sys.executable, "-c", _KILLED_WHILE_WRITING])
    assert os.listdir("tmp")  # noqa: PTH208
    assert any(path.name.startswith("_beamsketch") for path in Path("out").iterdir())
    assert killed_at(10**6, job) == 0
    left = sorted(str(path) for path in Path().rglob("*"))
    assert left == ["a.txt", "out", "out/a.sketch", "out/o.jsonl", "s.db", "tmp"]


def test_those_in_use_stay(tmp_path):
    with create_file(f"{tmp_path}/a") as stream, temporary_folder(str(tmp_path)) as first:
        with temporary_folder(str(tmp_path)):
            assert Path(first).exists()
        stream.write(b"whole")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"whole"]
