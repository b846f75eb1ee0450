import csv
import shutil
from collections import Counter
from pathlib import Path

import pytest

from beamsketch.pipelines import Job, Measure, UsageError, load_config, run_job
from beamsketch.pipelines.cli.commands import job_from
from beamsketch.pipelines.cli.parser import parse

CONFIGS = Path(__file__).parents[2] / "configs"
VISITS = [
    row
    for path in sorted(CONFIGS.glob("sample/*.csv"))
    for row in csv.DictReader(path.read_text().splitlines())
]


def users(wanted=lambda visit: True):
    return len({visit["user"] for visit in VISITS if wanted(visit)})


@pytest.fixture(autouse=True)
def shipped(tmp_path):
    shutil.copytree(CONFIGS, tmp_path / "configs")


def test_batch(cli):
    answers = cli("run configs/batch.yaml").answers
    by_country = [users(lambda visit, c=c: visit["country"] == c) for c in ("BR", "IN", "NO")]
    pages = [count for _, count in Counter(visit["page"] for visit in VISITS).most_common(3)]
    assert [answer["estimate"] for answer in answers] == [users(), *by_country, *pages]
    assert cli("query out/batch.parquet --name pages -k 3").answers == answers[-3:]


def test_sliding(cli):
    answers = cli("run configs/sliding.yaml").answers
    assert len(answers) == 15
    for a in answers:
        assert a["estimate"] == users(
            lambda v, a=a: a["window_start"] <= v["time"] < a["window_end"]
        )
    assert cli("query out/sliding.db").count == users()


def test_merge(cli):
    assert cli("run configs/merge.yaml").count == cli("query out/users.sketch").count == users()


def test_pubsub(cli, server):
    server.publish(VISITS)
    cli("run configs/pubsub.yaml --idle-exit 1s")
    assert cli("query out/live.db --name users").count == users()


def test_flags_and_configs_build_the_same_job(write, tmp_path):
    write("j.yaml", "inputs: a\ncompute: top\nfield: NO\nnull: [007, null]\nk: 3\nstrict: true\n")
    flags = ["top", "a", "--field=NO", "--null=007", "--null=null", "-k", "3", "--strict"]
    assert load_config(tmp_path / "j.yaml") == job_from(*parse(flags))


def test_a_job_from_python():
    sketches = [Measure(compute="distinct", field="user")]
    (answer,) = run_job(Job(inputs=CONFIGS / "sample", sketches=sketches))
    assert answer["estimate"] == users()
    with pytest.raises(UsageError, match="has no field 'id'"):
        run_job(Job(inputs=CONFIGS / "sample", sketches=[Measure(compute="top", field="id")]))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("compute: top\nfeild: x", "unknown key 'feild'. Did you mean 'field'?"),
        ("compute: distnct", "Did you mean 'distinct'?"),
        ("compute: top\nformat: cvs", "Did you mean 'csv'?"),
        ("compute: top\nk: many", "k: input should be a valid integer"),
        ("field: x", "the key 'compute' is needed"),
        ("sketches: [{compute: top, window: 1h}]", "sketches[0]: unknown key 'window'. It belongs"),
        ("sketches: [{compute: top}, {compute: top}]", "a name of its own"),
        ("compute: top\ncompute: top", "line 3 repeats 'compute'"),
        ("compute: [top", "not valid YAML"),
    ],
)
def test_a_mistake_is_named(cli, write, text, message):
    write("j.yaml", f"inputs: a\n{text}\n")
    (said,) = cli("run j.yaml", 2).err.splitlines()
    assert "j.yaml: " in said
    assert message in said
