"""Iceberg tables, against what `pyiceberg` reads from them."""

import datetime as dt
import gzip
import json
import shutil
import sys
from collections import Counter
from decimal import Decimal
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from iceberg_tables import (
    add_delete_file,
    compact,
    create_table,
    delete_positions,
    remove_unused_files,
)
from pyiceberg.manifest import DataFileContent
from pyiceberg.transforms import DayTransform
from pyiceberg.types import LongType, StringType


def ids(*numbers):
    return pa.table({"id": pa.array(numbers, pa.int64())})


def counts(table, field="id"):
    return dict(Counter(table.scan().to_arrow()[field].drop_null().to_pylist()))


def newest_metadata(root="t"):
    return max(Path(root, "metadata").glob("*.metadata.json"))


@pytest.fixture
def table(cli):
    table = create_table("lake/t", ids().schema)
    table.append(ids(1, 2, 3))
    table.append(ids(3, 4))
    table.delete("id = 2")
    return table


@pytest.mark.parametrize("given", ["lake/t", "lake", "lake/t/data", "'lake/*'", "'lake/t/**'"])
def test_only_the_current_snapshot_is_read(cli, table, given):
    assert cli(f"top {given} --field id").items == counts(table) == {1: 1, 3: 2, 4: 1}


def test_a_metadata_file_names_a_version(cli, table):
    versions = sorted(Path("lake/t/metadata").glob("*.metadata.json"))
    assert cli(f"top {versions[1]} --field id").items == {1: 1, 2: 1, 3: 1}
    assert cli(f"distinct {versions[0]} --field id").count == 0
    assert "name one" in cli(f"top {versions[0]} {versions[1]} --field id", 2).err
    assert cli(f"inspect {versions[1]}").by("field") == {"id": 3}


def test_a_copy_is_read_from_its_own_files(cli, table):
    delete_positions(table, [0])
    expected = counts(table)
    shutil.move("lake/t", "a copy")
    assert cli("top 'a copy' --field id").items == expected


def test_position_deletes(cli):
    table = create_table("t", ids().schema, **{"write.parquet.row-group-limit": "7"})
    table.append(ids(*range(30)))
    table.append(ids(*range(100, 130)))
    delete_positions(table, [0, 9, 29])
    delete_positions(table, [9, 10], file_number=0)
    delete_positions(table, [1], file_number=1)
    assert len(counts(table)) == 55
    assert cli("top t --field id -k 99").items == counts(table)


def test_equality_deletes_are_refused_by_name(cli, table):
    add_delete_file(table, ids(1), DataFileContent.EQUALITY_DELETES)
    assert "equality deletes" in cli("top lake/t --field id", 1).err


def test_columns_are_known_by_their_ids(cli):
    rows = pa.table({"a": ["x"], "b": ["y"], "n": pa.array([1], pa.int32()), "s": [{"p": 1}]})
    table = create_table("t", rows.schema)
    table.append(rows)
    with table.update_schema() as change:
        change.delete_column("a").rename_column("s.p", "q").update_column("n", LongType())
    with table.update_schema() as change:
        change.rename_column("b", "a").add_column(("s", "p"), StringType())
    table.update_schema().add_column("b", StringType()).commit()
    table.append(pa.table({"a": ["y"], "n": [1], "s": [{"q": 1, "p": "new"}], "b": ["z"]}))
    expected = {"a": {"y": 2}, "b": {"z": 1}, "n": {1: 2}, "s.q": {1: 2}, "s.p": {"new": 1}}
    assert (counts(table, "a"), counts(table, "b")) == (expected["a"], expected["b"])
    for field, items in expected.items():
        assert cli(f"top t --field {field}").items == items


def test_renamed_fields_inside_lists_and_maps(cli):
    kind = pa.map_(pa.string(), pa.struct({"v": pa.int64()}))
    rows = pa.table(
        {"l": [[{"v": 1}, {"v": 2}], None, []], "m": pa.array([[("k", {"v": 5})], None, []], kind)}
    )
    table = create_table("t", rows.schema)
    table.append(rows)
    with table.update_schema() as change:
        change.rename_column("l.element.v", "w").rename_column("m.value.v", "w")
    assert cli("top t --field l.w").items == {1: 1, 2: 1}
    assert cli("top t --field m.k.w").items == {5: 1}


def test_files_that_were_added_with_no_field_ids(cli):
    pq.write_table(ids(1, 1, 2), "outside.parquet")
    table = create_table("t", ids().schema)
    table.add_files([str(Path("outside.parquet").absolute())])
    table.update_schema().rename_column("id", "number").commit()
    assert cli("top t --field number").items == {1: 2, 2: 1}


