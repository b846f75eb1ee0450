"""Values that are not text or integers are counted, and found again by their spelling."""

import datetime as dt
import json
import shlex
import subprocess
import sys
from decimal import Decimal
from uuid import UUID

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

NANOS = 1_700_000_000_123_456_789
SPELLED = {
    "decimal": (pa.array([Decimal("19.99")]), "19.99"),
    "float32": (pa.array([0.1], pa.float32()), "0.1"),
    "float64": (pa.array([0.1]), "0.1"),
    "truth": (pa.array([True]), "true"),
    "date": (pa.array([dt.date(2024, 2, 3)]), "2024-02-03"),
    "midnight": (pa.array([dt.datetime(2024, 2, 3, tzinfo=dt.UTC)]), "2024-02-03"),
    "time": (pa.array([dt.time(10, 5)]), "10:05"),
    "nanoseconds": (pa.array([NANOS], pa.timestamp("ns")), "2023-11-14T22:13:20.123456789"),
    "zoned": (pa.array([NANOS], pa.timestamp("ns", "UTC")), "2023-11-14T22:13:20.123456789Z"),
    "duration": (pa.array([1100], pa.duration("ms")), "1.1"),
    "uuid": (pa.array([UUID(int=7).bytes], pa.uuid()), str(UUID(int=7))),
}


@pytest.mark.parametrize("kind", SPELLED)
@pytest.mark.sampled
def test_an_item_is_found_by_its_spelling(cli, kind):
    column, text = SPELLED[kind]
    pq.write_table(pa.table({"x": column.take([0, 0, 0]), "k": ["a"] * 3}), "t.parquet")
    assert cli(f"frequency t.parquet --field x --item {text} --sketch countmin").count == 3
    pair = shlex.quote(json.dumps(["a", text]))
    assert cli(f"bloom t.parquet --field k --field x --capacity 99 --item {pair}").count == 1


def test_a_number_and_its_text_each_have_an_answer(cli, write):
    write("t.jsonl", [{"x": x} for x in (7, 7, "7", 8)])
    assert cli("frequency t.jsonl --field x --item 7 8 9").items == {"7": 1, 7: 2, 8: 1, "9": 0}


def test_nanoseconds_need_no_pandas(tmp_path):
    times = pa.list_(pa.struct([("at", pa.timestamp("ns"))]))
    columns = {
        "span": pa.array([1, 1], pa.duration("ns")),
        "visits": pa.array([[{"at": NANOS}, None], None], times),
        "tags": pa.array([None, [("a", NANOS)]], pa.map_(pa.string(), pa.timestamp("ns"))),
    }
    pq.write_table(pa.table(columns), tmp_path / "t.parquet")
    flags = "top t.parquet --field visits.at --by span --by tags.a --json"
    command = [sys.executable, "-m", "beamsketch.pipelines", *flags.split()]
    answer = json.loads(subprocess.check_output(command, cwd=tmp_path))
    assert (answer["key"], answer["item"]) == (["1E-9", None], "2023-11-14T22:13:20.123456789")


def test_an_item_needs_a_part_for_each_field(cli):
    assert "JSON array" in cli("frequency t.csv --field a --field b --item 200", 2).err
