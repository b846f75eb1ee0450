"""The files that users reported, each with its right answer."""

import json
import shlex

from beamsketch.pipelines.cli.main import main


def test_every_reported_file_gives_its_answer(data, monkeypatch, capsys):
    monkeypatch.chdir(data / "reported")
    wrong = []
    for case in json.loads((data / "reported/expected.json").read_text())["cases"]:
        status = main([*shlex.split(case["command"]), "--json"])
        out, err = capsys.readouterr()
        estimates = [json.loads(line)["estimate"] for line in out.splitlines()]
        has_stopped = status != 0 and "beamsketch: error: " in err
        is_right = estimates == case["estimates"] and has_stopped == (not estimates)
        if not (is_right or (has_stopped and case.get("or_stops"))):
            wrong.append((case, estimates, err))
    assert wrong == []


def test_every_reported_arrow_file_can_be_inspected(data, cli):
    paths = sorted((data / "reported").glob("*.arrow"))
    assert paths
    for path in paths:
        assert cli(f"inspect {path}").answers
