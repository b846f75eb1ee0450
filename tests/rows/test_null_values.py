"""`--null` on values that are not text."""

import datetime as dt
import uuid
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

END, DAY = dt.datetime(9999, 12, 31), dt.datetime(2024, 1, 1)


@pytest.mark.parametrize(
    ("values", "kind", "null"),
    [
        ([-1, 5], pa.int64(), "-1"),
        ([-1, 5], pa.int8(), "-1.0"),
        ([2**64 - 1, 2**64 - 2], pa.uint64(), str(2**64 - 1)),
        ([-1, 5], pa.float64(), "-1"),
        ([-99.9, 5], pa.float32(), "-99.9"),
        ([Decimal(-1), Decimal(5)], pa.decimal128(9, 2), "-1"),
        ([Decimal("-0.1"), Decimal(5)], pa.decimal256(50, 2), "-0.1"),
        ([END.date(), DAY.date()], pa.date32(), "9999-12-31"),
        ([END, DAY], pa.timestamp("us"), "9999-12-31"),
        ([END, DAY], pa.timestamp("ms", "UTC"), "9999-12-31"),
        ([False, True], pa.bool_(), "false"),
        (["-", "a"], pa.dictionary(pa.int32(), pa.string()), "-"),
        ([[-1], [5, -1]], pa.list_(pa.int64()), "-1"),
        ([bytes(16), b"a" * 16], pa.uuid(), str(uuid.UUID(int=0))),
    ],
)
def test_a_typed_value_is_missing(cli, values, kind, null):
    pq.write_table(pa.table({"v": pa.array(values, kind)}), "a.parquet")
    assert cli(f"distinct a.parquet --field v --null={null} --null={null}").count == 1


def test_keys_weights_and_filters_see_it_as_missing(cli, write):
    write("a.jsonl", [{"k": -1, "v": 1, "w": 2}, {"k": 3, "v": -1.0, "w": -1}])
    nulls = "--null -1 --null -1"
    assert cli(f"distinct a.jsonl --field v --by k {nulls}").by("key") == {None: 1, 3: 0}
    assert cli(f"top a.jsonl --field k --weight w {nulls}").items == {}
    assert cli(f"top a.jsonl --field k --where 'v IS NULL' {nulls}").items == {3: 1}


def test_a_number_does_not_name_a_truth_value(cli, write):
    write("a.jsonl", [{"v": value} for value in (0, False, "x", 0.0)])
    assert sum(cli("top a.jsonl --field v --null 0").items.values()) == 2
