"""Bad input is loud, and loses nothing."""

import json
import os
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

GOOD = "x,1\n" * 1000
PROGRAM = [sys.executable, "-m", "beamsketch.pipelines"]


@pytest.mark.parametrize("split", [False, True])
def test_bad_rows_are_set_aside_with_their_place(cli, write, request, split):
    if split:
        request.getfixturevalue("small_splits")
    write("t.csv", f'id,w\n{GOOD}x\n{GOOD}x,1,1\nx,heavy\nx,-1\n"x"y,1\n{GOOD}')
    result = cli("top t.csv --field id --weight w --bad-rows bad.jsonl")
    assert result.items == {"x": 3000}
    assert "t.csv, line 1002: it has 1 cells, and the first row has 2" in result.err
    assert "t.csv, line 2004: w is 'heavy', which is not a number" in result.err
    assert "read 3,005 rows from 1 file; 0 values missing; 5 bad rows set aside" in result.err
    kept = map(json.loads, Path("bad.jsonl").read_text().splitlines())
    assert {row["line"]: row["text"] for row in kept} == {
        1002: "x",
        2003: "x,1,1",
        2004: "x,heavy",
        2005: "x,-1",
        2006: '"x"y,1',
    }


def test_a_quote_that_is_never_closed_takes_only_its_own_line(cli, write):
    result = cli(f"""top {write("t.csv", f'id,w{chr(10)}{GOOD}"x,1{chr(10)}{GOOD}')} --field id""")
    assert result.items == {"x": 2000}
    assert "line 1002" in result.err


@pytest.mark.parametrize(
    ("good", "flags", "cause"),
    [
        ('{"ip": "x"}', "--field ip", "it is not JSON"),
        ('x - - [17/May/2015:10:05:03 +0000] "GET /" 200 5', "--field ip", "it is not a line"),
    ],
)
def test_bad_lines_of_other_formats(cli, write, good, flags, cause):
    result = cli(f"top {write('t', chr(10).join([good] * 200 + ['{junk'] + [good]))} {flags}")
    assert result.items == {"x": 201}
    assert f"t, line 201: {cause}" in result.err


def test_over_one_percent_or_strict_fails_and_writes_nothing(cli, write):
    write("t.csv", "id,w\n" + "x,1\n" * 99 + "x\n")
    assert cli("top t.csv --field id").items == {"x": 99}
    outputs = "--save s --store s.db --output o.csv --plot p.png"
    assert "--strict allows none" in cli(f"top t.csv --field id --strict {outputs}", 1).err
    write("t.csv", "id,w\n" + "x,1\n" * 98 + "x\n")
    assert "over 1% fails the run" in cli(f"top t.csv --field id {outputs} --bad-rows b", 1).err
    assert sorted(path.name for path in Path().iterdir()) == ["b", "t.csv"]


@pytest.mark.parametrize("flag", ["--save", "--store", "--output", "--bad-rows"])
def test_an_input_is_never_overwritten(cli, write, flag):
    write("in/t.csv", "id\nx\n")
    Path("link.csv").symlink_to("in/t.csv")
    for output in ("in/../in/t.csv", "link.csv"):
        assert "would be overwritten" in cli(f"distinct in --field id {flag} {output}", 2).err
    assert Path("in/t.csv").read_text() == "id\nx\n"


@pytest.mark.parametrize("command", ["merge s", "query s", "convert s --to datasketches"])
def test_a_saved_sketch_is_never_overwritten_by_its_own_result(cli, write, command):
    cli(f"distinct {write('t.txt', 'a')} --save s")
    assert "would be overwritten" in cli(f"{command} --save s", 2).err


@pytest.mark.parametrize("flag", ["--save old", "--output old.csv", "--store old"])
@pytest.mark.sampled
def test_a_full_disk_leaves_the_old_file(cli, write, tmp_path, flag):
    write("t.txt", "\n".join(map(str, range(60_000))))
    job = f"distinct --sketch kmv --error 0.01 {flag}"
    cli(f"{job} {write('small.txt', 'a')}")
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}

    def limit_file_size():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    command = [*PROGRAM, *job.split(), "t.txt"]
    done = subprocess.run(command, capture_output=True, text=True, preexec_fn=limit_file_size)
    assert done.returncode == 1
    assert "Traceback" not in done.stderr
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_stop_leaves_nothing_behind(write, tmp_path, number):
    write("t.txt", "a b c d e f g h\n" * 3_000_000)
    (tmp_path / "temp").mkdir()
    command = [*PROGRAM, "top", "t.txt", "--pattern", r"(\w)", "--output", "o.csv", "--save", "s"]
    environment = os.environ | {"TMPDIR": str(tmp_path / "temp")}
    process = subprocess.Popen(
        command,
        cwd=tmp_path,
        env=environment,
        stderr=subprocess.PIPE,
        # A shell's background job, which this may be, hands SIGINT down as ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while not list(tmp_path.glob("_beamsketch-*/sink/*")) and process.poll() is None:
        time.sleep(0.01)
    process.send_signal(number)
    assert b"Traceback" not in process.communicate()[1]
    assert process.returncode == 128 + number
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["t.txt", "temp"]


def test_limits(cli, write):
    write("long.txt", "x" * 2**26)
    assert "a line of over 32 MiB, which is the limit" in cli("top long.txt", 1).err
    write("deep.jsonl", '{"a": 1}\n' * 200 + '{"a": ' + "[" * 10**5 + "]" * 10**5 + "}\n")
    assert "line 201: it is nested too deeply" in cli("top deep.jsonl --field a").err
    assert "the limit is 10,000" in cli("top long.txt --window 365d --every 1s", 2).err
    assert "GiB of memory" in cli("bloom long.txt --capacity 1e12 --save s", 2).err
