"""Delta tables as `deltalake`, Spark and Databricks write them."""

import datetime as dt
import json
import shutil
import sys
from collections import Counter
from pathlib import Path

import deltalake
import pyarrow as pa
import pytest
from delta_logs import change_schema, commit, live_adds, mark_as_deleted

ROWS = pa.table(
    {"id": [1, 2, 3, 4], "country": ["NO", "NO", "a b/c=%", None], "year": [9, 10, 10, 10]}
)


def counts(root, field="id"):
    """Returns what `deltalake` itself reads."""
    rows = pa.RecordBatchReader.from_stream(deltalake.DeltaTable(root).scan()).read_all()
    return dict(Counter(value for value in rows[field].to_pylist() if value is not None))


@pytest.fixture
def delta(cli):
    deltalake.write_deltalake("t", ROWS, partition_by=["country"])
    deltalake.write_deltalake("t", ROWS, mode="append")
    table = deltalake.DeltaTable("t")
    table.delete("id = 1")
    table.optimize.compact()


def test_a_delta_table_gives_its_live_rows(cli, delta):
    assert (
        cli("top t --field id").items
        == cli("top 't/**/*.parquet' --field id").items
        == {2: 2, 3: 2, 4: 2}
    )
    assert cli("top t/country=NO --field id").items == {2: 2}
    assert cli("distinct t --field id --by country").by("key") == {"NO": 1, "a b/c=%": 1, None: 1}
    assert cli("top t --field country").items == {"NO": 2, "a b/c=%": 2}


def test_a_column_that_was_added_later(cli, delta):
    more = ROWS.append_column("plan", pa.array(["free"] * 4))
    deltalake.write_deltalake("t", more, mode="append", schema_mode="merge")
    assert cli("moment t --field id -p 1 --by plan").by("key") == {None: 6, "free": 4}
    assert "no field 'pln'" in cli("top t --field pln", 2).err


def test_a_nested_field_that_was_added_later(cli):
    deltalake.write_deltalake("t", pa.table({"s": [{"a": 1}], "l": [[{"a": 1}]]}))
    more = pa.table({"s": [{"a": 1, "b": "x"}], "l": [[{"a": 1, "b": "y"}]]})
    deltalake.write_deltalake("t", more, mode="append", schema_mode="merge")
    assert cli("moment t --field s.a -p 1 --by s.b").by("key") == {None: 1, "x": 1}
    assert cli("top t --field l.b").items == {"y": 1}


def test_a_date_that_was_widened_to_a_timestamp(cli):
    deltalake.write_deltalake("t", pa.table({"d": [dt.date(2024, 1, 2)]}))
    cli("top t --field d --store s.db")
    deltalake.write_deltalake("later", pa.table({"d": [dt.datetime(2024, 1, 2)]}))
    (add,) = live_adds("later")
    shutil.copy(f"later/{add['path']}", "t")
    change_schema("t", "d", "timestamp_ntz", ["typeWidening", "timestampNtz"])
    commit("t", [{"add": add}])
    assert list(cli("top t --field d").items.values()) == [2]
    assert "changed what its column 'd' holds" in cli("top t --field d --store s.db", 1).err


def test_a_variant_is_refused_and_the_rest_is_read(cli):
    value = {"metadata": b"\1\0\0", "value": b"\0"}
    deltalake.write_deltalake("t", pa.table({"id": [1], "v": [value]}))
    change_schema("t", "v", "variant", ["variantType"])
    assert cli("top t --field id").items == {1: 1}
    assert "variant" in cli("top t --field v", 2).err


@pytest.mark.parametrize("mode", ["name", "id"])
def test_column_mapping(cli, mode):
    rows = ROWS.append_column("s", pa.array([{"a": n % 2} for n in range(4)]))
    mapping = {"delta.columnMapping.mode": mode}
    deltalake.write_deltalake("t", rows, partition_by=["country"], configuration=mapping)
    change_schema("t", "year", new_name="when")
    for field in ("id", "country", "when"):
        assert cli(f"top t --field {field}").items == counts("t", field)
    result = cli("top t --field s.a --where 'id > 2'")
    assert (result.items, "skipping 1 file" in result.err) == ({0: 1, 1: 1}, True)


