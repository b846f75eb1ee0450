"""`diff` of rows with missing cells, and of the same rows in two formats."""

import base64
import datetime as dt
import re
import uuid
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

FIELDS = "--field a --field b --field c"
# What release 0.2 saved, with --capacity 10, of the row 1,Oslo, alone and beside 2,Rome,x.
OLD_SKETCHES = [
    "QlNLVAEQAAqAAalGAAAAAACwOs3s",
    "QlNLVAEQBAqAAalGAAUBCQkUEAYGAQAAAAAAAABqG4FpNBkvAG6vKr93jxkIOgAAAAAAAAAEAwIBMgIEAFJvbWUC"
    "AXgAAQAAAAAAAABqG4FpNBkvAG6vKr93jxkIOgAAAAAAAAAEAwIBMgIEAFJvbWUCAXgAAQAAAAAAAABqG4FpNBkv"
    "AG6vKr93jxkIOgAAAAAAAAAEAwIBMgIEAFJvbWUCAXgAAQAAAAAAAABqG4FpNBkvAG6vKr93jxkIOgAAAAAAAAAE"
    "AwIBMgIEAFJvbWUCAXgAAQAAAAAAAABqG4FpNBkvAG6vKr93jxkIOgAAAAAAAAAEAwIBMgIEAFJvbWUCAXgAAQLP"
    "zwEBADHjwmg=",
]


def listed(result):
    return {tuple(answer["item"]): answer["estimate"] for answer in result.answers}


def test_a_row_with_a_missing_cell_is_a_row(cli, write):
    write("a.csv", "a,b,c\n1,Oslo,\n2,,\n,,3\n")
    write("b.csv", "a,b,c\n1,Pune,\n2,,\n,3,\n")
    expected = {("1", "Oslo", None): -1, ("1", "Pune", None): 1}
    expected |= {(None, None, "3"): -1, (None, "3", None): 1}
    assert listed(cli(f"diff a.csv b.csv {FIELDS}")) == expected
    cli(f"diff a.csv {FIELDS} --save a.sketch")
    cli(f"diff b.csv {FIELDS} --store b.db")
    cli("merge b.db --output b.parquet")
    for saved in ("b.db", "b.parquet"):
        result = cli(f"diff a.sketch {saved}")
        assert listed(result) == expected
        assert "0.2" not in result.err


def test_rows_that_cannot_be_compared_are_reported(cli, write):
    write("a.csv", "a,b,c,w\n1,Oslo,,2\n,,,1\n2,Rome,x,\n")
    write("b.csv", "a,b,c,w\n1,Oslo,,5\n")
    result = cli(f"diff a.csv b.csv {FIELDS} --weight w")
    assert listed(result) == {("1", "Oslo", None): 3, (None, None, None): -1}
    assert "1 value missing" in result.err


@pytest.mark.parametrize("old", OLD_SKETCHES, ids=["empty", "one row"])
def test_an_older_sketch_against_a_new_one_gets_a_note(cli, write, old):
    write("old.sketch", base64.b64decode(old))
    write("b.csv", "a,b,c\n2,Rome,x\n")
    cli(f"diff b.csv {FIELDS} --capacity 10 --save new.sketch")
    cli("query old.sketch new.sketch --save both.sketch")
    for inputs in ("old.sketch new.sketch", "new.sketch old.sketch", "both.sketch both.sketch"):
        assert "left out every row with a missing cell" in cli(f"diff {inputs}").err
    assert "0.2" not in cli("diff old.sketch old.sketch").err


ID = uuid.UUID("12345678-1234-5678-1234-567812345678")
MOMENT = dt.datetime(2024, 1, 2, 3, 4, 5)
TYPED_AND_TEXT = [
    (pa.array([7]), "7"),
    (pa.array([2**64 - 1], pa.uint64()), str(2**64 - 1)),
    (pa.array([ID.bytes], pa.uuid()), str(ID).upper()),
    (pa.array([MOMENT.date()]), "2024-01-02"),
    (pa.array([MOMENT]), "2024-01-02 03:04:05"),
    (pa.array([MOMENT.replace(tzinfo=dt.UTC)]), "2024-01-02 05:04:05+02:00"),
    (pa.array([1], pa.timestamp("ns", "UTC")), "1970-01-01 00:00:00.000000001Z"),
    (pa.array([2.0]), "2.0"),
    (pa.array([0.1]), "0.1"),
    (pa.array([1e23]), "1e+23"),
    (pa.array([0.1], pa.float32()), "0.1"),
    (pa.array([float("nan")]), "nan"),
    (pa.array([Decimal("1.10")]), "1.10"),
    (pa.array([True]), "True"),
]


def write_both(write, cells):
    """Writes one row as Parquet and as CSV, and returns the flags for all of its fields."""
    names = [f"c{at}" for at in range(len(cells))]
    pq.write_table(pa.table([typed for typed, _ in cells], names), "a.parquet")
    write("b.csv", f"{','.join(names)}\n{','.join(text for _, text in cells)}\n")
    return " ".join(f"--field {name}" for name in names) + " --item-bytes 400 --capacity 10"


def test_equal_rows_in_parquet_and_csv_do_not_differ(cli, write):
    fields = write_both(write, [(pa.array(["Oslo"]), "Oslo"), *TYPED_AND_TEXT])
    result = cli(f"diff a.parquet b.csv {fields}")
    assert result.answers == []
    assert "taken as equal" in result.err


@pytest.mark.parametrize("cell", TYPED_AND_TEXT[:3:2], ids=["integer", "uuid"])
def test_one_field_in_parquet_and_csv(cli, write, cell):
    result = cli(f"diff b.csv a.parquet {write_both(write, [cell])}")
    assert result.answers == []
    assert "two items" not in result.err


def test_real_differences_remain(cli, write):
    pq.write_table(pa.table({"a": [1, 1, 7, 3, 4], "b": ["x", "x", "x", "1.0", "x"]}), "a.parquet")
    write("b.csv", "a,b\n1,x\n007,x\n3,1\n4,x\n")
    expected = {(1, "x"): -1, (7, "x"): -1, ("007", "x"): 1, (3, "1.0"): -1, ("3", "1"): 1}
    assert listed(cli("diff a.parquet b.csv --field a --field b")) == expected


def test_the_name_nan_is_not_a_missing_cell(cli, write):
    write("a.csv", "a,b\n1,Nan\n")
    write("b.csv", "a,b\n1,\n")
    assert listed(cli("diff a.csv b.csv --field a --field b")) == {("1", "Nan"): -1, ("1", None): 1}


def test_type_text_says_when_only_spellings_differ(cli, write):
    fields = write_both(write, [(pa.array([2.0]), "2.0"), (pa.array(["x"]), "x")])
    result = cli(f"diff a.parquet b.csv {fields} --type text")
    assert len(result.answers) == 2
    assert "leave out --type" in result.err


def test_both_hints_work_when_the_rows_exceed_the_capacity(cli, write):
    pq.write_table(pa.table({"a": range(500), "b": ["x"] * 500}), "a.parquet")
    write("b.csv", "a,b\n" + "".join(f"{n},x\n" for n in range(500)))
    job = "diff a.parquet b.csv --field a --field b --capacity 10"
    hints = re.findall(r"--capacity \d+|--type text", cli(job, 1).err)
    assert [cli(f"{job} {hint}").answers for hint in hints] == [[], []]
