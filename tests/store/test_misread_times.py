"""A store whose times an older release read wrongly gets a note, and no other store does."""

import datetime as dt
import json
import zlib
from pathlib import Path

import fastavro
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from beamsketch.store.sqlite.history import LoadedFile

NOTE = "release 0.2 or earlier"
DAYS = "--field ip --window day --timezone America/New_York"


def write_parquet(name="a.parquet", is_int96=True):
    table = pa.table({"ip": [name], "time": [dt.datetime(2024, 3, 1, 2)]})
    pq.write_table(table, name, use_deprecated_int96_timestamps=is_int96)
    return name


def write_avro(logical_type="local-timestamp-nanos"):
    types = {"ip": "string", "time": {"type": "long", "logicalType": logical_type}}
    fields = [{"name": name, "type": kind} for name, kind in types.items()]
    schema = {"type": "record", "name": "Row", "fields": fields}
    with Path("a.avro").open("wb") as stream:
        fastavro.writer(stream, schema, [{"ip": "a", "time": 1_709_258_400 * 10**9}])
    return "a.avro"


def write_network_log():
    Path("a.log").write_text(
        "tls 2.0 2024-03-01T02:00:00 net/lb/c6e7 g3d4 192.0.2.1:51341 10.0.0.1:443 5 2 98 246 -\n"
    )
    return "a.log"


@pytest.fixture
def load_as_old(cli, monkeypatch):
    """Fills s.db with records of files that lack the mark which later releases write."""
    to_bytes = LoadedFile.to_bytes

    def old_bytes(file):
        about = json.loads(zlib.decompress(to_bytes(file)))
        del about["has_old_times"]
        return zlib.compress(json.dumps(about).encode())

    def load(arguments):
        with monkeypatch.context() as patch:
            patch.setattr(LoadedFile, "to_bytes", old_bytes)
            cli(f"distinct {arguments} --store s.db")

    return load


@pytest.mark.parametrize("write_file", [write_parquet, write_avro, write_network_log])
def test_loads_and_queries_give_the_note(cli, load_as_old, write_file):
    path = write_file()
    load_as_old(f"{path} {DAYS}")
    assert NOTE in cli(f"distinct {path} {DAYS} --store s.db").err
    assert NOTE in cli("query s.db").err


@pytest.mark.parametrize(
    ("write_file", "flags"),
    [
        (lambda: write_parquet(is_int96=False), DAYS),
        (lambda: write_avro("timestamp-nanos"), DAYS),
        (write_parquet, "--field ip --window day"),
    ],
)
def test_times_that_were_read_rightly_get_none(cli, load_as_old, write_file, flags):
    path = write_file()
    load_as_old(f"{path} {flags}")
    assert NOTE not in cli(f"distinct {path} {flags} --store s.db").err + cli("query s.db").err


def test_a_new_store_gets_none(cli):
    cli(f"distinct {write_parquet()} {DAYS} --store s.db")
    assert NOTE not in cli("query s.db").err


def test_times_as_items_get_the_note_even_in_utc(cli, load_as_old):
    load_as_old(f"{write_parquet()} --field time")
    assert NOTE in cli(f"distinct {write_parquet('b.parquet')} --field time --store s.db").err


def test_the_stored_files_may_be_gone(cli, load_as_old):
    load_as_old(f"{write_parquet()} {DAYS}")
    Path("a.parquet").unlink()
    assert "If their times are Parquet's INT96" in cli("query s.db").err
    assert (
        "which read Parquet's INT96"
        in cli(f"distinct {write_parquet('b')} {DAYS} --store s.db").err
    )
