"""A store's levels, its damage, its readers, and the commands that look after it."""

import datetime as dt
import json
import os
import random
import shutil
import subprocess
import sys
import tempfile
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from beamsketch import sketches as sk
from beamsketch.pipelines import UsageError, open_store
from beamsketch.pipelines.cli.main import main
from beamsketch.store.sqlite import blobs, chunks

HOUR, DAY = 3600, 86_400
PROGRAM = [sys.executable, "-m", "beamsketch.pipelines"]


def iso(seconds):
    return dt.datetime.fromtimestamp(seconds, dt.UTC).strftime("%FT%TZ")


def visits(name, seed, size=6000, days=2500):
    draw = np.random.default_rng(seed)
    columns = {
        "time": (1_600_000_000 + draw.integers(days * DAY, size=size)).tolist(),
        "shop": draw.integers(12, size=size).tolist(),
        "user": [f"u{number}" for number in draw.integers(3000, size=size)],
    }
    pq.write_table(pa.table(columns), name)
    return list(zip(*columns.values(), strict=True))


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(chunks, "_CHUNK_BYTES", 2000)


def assert_ranges_are_right(cli, rows, counts_rows):
    draw = random.Random(1)
    for _ in range(12):
        start, end = sorted(draw.randrange(-200, 62_000) * HOUR + 1_600_002_000 for _ in "ab")
        size, shops = draw.choice([None, DAY, 64 * DAY, 1000 * HOUR]), draw.choice([(), (3, 7)])
        groups = defaultdict(list)
        for time, shop, user in rows:
            if start <= time < end and shop in (shops or [shop]):
                groups[time // size if size else 0, shop].append((time, user))
        flags = [f"--from {iso(start)} --to {iso(end)}", *(f"--key {shop}" for shop in shops)]
        answers = cli(f"query s.db {' '.join(flags)} {f'--window {size}s' if size else ''}").answers
        expected = {}
        for (number, shop), own in groups.items():
            first = max(number * size, start) if size else min(own)[0] // HOUR * HOUR
            expected[iso(first), shop] = len(own) if counts_rows else len({u for _, u in own})
        assert {(a["window_start"], a["key"]): a["estimate"] for a in answers} == expected


@pytest.mark.parametrize("command", ["distinct --sketch kmv", "moment -p 1"])
@pytest.mark.slow
def test_any_range_after_loads_a_replace_and_a_prune(cli, small_chunks, command):
    job, counts_rows = f"{command} --field user --by shop --window 1h --store s.db", "-p" in command
    rows = visits("a.parquet", 1, 1500) + visits("b.parquet", 2, 1500)
    cli(f"{job} a.parquet"), cli(f"{job} b.parquet")
    assert_ranges_are_right(cli, rows, counts_rows)
    fixed = visits("c.parquet", 3, 2000, days=100)
    cli(f"{job} c.parquet --replace")
    replaced = {time // HOUR for time, _, _ in fixed}
    rows = [row for row in rows if row[0] // HOUR not in replaced] + fixed
    assert_ranges_are_right(cli, rows, counts_rows)
    edge, size = 1_600_002_000 + 20_011 * HOUR, Path("s.db").stat().st_size
    assert "is kept from" in cli(f"prune s.db --before {iso(edge + 60)}").err
    assert Path("s.db").stat().st_size < 0.8 * size
    assert "in the store already" in cli(f"{job} c.parquet").err
    assert_ranges_are_right(cli, [row for row in rows if row[0] >= edge], counts_rows)


def test_a_long_range_and_one_key_read_little(cli, small_chunks, monkeypatch):
    visits("t.parquet", 1, 40_000, days=400)
    cli("distinct t.parquet --field user --by user --window 1h --error 0.2 --store s.db")
    get, sizes = blobs.Blobs.get, []
    monkeypatch.setattr(blobs.Blobs, "get", lambda *given: sizes.append(len(d := get(*given))) or d)

    def bytes_read(flags):
        sizes.clear()
        cli(f"query s.db {flags}")
        return sum(size for size in sizes if size < 50_000)  # The index is left out.

    assert bytes_read("") < bytes_read("--window 1h") / 10
    assert bytes_read("--key u7") < bytes_read("") / 20


def test_a_total_that_overflows_does_not_stop_its_windows_being_stored(cli, write):
    write("t.jsonl", [{"time": hour * HOUR, "x": "x", "w": 2**62} for hour in range(3)])
    cli("top t.jsonl --field x --weight w --window 1h --store s.db")
    assert [answer["estimate"] for answer in cli("query s.db --window 1h").answers] == [2**62] * 3
    assert "would pass" in cli("query s.db", 1).err


@pytest.mark.slow
def test_a_flipped_bit_gives_the_same_answer_or_names_the_file(cli, capsys):
    visits("t.parquet", 1, 4000, days=3)
    cli("top t.parquet --field user --by shop --window 1h --store s.db")
    lines = [f"query s.db --json -k 2 {flags}".split() for flags in ("", "--window 12h --key 3")]
    good = Path("s.db").read_bytes()
    expected = [(main(line), capsys.readouterr().out) for line in lines]
    draw, outcomes = random.Random(1), Counter()
    used = np.flatnonzero(np.frombuffer(good, np.uint8))  # Most of a small store is empty room.
    tops = [page + at for page in range(0, len(good), 2**14) for at in range(24)]
    for trial in range(600):
        damaged, line = bytearray(good), trial % 2
        damaged[draw.choice([used, used[:1500], tops][trial % 3])] ^= 1 << draw.randrange(8)
        Path("s.db").write_bytes(damaged)
        status, printed = main(lines[line]), capsys.readouterr()
        outcomes[status] += 1
        if status:
            assert status == 1 and not printed.out and "s.db" in printed.err.splitlines()[-1]
        else:
            assert (status, printed.out) == expected[line]
    assert outcomes[0] > 50 and outcomes[1] > 50


# Runs a line again and again as another user. The first run, as root, imports all that it needs.
AS_USER = """
import contextlib, io, os, sys
from beamsketch.pipelines.cli.main import main
user, warm_up, *lines = sys.argv[1:]
with contextlib.redirect_stdout(io.StringIO()):
    main(warm_up.split())
os.setgid(int(user)), os.setuid(int(user))
print("ready", flush=True), sys.stdin.readline()
sys.exit(max(main(line.split()) for line in lines))
"""


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can act as two users")
@pytest.mark.parametrize("mode", [0o1777, 0o755], ids=["shared folder", "closed folder"])
@pytest.mark.slow
def test_another_user_reads_while_the_owner_loads(mode):
    with tempfile.TemporaryDirectory() as folder:
        os.chown(folder, 4001, 4001), Path(folder).chmod(mode)
        for number in range(13):
            Path(folder, f"{number}.csv").write_text(f"x,id\nx,{number}\n")

        def start(user, warm_up, lines):
            command = [sys.executable, "-c", AS_USER, user, warm_up, *lines]
            pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
            process = subprocess.Popen(command, cwd=folder, text=True, **pipes)
            assert process.stdout.readline() == "ready\n"
            return process

        loads = [f"top {number}.csv --field x --store s.db" for number in range(13)]
        warm_up = "top 0.csv 1.csv --field x --store warm.db"
        first = start("4001", warm_up, loads[:1])
        assert (first.communicate("\n"), first.returncode)[1] == 0
        owner = start("4001", warm_up, loads[1:])
        reader = start("4002", "query s.db --json", ["query s.db --json"] * 150)
        owner.stdin.write("\n"), owner.stdin.flush()
        printed, said = reader.communicate("\n")
        assert reader.returncode == 0, said
        assert (owner.communicate(), owner.returncode)[1] == 0
        totals = [json.loads(line)["estimate"] for line in printed.splitlines()]
        assert totals == sorted(totals) and len(totals) == 150
        assert {path.stat().st_uid for path in Path(folder).glob("s.db*")} == {4001}
        assert open_store(f"{folder}/s.db").query()["estimate"].to_pylist() == [13]


@pytest.mark.parametrize("full", ["stdout", "stderr"])
def test_the_status_says_whether_the_store_changed(cli, write, full):
    line = f"top {write('t.txt', 'a')} --store s.db".split()
    with Path("/dev/full").open("w") as device:
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, full: device}
        done = subprocess.run([*PROGRAM, *line], text=True, **streams)
    assert done.returncode == 0
    assert full == "stderr" or "could not be printed" in done.stderr
    assert cli("query s.db").items == {"a": 1}


@pytest.mark.parametrize("saved", ["s.db", "o.jsonl", "o.csv", "o.parquet"])
@pytest.mark.sampled
def test_a_key_is_found_however_it_is_spelled(cli, saved):
    columns = {"c": ["NO", None], "e": ["buy", "buy"], "f": pa.array([1.1, 2], pa.float32())}
    pq.write_table(pa.table(columns), "t.parquet")
    cases = {
        "--by c --by e": ['["NO","buy"]', '[ "NO", "buy" ]', '[null,"buy"]'],
        "--by f": ["1.1", "1.100000023841858", "2.0", "2"],
        "--by c": ["(missing)", "null", "NO"],
        "--by e --by f": ['["buy",1.1]', '["buy","2"]'],
    }
    for by, keys in cases.items():
        Path(saved).unlink(missing_ok=True)
        cli(f"top t.parquet --field e {by} --{'store' if 'db' in saved else 'output'} {saved}")
        assert [cli(f"query {saved} --key '{key}'").count for key in keys] == [1] * len(keys)


def test_a_key_that_is_spelled_just_so_hides_those_that_are_like_it(cli, write):
    write("t.csv", "k,x\n1.0,a\n1,a\n(missing),a\n,a\n")
    cli("top t.csv --field x --by k --store s.db")
    for key in ("1.0", "1", "(missing)"):
        assert cli(f"query s.db --key '{key}'").by("key") == {key: 1}


@pytest.fixture
def shops(cli, write):
    rows = [(5, "a", "ann"), (DAY, "a", "bo"), (DAY, "b", "bo"), (9 * DAY, "a", "bo")]
    write("t.csv", "time,shop,user\n" + "".join(f"{t + 10**6},{s},{u}\n" for t, s, u in rows))
    return "distinct t.csv --field user --by shop --window 1d"


@pytest.mark.parametrize("saved", ["--store s.db", "--output o.csv", "--output o.parquet"])
def test_inspect(cli, shops, saved):
    cli(f"{shops} {saved}")
    path = saved.split()[1]
    (about,) = cli(f"inspect {path}").answers
    assert about == open_store(path).inspect()
    assert about["kind"] == saved[2:].split()[0] and about["bytes"] == Path(path).stat().st_size
    assert (about["window"], about["time_field"]) == ("1d", "time")
    assert (about["window_start"], about["window_end"]) == (iso(11 * DAY), iso(21 * DAY))
    assert [Path(file).name for file in about["files"]] == ["t.csv"]
    (sketch,) = about["sketches"]
    assert (sketch["field"], sketch["by"], sketch["keys"]) == (["user"], ["shop"], 2)
    assert "  by: shop\n" in cli(f"inspect {path}", as_json=False).out


def test_inspect_a_sketch(cli, write):
    cli(f"distinct {write('t.txt', 'a')} --sketch kmv --save s")
    (about,) = cli("inspect s").answers
    assert about["kind"] == "sketch"
    assert about["sketches"][0]["sketch"] == "KMinValues(k=4096, seed=9001)"


@pytest.mark.parametrize("name", ["o.jsonl", "o.csv", "o.parquet"])
def test_a_query_writes_an_output(cli, shops, name):
    cli(f"{shops} --store s.db")
    answers = cli(f"query s.db --window 7d --output {name}").answers
    assert cli(f"query {name} --window 7d").answers == answers and len(answers) == 3
    assert "would be overwritten" in cli(f"query {name} --output {name}", 2).err


def test_open_store(cli, shops):
    cli(f"{shops} --store s.db")
    store, start = open_store(Path("s.db")), dt.datetime(1970, 1, 13, tzinfo=dt.UTC)
    assert store.query().select(["shop", "estimate"]).to_pydict() == {
        "shop": ["a", "b"],
        "estimate": [2, 1],
    }
    assert store.query(window="1d", key="a", start=start, end="1970-01-20").to_pylist() == [
        {
            "window_start": start,
            "window_end": start + dt.timedelta(1),
            "shop": "a",
            **dict.fromkeys(("estimate", "lower", "upper"), 1),
        }
    ]
    assert len(store.query(start=dt.date(1980, 1, 1))) == 0
    expected = sk.HyperLogLog()
    expected.add_many(["ann", "bo"])
    assert store.sketches()["a"] == expected
    assert store.sketches(window="1d")[start, start + dt.timedelta(1), "b"].estimate().value == 1
    with pytest.raises(UsageError, match="Did you mean 'confidence'"):
        store.query(confidnce=0.9)
    with pytest.raises(UsageError, match="does not exist"):
        open_store("other.db")


def test_a_store_may_be_read_compressed(cli, shops):
    cli(f"{shops} --store s.db")
    shutil.make_archive("packed", "zip", ".", "s.db")
    assert cli("query packed.zip").answers == cli("query s.db").answers


def test_what_cannot_be_pruned(cli, write):
    cli(f"top {write('t.txt', 'a')} --store s.db")
    assert "no windows" in cli("prune s.db --before 2020", 2).err
    assert "not a store" in cli("prune nothing.db --before 2020", 2).err
    assert not Path("nothing.db").exists()