@pytest.mark.parametrize(
    "column",
    [
        pa.array([dt.date(2024, 1, 2)]),
        pa.array([dt.datetime(2024, 1, 2, 3, tzinfo=dt.UTC)]),
        pa.array([Decimal("1.50")], pa.decimal128(20, 2)),
        pa.array([True]),
        pa.array(["a b/c"]),
    ],
    ids=lambda column: str(column.type),
)
def test_a_partition_has_the_value_that_its_column_has(cli, column):
    rows = pa.table({"p": column})
    table = create_table("t", rows.schema)
    table.append(rows)
    table.update_spec().add_identity("p").commit()
    table.append(rows)
    assert [answer["estimate"] for answer in cli("top t --field p").answers] == [2]


@pytest.mark.parametrize(
    ("where", "expected", "skipped"),
    [
        ("time >= '2024-01-03'", {2, 3}, 2),
        ("time < '2024-01-01 12:00'", set(), 4),
        ("time <= '2024-01-01 12:00'", {0}, 3),
        ("id = 1 OR id > 2", {1, 3}, 2),
        ("name IN ('n0', 'n2') AND id > 0", {2}, 3),
        ("id <> 1", {0, 2, 3}, 0),
    ],
)
def test_a_filter_skips_files(cli, where, expected, skipped):
    times = [dt.datetime(2024, 1, day, 12, tzinfo=dt.UTC) for day in range(1, 5)]
    rows = pa.table({"id": range(4), "time": times, "name": [f"n{n}" for n in range(4)]})
    table = create_table("t", rows.schema)
    table.update_spec().add_field("time", DayTransform()).commit()
    table.append(rows)
    result = cli(f'top t --field id --where "{where}"')
    assert set(result.items) == expected
    assert f"skipping {skipped} file" in result.err if skipped else "skipping" not in result.err


def test_the_current_metadata_is_never_a_guess(cli, table):
    newest = newest_metadata("lake/t")
    rival = shutil.copy(newest, newest.with_name(f"{newest.name[:6]}rival.metadata.json"))
    assert "only its catalog knows" in cli("top lake/t --field id", 1).err
    Path("lake/t/metadata/version-hint.text").write_text(newest.name)
    assert cli("top lake/t --field id").items == counts(table)
    Path(rival).unlink()
    Path("lake/t/metadata/version-hint.text").write_text("1")  # A hint may be stale.
    assert cli("top lake/t --field id").items == counts(table)
    create_table("lake/t", ids().schema).append(ids(9))
    assert "another table" in cli("top lake/t --field id", 1).err


def test_compressed_and_damaged_metadata(cli, table):
    newest = newest_metadata("lake/t")
    metadata = json.loads(newest.read_text())
    newest.write_bytes(gzip.compress(newest.read_bytes()))
    newest.rename(str(newest).replace(".metadata", ".gz.metadata"))
    assert cli("top lake/t --field id").items == counts(table)
    Path(metadata["snapshots"][-1]["manifest-list"].removeprefix("file://")).write_text("junk")
    assert "cannot read the Iceberg table" in cli("top lake/t --field id", 1).err


def test_a_store_follows_the_snapshots(cli, table):
    load = "top lake/t --field id --store s.db"
    cli(load)
    table.append(ids(5))
    compact(table)
    cli(load)
    assert cli("query s.db").items == counts(table)
    delete_positions(table, [0])
    assert "--replace" in cli(load, 1).err
    cli(f"{load} --replace")
    assert cli("query s.db").items == counts(table)


@pytest.mark.parametrize("change", [None, "append", "delete"])
def test_a_compaction_whose_earlier_snapshots_have_expired(cli, table, change):
    load, stored = "top lake/t --field id --store s.db", counts(table)
    cli(load)
    if change:
        table.append(ids(5)) if change == "append" else delete_positions(table, [0])
    compact(table)
    remove_unused_files(table)
    assert ("its log does not say why" in cli(load, 1 if change else 0).err) == bool(change)
    assert cli("query s.db").items == stored
    cli(f"{load} --replace")
    assert cli("query s.db").items == counts(table)


def test_a_store_notices_that_a_name_has_passed_to_another_column(cli):
    rows = pa.table({"a": ["x"], "b": ["y"], "c": ["z"]})
    table = create_table("t", rows.schema)
    table.append(rows)
    load = "top t --field a --store s.db"
    cli(load)
    table.update_schema().delete_column("c").commit()
    cli(load)
    table.update_schema().delete_column("a").commit()
    table.update_schema().rename_column("b", "a").commit()
    assert "changed what its column 'a' holds" in cli(load, 1).err
    cli(f"{load} --replace")
    assert cli("query s.db").items == {"y": 1}


def test_without_the_extra(cli, table, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyiceberg.io", None)
    monkeypatch.delitem(sys.modules, "beamsketch.readers.files.iceberg", raising=False)
    assert "[iceberg] extra" in cli("top lake/t --field id", 2).err
