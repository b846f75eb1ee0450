"""Tables with a column of sketches that no job wrote, and which of their columns are the key."""

import base64
import datetime as dt

import apache_beam as beam
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from beamsketch.sketches import HyperLogLog, to_datasketches
from beamsketch.transforms import BuildSketch

USERS = {("NO", 1): "abc", ("NO", 2): "cd", ("BR", 1): "aefg", (None, 2): "h"}


def sketch_of(users):
    sketch = HyperLogLog()
    sketch.add_many(list(users))
    return sketch


def table(write=HyperLogLog.to_bytes):
    rows = [
        {"country": country, "plan": plan, "sketch": write(sketch_of(users))}
        for (country, plan), users in USERS.items()
    ]
    return pa.Table.from_pylist(rows)


def test_the_parquet_of_per_group_has_a_row_for_each_key(cli):
    rows = [{"country": key[0], "user": user} for key, users in USERS.items() for user in users]
    with beam.Pipeline("FnApiRunner") as p:
        built = p | beam.Create(rows[:-1])
        built |= BuildSketch.PerGroup(HyperLogLog(), "user", by={"country": str})
        _ = built | beam.io.WriteToParquet("out/users")
    assert cli("query out").by("key") == {"NO": 4, "BR": 4}
    assert cli("merge out").by("key") == {"NO": 4, "BR": 4}
    assert cli("query out --by country --where \"country <> 'BR'\"").by("key") == {"NO": 4}
    assert cli("query out --total").count == 7


@pytest.mark.parametrize("name", ["t.parquet", "t.csv", "t.jsonl"])
def test_several_key_columns_and_windows(cli, name):
    days = [dt.date(2026, 1, day) for day in (1, 2, 1, 2)]
    frame = table().to_pandas()
    frame["window_start"], frame["window_end"] = days, [day + dt.timedelta(1) for day in days]
    if name == "t.parquet":
        frame.to_parquet(name, index=True)
    else:
        frame["sketch"] = [base64.b64encode(data).decode() for data in frame["sketch"]]
        frame = frame.astype({"window_start": str, "window_end": str})
        frame.to_csv(name) if name == "t.csv" else frame.to_json(name, orient="records", lines=True)
    assert sorted(answer["estimate"] for answer in cli(f"query {name}").answers) == [1, 2, 3, 4]
    assert cli(f"query {name} --by country").by("key") == {"NO": 4, "BR": 4, None: 1}
    assert cli(f"query {name} --where plan=1 --total").count == 6
    by_day = cli(f"query {name} --total --window day").by("window_start")
    assert by_day == {"2026-01-01T00:00:00Z": 6, "2026-01-02T00:00:00Z": 3}


def test_key_columns_are_matched_by_name(cli, write):
    pq.write_table(table(), "a.parquet")
    pq.write_table(table().select(["sketch", "plan", "country"]), "b.parquet")
    expected = {key: len(users) for key, users in USERS.items()}
    answers = cli("query a.parquet b.parquet").answers
    assert {tuple(answer["key"]): answer["estimate"] for answer in answers} == expected
    write("new.jsonl", [{"country": "NO", "plan": 1, "user": "z"}])
    cli("distinct new.jsonl --field user --by country --by plan --store all.db")
    cli("merge b.parquet --store all.db")
    assert cli("query all.db --by country").by("key") == {"NO": 5, "BR": 4, None: 1}


def test_a_warehouses_export_has_only_the_column_key_as_its_key(cli):
    pq.write_table(table(to_datasketches), "a.parquet")
    assert cli("query a.parquet").count == 8
    pq.write_table(table().rename_columns(["key", "plan", "sketch"]), "b.parquet")
    assert cli("query b.parquet").by("key") == {"NO": 4, "BR": 4, None: 1}
