"""The flag that a reader's error names gives the right answer when it is passed."""

import re
import shlex

import pytest

from beamsketch.pipelines.cli.main import main

LONG_TOP = "k,v\n" + f"a,{'x' * 999}\n" * 270  # More than is sampled.
MATRIX = "%%MatrixMarket matrix coordinate pattern general\n% note\n"
TITLED = "Sales,May\n1,a,5\n2,a,6\n"
SWALLOWED = 'k\tv\na\t"x\nb\ty"\n'

# A file, the flags that fail on it, a pattern for the hint, and the items once that is taken.
CASES = {
    "title": (TITLED, "--field 2", r"--skip-lines \d+", {"a": 2}),
    "narrow first row": (TITLED, "--field 2", "--short-rows", {"a": 2, "May": 1}),
    "first row with a blank": (",b\nx,a\ny,a\n", "--field 2", "--no-header", {"a": 2, "b": 1}),
    "header under data": ("1,b\nn,k\n2,a\n", "--field k", r"--skip-lines \d+", {"a": 1}),
    "repeated name": ("k,k\nx,y\n", "--field k", "--header", {"x": 1}),
    "short rows": ("k,v\na\na,1\n", "--field k", "--short-rows", {"a": 2}),
    "column that most rows omit": ("1,x,y\n2,x\n3,x\n", "--field 3", "--short-rows", {"y": 1}),
    "unknown delimiter": ("ann::1\nann::2\n", "--field 1", "--delimiter '.*?'", {"ann": 2}),
    "uneven spaces": (
        "a b\na d e\nf g h i\n",
        "--field 1",
        "--delimiter ' '(?: --short-rows)?",
        {"a": 2, "f": 1},
    ),
    "stray quote": ('k,v\na,"x\na,y\n', "--field k", "--quote none", {"a": 2}),
    "quotes as letters": (SWALLOWED, "--field k", "--quote none", {"a": 1, "b": 1}),
    "quotes round lines": (SWALLOWED, "--field k", "--quote double", {"a": 1}),
    "late backslash": (
        LONG_TOP + 'b,"say \\"x, y\\" now"\n',
        "--field k --strict",
        "--quote backslash",
        {"a": 270, "b": 1},
    ),
    "wrong count of entries": (
        MATRIX + "5 5 9\n1 2\n1 3\n",
        "--field 1",
        "--format csv .*",
        {"1": 2},
    ),
    "no line of sizes": (MATRIX + "1 2\n1 3\n", "--field 1", "--format csv .*", {"1": 2}),
}
# Hints whose value the user has to supply.
OPEN_CASES = {
    "no field": ('{"k": "a"}\n', "--format jsonl", "--field k", {"a": 1}),
    "no time": ("k,at\na,2024-01-02\n", "--field k --window day", "--time-field at", {"a": 1}),
    "code page": ("k,v\nЯд,1\n".encode("cp1251"), "--field k", "--encoding cp1251", {"Яд": 1}),
    "late code page": (
        (LONG_TOP + "é,1\n").encode("cp1252"),
        "--field k --strict",
        "--encoding cp1252",
        {"a": 270, "é": 1},
    ),
    "seems binary": (b"\x04\x05" * 9 + b"\n", "", "--encoding ascii", {"\x04\x05" * 9: 1}),
    "placeholder": ('p,n\n"{""k"": 1}",1\nNA,2\n', "--field p.k", "--null NA", {1: 1}),
    "other log": (
        "a went home\n",
        "--field ip --format log",
        r"--line-pattern '(?P<ip>\w+)' --format text",
        {"a": 1},
    ),
}


def error_of(command, capsys):
    assert main(shlex.split(command)) != 0
    return capsys.readouterr().err


@pytest.mark.parametrize("case", CASES)
def test_a_hint_works_as_it_is_written(cli, write, capsys, case):
    text, flags, hint, items = CASES[case]
    command = f"top {write('data', text)} {flags}"
    error = error_of(command, capsys).partition("beamsketch: error: ")[2]
    taken = re.search(hint, error)[0]
    if case == "repeated name":
        command = command.replace("--field k", "--field " + re.search(r"number, (\d)", error)[1])
    assert cli(f"{command} {taken}").items == items


@pytest.mark.parametrize("case", OPEN_CASES)
def test_a_named_flag_settles_the_error(cli, write, capsys, case):
    text, flags, settled, items = OPEN_CASES[case]
    command = f"top {write('data', text)} {flags}"
    assert settled.split()[0] in error_of(command, capsys)
    assert cli(f"{command} {settled}").items == items
