"""A user's `mypy --strict` on the manual's examples, and on some mistakes."""

import inspect
import re
import shutil
import subprocess
import sys
from pathlib import Path

import beamsketch.sketches
from beamsketch import transforms
from beamsketch.pipelines.cli.parser import options_of
from beamsketch.pipelines.jobs.open_store import OpenedStore, QueryFlags

ROOT = Path(__file__).parents[2]
COMBINE_FNS = [name for name in transforms.__all__ if name.endswith("Fn")]
STORE_CALLS = ["query(", "retention(", "compare('a', 'b', ", "sketches("]


def test_the_examples_pass_and_a_misspelt_argument_does_not(tmp_path):
    for number, page in enumerate([ROOT / "README.md", *ROOT.glob("docs/**/*.md")]):
        blocks = re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)
        (tmp_path / f"page_{number}_{page.stem.replace('-', '_')}.py").write_text("".join(blocks))
    for example in ROOT.glob("examples/*.py"):
        shutil.copy(example, tmp_path)
    calls = "".join(f"transforms.{name}(sede=1)\n" for name in COMBINE_FNS)
    calls += "".join(f"pipelines.open_store('a.db').{call}windw='1h')\n" for call in STORE_CALLS)
    (tmp_path / "wrong.py").write_text("from beamsketch import pipelines, transforms\n" + calls)
    installed = Path(beamsketch.sketches.__file__).parents[2]
    (tmp_path / "mypy.ini").write_text(
        f"[mypy]\nstrict = true\nuntyped_calls_exclude = apache_beam\nmypy_path = {installed}\n"
        "follow_imports = silent\n"  # As for any installed package.
    )
    command = [sys.executable, "-m", "mypy", "."]
    report = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    errors = [line for line in report.splitlines() if ": error: " in line]
    assert [line for line in errors if not line.startswith("wrong.py")] == []
    caught = re.findall(r'Unexpected keyword argument "sede" for "(\w+)"', report)
    assert caught == COMBINE_FNS
    assert report.count('Unexpected keyword argument "windw"') == len(STORE_CALLS)


def test_every_flag_of_query_is_a_typed_argument_of_a_store():
    typed = {*inspect.signature(OpenedStore.query).parameters, *QueryFlags.__annotations__}
    assert {field.name for field, _ in options_of("query")} - typed == {"json", "quiet"}
