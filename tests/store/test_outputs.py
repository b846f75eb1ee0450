import csv
import os
import pty
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import datasketches as ds
import pyarrow.parquet as pq
import pytest

HOSTILE = ["=cmd|' /C calc'!A0", "\x1b[2J[bold]x", r"$\frac{$", "'=quoted", 'a,"b"\nc', "_under"]
EVENTS = [
    {"time": 3600 * (at % 4), "k": HOSTILE[at % 6], "x": HOSTILE[at % 5]} for at in range(300)
]


@pytest.fixture(autouse=True)
def events(write):
    write("t.jsonl", EVENTS)


@pytest.mark.parametrize("suffix", ["jsonl", "csv", "parquet"])
@pytest.mark.parametrize("command", ["distinct", "top"])
def test_query_reads_an_output_back(cli, suffix, command):
    job = f"{command} t.jsonl --field x --by k"
    answers = cli(f"{job} --window 1h --output out/o.{suffix}").answers
    assert [path.name for path in Path("out").iterdir()] == [f"o.{suffix}"]
    assert cli(f"query out/o.{suffix} --window 1h").answers == answers
    names = ("key", "item")[: 1 + (command == "top")]
    assert cli("query out").by(*names) == cli(job).by(*names)


@pytest.mark.parametrize("suffix", ["jsonl", "csv", "parquet"])
def test_an_output_with_no_rows(cli, write, suffix):
    cli(f"distinct {write('none.csv', 'x,k')} --field x --by k --output o.{suffix}")
    assert cli(f"query o.{suffix}").answers == []


def test_outputs_merge_by_key_and_window(cli, write):
    job = "top --field x --by k --window 1h"
    cli(f"{job} {write('a', EVENTS[:100])} --output shards/a.csv")
    cli(f"{job} {write('b', EVENTS[100:])} --output shards/b.parquet")
    merged = cli("merge shards --output all.jsonl").answers
    assert merged == cli(f"{job} t.jsonl").answers == cli("query all.jsonl --window 1h").answers


def test_a_sketch_column_for_another_system(cli):
    cli("distinct t.jsonl --field x --by k --output o.parquet --sketch-format datasketches")
    rows = pq.read_table("o.parquet").to_pylist()
    assert sorted(row["key"] for row in rows) == sorted(HOSTILE)
    for row in rows:
        assert (
            round(ds.hll_sketch.deserialize(row["sketch"]).get_estimate()) == row["estimate"] == 5
        )


def test_csv_output_holds_no_formula(cli):
    cli("top t.jsonl --field x --by k --output o.csv")
    with Path("o.csv").open(newline="") as stream:
        cells = {cell for row in csv.reader(stream) for cell in row}
    assert "'" + HOSTILE[0] in cells
    assert not any(cell.startswith("=") for cell in cells)


@pytest.mark.parametrize("flags", ["", "--window 1h"])
def test_a_plot_shows_labels_as_text(cli, flags):
    cli(f"distinct t.jsonl --field x --by k {flags} --plot p.svg")
    texts = set(ElementTree.parse("p.svg").getroot().itertext())
    assert {
        r"$\frac{$",
        "_under",
        r"\x1b[2J[bold]x",
        "Distinct x by k" + (", for each 1h" if flags else ""),
    } <= texts
    cli(f"top t.jsonl --field x {flags} --plot p.png")
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


def test_a_pipe_gets_tab_separated_lines(cli):
    lines = cli("top t.jsonl --field x", as_json=False).out.splitlines()
    assert lines[0] == "item\testimate\tlower\tupper"
    assert 'a,"b"\\nc\t60\t60\t60' in lines


def test_a_terminal_gets_a_table_that_data_cannot_drive(cli, write):
    cli(f"top {write('big.jsonl', EVENTS * 20)} --field x --save s")
    reader, terminal = pty.openpty()
    command = [sys.executable, "-m", "beamsketch.pipelines", "query", "s"]
    subprocess.run(command, stdout=terminal, check=True, env=os.environ | {"COLUMNS": "80"})
    shown = os.read(reader, 10_000).decode()
    os.close(reader), os.close(terminal)
    assert r"\x1b[2J[bold]x" in shown
    assert "\x1b[2J" not in shown
    assert "1,200" in shown


@pytest.mark.parametrize("by", ["--by k", "--by k --by n"])
def test_keys_meet_across_saved_forms(cli, write, by):
    write("k.jsonl", [{"k": k, "n": 1, "x": "x"} for k in (7, "", None, "'")])
    for suffix in ("jsonl", "csv", "parquet"):
        cli(f"top k.jsonl --field x {by} --output all/o.{suffix}")
    for command in ("query", "merge"):
        assert [answer["estimate"] for answer in cli(f"{command} all").answers] == [3] * 4
    assert cli(f"query all --key '{'[7, 1]' if '--by n' in by else 7}'").count == 3


def test_a_merge_never_drops_a_column(cli):
    cli("distinct t.jsonl --field x --output all/a.csv")
    cli("distinct t.jsonl --field x --by k --output all/b.csv")
    assert "some sketches have a key" in cli("merge all --output o.csv", 1).err
    assert len(cli("merge all --output o.jsonl").answers) == 7


def test_windows_of_two_sizes_in_one_file(cli, write):
    for name, size, time in (("a", "1h", 3600), ("b", "1d", 86_400)):
        events = write(name, [{"time": time, "x": "x"}])
        cli(f"top {events} --field x --window {size} --output all/{name}.jsonl")
    cli("merge all --output o.jsonl")
    assert cli("query o.jsonl").count == 2


def test_sliding_windows_in_a_file_each(cli, write):
    cli("moment t.jsonl --field x -p 1 --window 3h --every 1h --output o.jsonl")
    for at, line in enumerate(Path("o.jsonl").read_text().splitlines()):
        write(f"panes/{at}.jsonl", line)
    assert cli("query panes -p 1").count == 300
    assert cli("query panes -p 1 --from 1970-01-01T01:00Z").count == 225


def test_the_file_that_does_not_merge_is_named_among_files_of_one_window(cli):
    for name, seed in (("a", 10), ("b", 11)):
        cli(f"distinct t.jsonl --field x --window 1d --seed {seed} --output all/{name}.jsonl")
    assert "error: all/b.jsonl: " in cli("query all", 1).err
