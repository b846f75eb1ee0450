"""Plots, and the terminal."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from beamsketch.pipelines.cli import parser
from beamsketch.pipelines.cli.command_help import COMMANDS
from beamsketch.pipelines.cli.main import main

NEW_YORK = "--timezone America/New_York"


def texts(path):
    return re.findall(r"<text[^>]*>([^<]*)<", Path(path).read_text())


@pytest.fixture
def log(write):
    """It ends on the morning of its third day."""
    times = [f"2024-01-{1 + hour // 24:02}T{hour % 24:02}:00-05:00" for hour in range(54)]
    return write(
        "a.jsonl", [{"time": t, "user": n % 30, "page": n % 12} for n, t in enumerate(times)]
    )


def test_a_plot_says_what_was_counted_and_marks_a_partial_window(cli, log):
    job = f"distinct {log} --field user --window day {NEW_YORK} --where 'user >= 0'"
    cli(f"{job} --plot a.svg --store s.db")
    cli("query s.db --window day --plot b.svg")
    cli("query s.db --window day --to 2024-01-03 --plot whole.svg")
    for path in ("a.svg", "b.svg"):
        assert "Distinct user, for each day in America/New_York" in texts(path)
        assert "where user &gt;= 0" in texts(path)
        assert "partial window" in " ".join(texts(path))
    assert "partial" not in " ".join(texts("whole.svg"))


def test_a_heat_map_of_retention(cli, log):
    cli(f"distinct {log} --field user --window day {NEW_YORK} --store s.db")
    cli("retention s.db --plot a.svg")
    assert {"2024-01-01 (24)", "2024-01-03* (6)", "75%", "25%*"} <= set(texts("a.svg"))


def test_a_plot_says_what_it_leaves_out(cli, log, write):
    cli(f"distinct {log} --field user --by page --window day --plot a.svg")
    assert "only the 10 largest of 12 series" in texts("a.svg")
    assert "font lacks" in cli(f"top {write('a.txt', '東京')} --plot a.png").err


def test_long_labels_stay_distinct(cli, write):
    names = [f"/{'a' * 60}/{middle}/{'z' * 60}" for middle in ("one", "two", "three")]
    cli(f"top {write('a.txt', chr(10).join(names))} --plot a.svg")
    labels = [text for text in texts("a.svg") if text.startswith("/a")]
    assert {re.search(r"a/(\w+)/z", text)[1] for text in labels} == {"one", "two", "three"}
    assert max(map(len, labels)) <= 45


@pytest.fixture
def terminal(cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")

    def lines(line):
        monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
        return re.sub(r"\x1b\[[\d;]*m", "", cli(line, as_json=False).out).splitlines()

    return lines


def test_times_are_local_and_do_not_wrap(terminal, log):
    lines = terminal(f"distinct {log} --field user --by page --window hour {NEW_YORK}")
    assert lines[0] == "times are in America/New_York"
    assert len(lines) == 3 + 54
    assert lines[3].split() == ["2024-01-01", "00:00", "2024-01-01", "01:00", "0", "1", "1", "1"]


def test_a_table_has_only_the_digits_that_hold(cli, terminal, write):
    for name, first in (("a", 0), ("b", 10_000)):
        write(f"{name}.txt", "".join(f"{n}\n" for n in range(first, first + 20_000)))
        cli(f"distinct {name}.txt --sketch kmv --save {name}")
    exact = cli("compare a b").answers[-1]
    _, estimate, lower, upper = terminal("compare a b")[-1].split()
    assert estimate == f"{exact['estimate']:.3f}"
    assert 0 <= exact["lower"] - float(lower) < 0.001
    assert 0 <= float(upper) - exact["upper"] < 0.001


def test_quiet(cli, log):
    assert cli(f"distinct {log} --field user --store s.db --quiet").out == ""
    assert cli("query s.db --quiet --output o.csv").out == ""
    assert cli("query o.csv").count == 30


@pytest.mark.parametrize("command", COMMANDS)
def test_each_help_has_examples_that_parse(command, capsys):
    assert main([command, "--help"]) == 0
    examples = re.findall(r"^  beamsketch (.*?)(?: > .*)?$", capsys.readouterr().out, re.MULTILINE)
    assert {parser.parse(shlex.split(example))[0] for example in examples} == {command}


def test_bash_completes_commands_flags_and_choices(capsys, tmp_path):
    assert main(["completion", "bash"]) == 0
    (tmp_path / "script").write_text(capsys.readouterr().out)

    def completed(*words):
        line = f"COMP_WORDS=(beamsketch {' '.join(words)}); COMP_CWORD={len(words)}"
        script = f"source {tmp_path}/script; {line}; _shtab_beamsketch; echo ${{COMPREPLY[@]}}"
        return subprocess.check_output(["bash", "-c", script], text=True).split()

    assert completed("ret") == ["retention"]
    assert completed("query", "--whe") == ["--where"]
    assert completed("distinct", "--sketch", "km") == ["kmv"]
