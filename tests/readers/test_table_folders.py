"""Folders that are tables: partitions, and layouts that keep dead rows beside live ones."""

import json
import shutil
import uuid
from types import SimpleNamespace

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from beamsketch.pipelines import DataError
from beamsketch.readers.files import paths, table_formats
from beamsketch.readers.files.content import File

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


@pytest.mark.parametrize("given", ["t", "'t/*/*.*'", "."])
@pytest.mark.parametrize(
    ("kind", "data_file", "log"),
    [
        ("Hudi", "day/a.parquet", ".hoodie/hoodie.properties"),
        ("Paimon", "bucket-0/data-1.parquet", "snapshot/snapshot-1"),
        ("Hive ACID", "delta_0000001_0000001_0000/bucket_00000.orc", "_SUCCESS"),
        ("DuckLake", f"main/ducklake-{uuid.UUID(int=1)}.parquet", "_SUCCESS"),
        ("Lance", "data/a.lance", "_versions/1.manifest"),
    ],
)
def test_other_tables_are_refused_by_name(cli, write, given, kind, data_file, log):
    pq.write_table(ROWS, write(f"t/{data_file}", ""))
    write(f"t/{log}", "{}")
    assert f"{kind} table" in cli(f"distinct {given} --field id", 1).err
    shutil.make_archive("packed", "zip", "t")
    assert f"in {kind}'s format" in cli("distinct packed.zip --field id", 1).err


@pytest.mark.parametrize("given", ["t", "'t/*/*.json'"])
def test_a_spark_stream_has_only_the_files_in_its_log(cli, write, given):
    def log(name, *numbers):
        paths = [f"s3a://elsewhere/t/day=1/part-{number}%20a.json" for number in numbers]
        lines = [json.dumps({"path": path, "action": "add"}) for path in paths]
        write(f"t/_spark_metadata/{name}", "\n".join(["v1", *lines]))

    for number in range(5):
        write(f"t/day=1/part-{number} a.json", [{"id": number}])
    log("8", 1)
    log("9.compact", 0, 1)
    log("10", 3)
    log(".11.tmp", 4)
    result = cli(f"top {given} --field id")
    assert (set(result.items), "leaving out 2 files" in result.err) == ({0, 1, 3}, True)
    log("12", 4)
    assert "lacks batch 11" in cli(f"top {given} --field id", 1).err


def test_files_that_databricks_replaced_or_never_committed(cli, write):
    names = {n: f"part-00000-tid-{n // 10}-abc-{n}-c000.json" for n in (10, 20, 21, 30, 40)}
    for number, name in names.items():
        write(f"t/{name}", [{"id": number}])
    write("t/_committed_1", [{"added": [names[10]], "removed": []}])
    write("t/_committed_2", [{"added": [names[20]], "removed": [names[10]]}])
    write("t/_started_2", "")
    write("t/_started_3", "")
    assert set(cli("top t --field id").items) == {20, 40}


@pytest.mark.parametrize(
    "unfinished",
    [
        "a.csv._COPYING_",
        "b.csv.part",
        "FlumeData.17.tmp",
        "+tmp/b.csv",
        f"beam-temp-out-{'0' * 32}/b.csv",
        "_temporary/0/b.csv",
    ],
)
@pytest.mark.sampled
def test_a_file_that_is_still_being_written_is_left_out(cli, write, unfinished):
    write("t/a.csv", "id\n1\n")
    write(f"t/{unfinished}", "id\n2\n")
    assert cli("top t --field id").items == cli("top 't/**' --field id").items == {"1": 1}
    assert cli(f"top t/{unfinished} --field id").items == {"2": 1}


def test_a_table_is_noticed_in_a_path_with_backslashes(monkeypatch):
    logs = {"C:/lake/t/.hoodie": ["hoodie.properties"]}
    monkeypatch.setattr(table_formats, "names_in", lambda folder, most: logs.get(folder, []))
    monkeypatch.setattr(table_formats, "identity", str)
    monkeypatch.setattr(paths, "os", SimpleNamespace(sep="\\"))
    path = r"C:\lake\t\day=1\a.parquet"
    with pytest.raises(DataError, match="Hudi table"):
        table_formats.live_files([File(path, path, 1)], [path])
