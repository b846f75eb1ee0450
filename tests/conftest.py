import json
import math
import os
import random
import shlex
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path

import pytest
from hypothesis import settings

from beamsketch.pipelines.cli.main import main

os.environ["NO_GCE_CHECK"] = "true"  # Or Google's libraries look for a metadata server.
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--quick",
        action="store_true",
        help="leave out the slow tests, and three quarters of the cases of the sampled ones",
    )


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--quick"):
        return
    left_out = {item for item in items if item.get_closest_marker("slow")}
    cases_by_test = defaultdict(list)
    for item in items:
        if item.get_closest_marker("sampled"):
            cases_by_test[item.path, item.originalname].append(item)
    for cases in cases_by_test.values():
        kept = random.Random(0).sample(cases, math.ceil(len(cases) / 4))
        left_out |= set(cases) - set(kept)
    config.hook.pytest_deselected(items=list(left_out))
    items[:] = [item for item in items if item not in left_out]


@pytest.fixture(scope="session", autouse=True)
def quick_pipelines():
    from quick_beam import speed_up  # Only now, since it imports Beam.

    speed_up()


@pytest.fixture(scope="session")
def data():
    """Public test files with known answers, which are not part of this repository."""
    folder = os.environ.get("BEAMSKETCH_TEST_DATA")
    if not folder:
        pytest.skip("BEAMSKETCH_TEST_DATA does not name the folder of public test files")
    return Path(folder).resolve()


@pytest.fixture(params=["c", "numpy"])
def either_path(request, monkeypatch):
    """Runs a test with the C loops, and again with the numpy ones."""
    from kinds import loops_for

    from beamsketch.sketches import kernels

    monkeypatch.setattr(kernels, "loops", loops_for(request.param))


@dataclass
class Result:
    out: str
    err: str

    @property
    def answers(self):
        return [json.loads(line) for line in self.out.splitlines()]

    @property
    def count(self):
        (answer,) = self.answers
        return answer["estimate"]

    def by(self, *names):
        """The estimates, by some of the other parts of each answer."""
        labels = [tuple(answer[name] for name in names) for answer in self.answers]
        labels = [label[0] if len(names) == 1 else label for label in labels]
        assert len(set(labels)) == len(labels)
        return {label: a["estimate"] for label, a in zip(labels, self.answers, strict=True)}

    @property
    def items(self):
        return self.by("item")


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs a command line in an empty folder, checks its status, and returns its output."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0, as_json=True):
        command, *arguments = shlex.split(line)
        flags = ["--json"] * (as_json and command not in ("convert", "prune", "bad-messages"))
        got = main([command, *flags, *arguments])
        result = Result(*capsys.readouterr())
        assert got == status, result.err
        if status:
            assert result.out == ""
            assert result.err.splitlines()[-1].startswith("beamsketch: error: ")
        return result

    return run


@pytest.fixture
def write(tmp_path):
    """Writes text, bytes, or a list of records as JSON Lines."""

    def write(name, content):
        if isinstance(content, list):
            content = "".join(json.dumps(record) + "\n" for record in content)
        path = Path(tmp_path, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return name

    return write


@pytest.fixture(scope="session")
def truth(data):
    return json.loads((data / "real/truth.json").read_text())["files"]


@pytest.fixture
def small_splits(monkeypatch):
    """Shares even a small file between workers, and reads it in many blocks."""
    from beamsketch.readers import sizing
    from beamsketch.readers.formats import text

    monkeypatch.setattr(sizing, "_LEAST_SPLIT", 1500)
    monkeypatch.setattr(sizing, "_MOST_SPLIT", 1500)
    monkeypatch.setattr(text, "BLOCK_BYTES", 400)


@pytest.fixture
def server(monkeypatch):
    import pubsub_server

    if not pubsub_server.PROGRAM.exists():
        reason = "the Pub/Sub test server is not built: install Go, and run `make test`"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    with pubsub_server.Server() as server:
        monkeypatch.setenv("PUBSUB_EMULATOR_HOST", server.address)
        yield server
