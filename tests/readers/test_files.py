"""Finding, unpacking and splitting inputs."""

import bz2
import gzip
import io
import json
import lzma
import shlex
import subprocess
import sys
import tarfile
import zipfile
from collections import Counter
from itertools import product
from pathlib import Path

import duck
import fastavro
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import feather, orc

from beamsketch.pipelines.cli.main import main
from beamsketch.rows import patterns

ROWS = [{"id": f"u{at * at % 97}", "n": at} for at in range(1000)]
IDS = Counter(row["id"] for row in ROWS)


def as_parquet(rows):
    stream = io.BytesIO()
    pq.write_table(pa.Table.from_pylist(rows), stream, row_group_size=100)
    return stream.getvalue()


def as_avro(rows):
    fields = [{"name": "id", "type": "string"}, {"name": "n", "type": "long"}]
    stream = io.BytesIO()
    schema = {"type": "record", "name": "r", "fields": fields}
    fastavro.writer(stream, schema, rows, "deflate", 300, sync_marker=b"0123456789abcdef")
    return stream.getvalue()


def lines(form):
    return "".join(form(row) + "\n" for row in ROWS).encode()


def zipped(*members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members:
            archive.writestr(name, content)
    return stream.getvalue()


def tarred(*members):
    stream = io.BytesIO()
    with tarfile.open(fileobj=stream, mode="w") as archive:
        for name, content in members:
            about = tarfile.TarInfo(name)
            if isinstance(content, str):
                about.type, about.linkname, content = tarfile.LNKTYPE, content, b""
            about.size = len(content)
            archive.addfile(about, io.BytesIO(content))
    return stream.getvalue()


def written(write, **options):
    stream = io.BytesIO()
    write(pa.Table.from_pylist(ROWS), stream, **options)
    return stream.getvalue()


def write_arrow_stream(table, stream):
    with pa.ipc.new_stream(stream, table.schema) as writer:
        writer.write_table(table, 100)


LOG = '{id} - - [17/May/2015:10:05:03 +0000] "GET /{n} HTTP/1.1" 200 5 "-" "agent"'
FORMATS = {
    "csv": (b"id,n\n" + lines("{id},{n}".format_map), "--field id"),
    "jsonl": (lines(json.dumps), "--field id"),
    "json": (json.dumps(ROWS).encode(), "--field id"),
    "parquet": (as_parquet(ROWS), "--field id"),
    "avro": (as_avro(ROWS), "--field id"),
    "orc": (written(orc.write_table, stripe_size=1024, batch_size=100), "--field id"),
    "arrow": (written(feather.write_feather, chunksize=100), "--field id"),
    "arrow stream": (written(write_arrow_stream), "--field id"),
    "log": (lines(LOG.format_map), "--field ip"),
    "text": (lines("{id}".format_map), ""),
}
PACKINGS = {
    "plain": lambda data: data,
    "gzip": gzip.compress,
    "gzip of two members": lambda data: gzip.compress(data[:999]) + gzip.compress(data[999:]),
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda data: pa.compress(data, "zstd", asbytes=True),
    "lz4": lambda data: pa.compress(data, "lz4", asbytes=True),
    "tar": lambda data: tarred(("./._inner", b"\0\5"), ("./inner", data)),
    "tar of gzip in gzip": lambda data: gzip.compress(tarred(("a.gz", gzip.compress(data)))),
    "zip": lambda data: zipped(("inner", data), ("__MACOSX/._inner", b"\0\5")),
}


@pytest.mark.parametrize(
    ("kind", "packing"),
    sorted(
        {*product(FORMATS, ["plain", "gzip", "tar", "zip"]), *product(["csv", "parquet"], PACKINGS)}
    ),
)
@pytest.mark.sampled
def test_content_decides_and_not_the_name(cli, write, small_splits, kind, packing):
    content, flags = FORMATS[kind]
    write("data.gz", PACKINGS[packing](content))
    assert cli(f"top data.gz {flags} -k 99 --strict").items == IDS


@pytest.mark.parametrize("packing", list(PACKINGS)[1:])
@pytest.mark.sampled
def test_a_truncated_archive_fails_the_run(cli, write, packing):
    content = b"id\n" + b"".join(b"%d\n" % (at * 7919) for at in range(200_000))
    packed = PACKINGS[packing](content)
    write("cut", packed[: len(packed) * 9 // 10])
    assert "cannot read cut" in cli("distinct cut --field id --save s", 1).err


@pytest.mark.parametrize("kind", ["parquet", "avro", "orc", "arrow", "arrow stream"])
def test_a_truncated_shard_fails_the_run(cli, write, kind):
    write("in/good", FORMATS[kind][0])
    write("in/cut", FORMATS[kind][0][:-20])
    assert "cannot read in/cut" in cli("distinct in --field id", 1).err


def test_a_folder_of_unlike_shards(cli, write):
    write("in/a.csv", "id,n\nx,1\n")
    write("in/b.csv", "n;other;ID\n1;2;x\n")
    write("in/deep/c.parquet", as_parquet([{"n": 1.5, "id": "y"}]))
    write("in/d.jsonl", [{"id": "y"}])
    write("in/empty.csv", "")
    write("in/header.csv", "id,n\n")
    for litter in ("_SUCCESS", ".hidden", ".a.csv.crc", "_temporary/part", "~$a.csv"):
        write(f"in/{litter}", "id\nlitter\n")
    assert cli("top in --field id").items == {"x": 2, "y": 2}
    assert cli("top 'in/*.csv' in/a.csv --field id").items == {"x": 2}
    assert cli("top 'in/**/*.parquet' --field id").items == {"y": 1}


def test_shards_whose_column_differs_in_type(cli, write):
    write("in/a", as_parquet([{"id": 7, "k": 1}]))
    write("in/b", as_parquet([{"id": 7.0, "k": 1.0}]))
    assert cli("top in --field id --by k").by("key", "item") == {(1, 7): 2}
    write("in/c.csv", "id,k\n7,1\n")
    assert "--type" in cli("distinct in --field id").err
    assert cli("top in --field id --type int --by k --output o.jsonl").items == {7: 3}
    assert json.loads(Path("o.jsonl").read_text())["estimate"] == 3


def test_a_shard_without_the_field_is_named(cli, write):
    write("in/a.csv", "id,n\nx,1\n")
    write("in/b.csv", "uid,n\nx,1\n")
    assert "in/b.csv has no field 'id'" in cli("top in --field id", 2).err


@pytest.mark.parametrize("content", ["", "id,n\n"])
def test_nothing_to_count(cli, write, content):
    assert cli(f"distinct {write('t.csv', content)} --field id").count == 0
    assert cli("top t.csv --field id").answers == []


def test_standard_input(cli, monkeypatch):
    piped = io.TextIOWrapper(io.BytesIO(gzip.compress(FORMATS["csv"][0])))
    monkeypatch.setattr(sys, "stdin", piped)
    assert cli("top - --field id -k 99").items == IDS


def test_a_spreadsheet_is_to_be_exported(cli, write):
    write("t.xlsx", zipped(("xl/workbook.xml", "<workbook/>")))
    assert "export the sheet as CSV" in cli("top t.xlsx --field id", 1).err


def test_each_field_of_an_access_log(cli, write):
    write(
        "access.log",
        '::1 - bo [17/May/2015:10:05:03 +0200] "GET /a?b=\\"c HTTP/2.0" 200 5 "http://r/" "A B"\n'
        '::1 - - [17/May/2015:10:05:03 +0200] "\\x16\\x03" 400 -\n',
    )
    expected = {"ip": {"::1": 2}, "method": {"GET": 1}, "path": {'/a?b=\\"c': 1}}
    expected |= {"status": {"200": 1, "400": 1}, "bytes": {"5": 1}, "referrer": {"http://r/": 1}}
    expected |= {"agent": {"A B": 1}, "time": {"17/May/2015:10:05:03 +0200": 2}}
    for field, items in expected.items():
        assert cli(f"top access.log --field {field} --strict").items == items


def test_urls_go_through_beams_file_systems(cli, write, tmp_path, small_splits):
    import mounted

    write("in/a.csv", FORMATS["csv"][0])
    write("in/b.parquet", FORMATS["parquet"][0])
    write("in/_SUCCESS", "")
    root = mounted.url(tmp_path)
    doubled = {item: 2 * count for item, count in IDS.items()}
    job = f"top {root}/in --field id -k 99 --save {root}/s --output {root}/o.parquet"
    assert cli(f"{job} -- --temp_location {root}/temp").items == doubled
    assert cli(f"query {root}/s -k 99").items == cli("query o.parquet -k 99").items == doubled
    assert "Beam has no file system for nowhere://a" in cli("top nowhere://a", 2).err


@pytest.mark.parametrize("pattern", ["out/**/*.txt", "out/*/*.txt"])
def test_a_glob_leaves_out_a_folder_of_unfinished_work(cli, write, pattern):
    write("out/day/a.txt", "done\n")
    write("out/_temporary/a.txt", "unfinished\n")
    assert cli(f"top {pattern}").items == {"done": 1}
    assert cli("top out/_temp*/*.txt").items == {"unfinished": 1}


def test_every_file_in_a_tar_archive_counts(cli, write):
    members = ("day=1/a.csv", b"x\na\n"), ("day=2/b.csv", b"x\nb\n"), ("day=3/c.csv", "day=1/a.csv")
    write("logs.tar.gz", gzip.compress(tarred(*members)))
    found = cli("top logs.tar.gz --field x --by day").by("key", "item")
    assert found == {("1", "a"): 1, ("2", "b"): 1, ("3", "a"): 1}
    write("cut.tar", tarred(*members)[:1024])
    assert "cut short" in cli("top cut.tar --field x", 1).err


@pytest.mark.parametrize(
    ("start", "kind"),
    [(b"SQLite format 3\0", "SQLite database"), (b"%PDF-1.7\n", "PDF"), (b"\x89HDF\r\n", "HDF5")],
)
def test_another_kind_of_file_is_named(cli, write, start, kind):
    assert kind in cli(f"distinct {write('a', start + bytes(200))} --field x", 1).err


def test_text_that_starts_as_orc_does(cli, write):
    assert cli(f"distinct {write('a', 'ORCID,name' + chr(10) + '1,a')} --field name").count == 1


@pytest.mark.parametrize("frequency", ["D", "W", "M", "Q", "Y", "h", "min"])
@pytest.mark.sampled
def test_a_pandas_period_is_read_as_its_start(cli, frequency):
    import pandas as pd

    periods = pd.period_range("2024-03-01", periods=3, freq=frequency)
    pd.DataFrame({"time": periods, "x": "a"}).to_parquet("a.parquet")
    command = "-m beamsketch.pipelines top a.parquet --field x --window 1m --json"
    expected = [f"{start.isoformat()}Z" for start in periods.start_time]
    assert list(cli("top a.parquet --field x --window 1m").by("window_start")) == expected
    if frequency == "D":  # The program itself does not load pandas.
        printed = subprocess.check_output([sys.executable, *command.split()], text=True)
        assert [json.loads(line)["window_start"] for line in printed.splitlines()] == expected


def test_a_type_that_is_not_understood_is_refused(cli):
    field = pa.field("x", pa.int64(), metadata={"ARROW:extension:name": "some.money"})
    pq.write_table(pa.table([[1], [2]], schema=pa.schema([field, ("y", pa.int64())])), "a.parquet")
    assert "some.money" in cli("top a.parquet --field x", 2).err
    assert list(cli("inspect a.parquet").by("field")) == ["y"]
    duck.connect().sql("COPY (SELECT INTERVAL 3 DAY AS x) TO 'b.parquet'")
    assert "interval" in cli("top b.parquet --field x", 2).err


@pytest.mark.parametrize("start", [b"BSKT\x01", b'{"sketch": "', b"a,b\n"])
def test_a_small_file_that_swells_is_refused_by_query(cli, start):
    with pa.output_stream("bomb", "zstd") as stream:
        stream.write(start)
        for _ in range(20):
            stream.write(b"A" * 2**24)
    assert "swells to over 128 MiB" in cli("query bomb", 1).err


@pytest.mark.parametrize(
    "flags",
    [
        "--pattern '(a+)+$'",
        "--pattern '(a|aa)+$'",
        "--line-pattern '(?P<x>(?=a)(a|aa)+)$' --field x",
    ],
)
def test_an_endless_pattern_ends(write, tmp_path, monkeypatch, capsys, flags):
    monkeypatch.setattr(patterns, "_MOST_SECONDS", 0.2)
    write("a.txt", "a" * 60 + "!\n")
    status = main(["distinct", str(tmp_path / "a.txt"), "--json", *shlex.split(flags)])
    out, err = capsys.readouterr()
    assert json.loads(out)["estimate"] == 0 if status == 0 else "took over" in err
