"""Large inputs take faster decoders, which must give just what the usual ones do."""

import json
from collections import Counter
from pathlib import Path

import fastavro
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from beamsketch.readers.formats import avro, json_documents, parquet, polars_decoders

DRAW = np.random.default_rng(1)
ROWS = [
    {
        "user": None if n % 50 == 0 else "é" * int(DRAW.integers(12)) + str(DRAW.integers(900)),
        "key": f"k{n % 3}",
        "n": int(DRAW.integers(-2, 9)),
        "ms": n / 4,
    }
    for n in range(3000)
]
JOBS = [
    "distinct {} --field user",
    "distinct {} --field user --by key --where 'n > 0' --sketch kmv",
    "top {} --field key --by user --weight ms -k 1",
    "frequency {} --field user --item 7 --weight n",
    "top {} --field user --weight n --where \"user LIKE 'éé1%' AND n >= 0\"",
    "inspect {}",
]


@pytest.fixture
def by_polars(monkeypatch):
    """Call it to treat every input as large. It returns a list of what Polars gives."""

    def start():
        tables, as_arrow = [], polars_decoders._as_arrow
        for module in (parquet, avro):
            monkeypatch.setattr(module, "_LEAST_FOR_POLARS", 0)
        monkeypatch.setattr(parquet, "_RUN_ROWS", 900)
        monkeypatch.setattr(parquet, "BATCH_ROWS", 150)
        monkeypatch.setattr(
            polars_decoders, "_as_arrow", lambda read: tables.append(as_arrow(read)) or tables[-1]
        )
        return tables

    return start


def write_parquet(**options):
    pq.write_table(pa.Table.from_pylist(ROWS), "a.parquet", row_group_size=400, **options)
    return "a.parquet"


def write_avro(codec="snappy"):
    types = {"user": ["string", "null"], "key": "string", "n": ["null", "int"], "ms": "double"}
    fields = [{"name": name, "type": kind} for name, kind in types.items()]
    with Path("a.avro").open("wb") as stream:
        schema = {"type": "record", "name": "r", "fields": fields}
        fastavro.writer(stream, schema, ROWS, codec, sync_interval=2000)
    return "a.avro"


@pytest.mark.parametrize("write_file", [write_parquet, write_avro])
@pytest.mark.slow
def test_the_same_answers(cli, by_polars, small_splits, write_file):
    path = write_file()
    usual = [cli(job.format(path)) for job in JOBS]
    tables = by_polars()
    assert [cli(job.format(path)) for job in JOBS] == usual
    assert usual[0].count == len({row["user"] for row in ROWS} - {None})
    assert tables
    assert None not in tables


def test_a_codec_that_polars_lacks_is_left_to_the_usual_reader(cli, by_polars):
    by_polars()
    assert cli(f"top {write_avro('xz')} --field key").items == Counter(row["key"] for row in ROWS)


@pytest.mark.parametrize(
    "write_file", [lambda: write_parquet(write_page_checksum=True, compression="none"), write_avro]
)
def test_checksums_are_still_verified(cli, by_polars, write_file):
    path = Path(write_file())
    data = bytearray(path.read_bytes())
    at = data.index("éé".encode(), 600) + 4
    at += next(
        step for step in range(99) if chr(data[at + step]).isdigit() and data[at + step] < 128
    )
    data[at] ^= 1
    path.write_bytes(data)
    by_polars()
    assert "damaged" in cli(f"distinct {path} --field user", status=1).err


@pytest.mark.parametrize("indent", [None, 2])
def test_a_json_array_in_runs(cli, write, monkeypatch, indent):
    """Some elements hold what looks like the start of the next, and some have odd values."""
    records = [
        {**row, "tags": [{"user": "x"}, {"user": '}, {"user"'}][: n % 40 // 38 * 2]}
        for n, row in enumerate(ROWS)
    ]
    records[1000]["user"], records[2000]["n"], records[2500] = 7, "junk", None
    write("a.json", json.dumps(records, indent=indent) + json.dumps(records[:500]))
    job = "frequency a.json --field user --item 7 é8 --weight n --bad-rows bad --save s"
    with monkeypatch.context() as without:
        without.setattr(json_documents, "columns_of_elements", lambda *_: None)
        usual = cli(job), Path("bad").read_text(), Path("s").read_bytes()
    runs, parse = [], json_documents.columns_of_elements
    monkeypatch.setattr(
        json_documents, "columns_of_elements", lambda *given: runs.append(parse(*given)) or runs[-1]
    )
    monkeypatch.setattr(json_documents, "_READ_CHARACTERS", 3000)
    monkeypatch.setattr(json_documents, "_BULK_CHARACTERS", 3000)
    assert (cli(job), Path("bad").read_text(), Path("s").read_bytes()) == usual
    assert sum(len(run["user"]) for run in runs if run) > 2500
    assert None in runs


def test_a_bad_row_in_a_run_has_its_line(cli, write):
    lines = [json.dumps({"x": "a", "w": "junk" if n == 300 else "1"}) for n in range(999)]
    write("a.json", "[\n" + ",\n".join(lines) + "\n]")
    result = cli("top a.json --field x --weight w")
    assert result.items == {"a": 998}
    assert "a.json, line 302: w is 'junk'" in result.err
