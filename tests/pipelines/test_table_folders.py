"""Folders that are tables: partitions, Delta, Iceberg and Hudi."""

import sys

import deltalake
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from delta_logs import mark_as_deleted

ROWS = pa.table(
    {"id": [1, 2, 3, 4], "country": ["NO", "NO", "a b/c=%", None], "year": [9, 10, 10, 10]}
)


@pytest.fixture
def partitioned(cli):
    pq.write_to_dataset(ROWS, "t", partition_cols=["year", "country"])


def test_folders_are_fields(cli, write, partitioned):
    write("t/year=11/country=SE/a.csv", "id\n5\n")
    write("t/year=11/country=DK/a.jsonl", [{"id": 6}])
    expected = {"NO": 2, "a b/c=%": 1, None: 1, "SE": 1, "DK": 1}
    assert cli("distinct t --field id --by country").by("key") == expected
    assert cli("top t --field year").items == {"10": 3, "11": 2, "9": 1}
    assert cli("inspect t").by("field")["country"] == 4
    write("u/_day=1/a.txt", "x\n")
    assert cli("top u --by _day").by("key", "item") == {("1", "x"): 1}


def test_a_filter_skips_whole_partitions(cli, write, partitioned):
    write("t/year=8/country=NO/broken.parquet", "PAR1")
    result = cli("top t --field id --where \"year > 9 AND id > 0 AND country <> 'SE'\"")
    assert (list(result.items), "skipping 3 files" in result.err) == ([2, 3], True)
    assert cli("distinct t --field id --where 'year > 99'").count == 0


def test_a_files_own_column_comes_before_a_folder(cli, write):
    write("run=1/a.csv", "run,id\n2,x\n")
    assert cli("top run=1 --field id --by run --where 'run = 2'").by("key") == {"2": 1}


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


def test_a_column_that_was_added_later(cli, delta):
    more = ROWS.append_column("plan", pa.array(["free"] * 4))
    deltalake.write_deltalake("t", more, mode="append", schema_mode="merge")
    assert cli("moment t --field id -p 1 --by plan").by("key") == {None: 6, "free": 4}
    assert "no field 'pln'" in cli("top t --field pln", 2).err


def test_rows_that_a_deletion_vector_removes(cli):
    deltalake.write_deltalake("t", pa.table({"id": range(20)}))
    mark_as_deleted("t", [0, 9])
    assert set(cli("top t --field id -k 99").items) == set(range(20)) - {0, 9}


def test_without_the_extra(cli, delta, monkeypatch):
    monkeypatch.setitem(sys.modules, "deltalake", None)
    assert "[delta] extra" in cli("top t --field id", 2).err


@pytest.mark.parametrize("given", ["t", "t/data", "'t/data/*/*.parquet'", "."])
@pytest.mark.parametrize(
    ("kind", "log"),
    [("Iceberg", "metadata/00001-a.metadata.json"), ("Hudi", ".hoodie/hoodie.properties")],
)
def test_other_tables_are_refused_by_name(cli, write, given, kind, log):
    pq.write_to_dataset(ROWS, "t/data", partition_cols=["year"])
    write(f"t/{log}", "{}")
    assert f"{kind} table" in cli(f"distinct {given} --field id", 1).err