@pytest.mark.parametrize("in_a_file", [False, True])
def test_rows_that_a_deletion_vector_removes(cli, in_a_file):
    deltalake.write_deltalake("t", pa.table({"id": range(20)}))
    mark_as_deleted("t", [0, 9], in_a_file=in_a_file)
    for given in ("t", ".", "'t/*'"):
        assert set(cli(f"top {given} --field id -k 99").items) == set(range(20)) - {0, 9}


def test_a_deletion_vector_in_a_table_with_widened_types(cli):
    deltalake.write_deltalake("t", pa.table({"id": pa.array([1, 2], pa.int32())}))
    mark_as_deleted("t", [0], in_a_file=True)
    change_schema("t", "id", "long", ["typeWidening", "deletionVectors"])
    assert cli("top t --field id").items == {2: 1}
    (vector,) = Path("t").glob("*.bin")
    vector.write_bytes(vector.read_bytes()[:-5] + b"\1" * 5)
    assert "is damaged" in cli("top t --field id", 1).err


def test_a_file_is_known_by_its_whole_path(cli):
    rows = pa.table({"id": [1, 2, 3, 4], "p": ["a %", "a %", "b", "b"]})
    deltalake.write_deltalake("t", rows, partition_by=["p"])
    log = Path("t/_delta_log/00000000000000000000.json")
    for path in list(Path("t").glob("*/*.parquet")):
        log.write_text(log.read_text().replace(path.name, "same.parquet"))
        path.rename(path.with_name("same.parquet"))
    mark_as_deleted("t", [0], file_number=1)
    assert cli("top t --field id").items == counts("t") == {1: 1, 2: 1, 4: 1}


@pytest.mark.parametrize("given", ["clones/c", "clones", "'clones/*'"])
def test_a_shallow_clone(cli, given):
    deltalake.write_deltalake("source", pa.table({"id": [1, 2, 3]}))
    shutil.copytree("source/_delta_log", "clones/c/_delta_log")
    log = Path("clones/c/_delta_log/00000000000000000000.json")
    actions = [json.loads(line) for line in log.read_text().splitlines()]
    for add in (action["add"] for action in actions if "add" in action):
        add["path"] = Path("source", add["path"]).absolute().as_uri()
    log.write_text("\n".join(map(json.dumps, actions)))
    mark_as_deleted("clones/c", [1])
    assert cli(f"top {given} --field id").items == {1: 1, 3: 1}


def test_a_store_learns_that_a_table_has_no_files_left(cli):
    deltalake.write_deltalake("t", ROWS)
    cli("top t --field id --store s.db")
    table = deltalake.DeltaTable("t")
    table.delete()
    table.vacuum(retention_hours=0, enforce_retention_duration=False, dry_run=False)
    assert cli("distinct t --field id").count == 0
    assert "has had rows deleted" in cli("top t --field id --store s.db", 1).err


def test_a_filter_does_not_trust_the_last_digits_of_a_logged_time(cli):
    for micros in (1_000_999, 5_000_000):
        times = pa.array([micros], pa.timestamp("us", "UTC"))
        deltalake.write_deltalake("t", pa.table({"time": times}), mode="append")
    where = "time > '1970-01-01 00:00:01.0005' AND time < '1970-01-01 00:00:02'"
    result = cli(f'distinct t --field time --where "{where}"')
    assert (result.count, "skipping 1 file" in result.err) == (1, True)


def test_without_the_extra(cli, delta, monkeypatch):
    monkeypatch.setitem(sys.modules, "deltalake", None)
    monkeypatch.delitem(sys.modules, "beamsketch.readers.files.delta", raising=False)
    assert "[delta] extra" in cli("top t --field id", 2).err
