"""Random small tables for the differential test, as files of several formats or as a table."""

import csv
import datetime as dt
import gzip
import io
import json
from pathlib import Path
from typing import NamedTuple

import deltalake
import iceberg_tables
import pyarrow as pa
import pyarrow.feather
import pyarrow.orc
import pyarrow.parquet

FIRST_DAY = dt.date(2024, 3, 6)  # New York's clocks change four days later.
DAYS = 8
SCHEMA = pa.schema(
    {
        "id": pa.int64(),
        "time": pa.timestamp("us", "UTC"),
        "user": pa.string(),
        "shop": pa.string(),
        "amount": pa.int64(),
        "big": pa.int64(),
        "valid_to": pa.date32(),
    }
)
GROWING_FORMATS = ("csv", "tsv", "jsonl", "csv.gz", "jsonl.gz")
FORMATS = (*GROWING_FORMATS, "json", "parquet", "orc", "arrow")


class Row(NamedTuple):
    id: int
    time: dt.datetime
    user: str | None
    shop: str | None
    amount: int
    big: int  # Too large for a float to hold.
    valid_to: dt.date


def random_rows(draw, first_id, count):
    """The rows of one batch lie within a few days."""
    first_day = draw.randrange(DAYS)
    start = dt.datetime.combine(FIRST_DAY + dt.timedelta(first_day), dt.time(), dt.UTC)
    minutes = 24 * 60 * min(draw.randint(1, 4), DAYS - first_day)
    return [
        Row(
            id=first_id + number,
            time=start + dt.timedelta(minutes=draw.randrange(minutes)),
            user=draw.choice([None, "Åse", 'a "b", c', *(f"u{n}" for n in range(9))]),
            shop=draw.choice(["north", "south", "east", "north", None]),
            amount=draw.randint(1, 9),
            big=1704067200000000000 + draw.randrange(1000),
            valid_to=draw.choice([dt.date(9999, 12, 31), dt.date(2024, 6, 1), dt.date(2025, 1, 1)]),
        )
        for number in range(count)
    ]


def to_arrow(rows):
    return pa.Table.from_pylist([row._asdict() for row in rows], SCHEMA)


def write_file(path, rows):
    """A text file that is written again with more rows starts with the same bytes."""
    path = Path(path)
    path.parent.mkdir(exist_ok=True)
    form = path.name.partition(".")[2]
    writers = {
        "parquet": pyarrow.parquet.write_table,
        "orc": pyarrow.orc.write_table,
        "arrow": pyarrow.feather.write_feather,
    }
    if form in writers:
        writers[form](to_arrow(rows), str(path))
        return
    records = [
        row._asdict() | {"time": row.time.isoformat(), "valid_to": str(row.valid_to)}
        for row in rows
    ]
    text = io.StringIO()
    if form == "json":
        json.dump(records, text)
    elif form.startswith("jsonl"):
        text.writelines(json.dumps(record) + "\n" for record in records)
    else:
        writer = csv.DictWriter(text, Row._fields, delimiter="\t" if form == "tsv" else ",")
        writer.writeheader()
        writer.writerows(records)
    data = text.getvalue().encode()
    path.write_bytes(gzip.compress(data) if form.endswith(".gz") else data)


class DeltaTable:
    """A table that only its own library writes and reads."""

    def __init__(self, path, is_partitioned):
        self.path, self._partitions = path, ["shop"] if is_partitioned else None

    def _table(self):
        return deltalake.DeltaTable(self.path)

    def rows(self):
        rows = pa.RecordBatchReader.from_stream(self._table().scan()).read_all()
        return [Row(**row) for row in rows.to_pylist()]

    def append(self, rows, mode="append"):
        deltalake.write_deltalake(
            self.path, to_arrow(rows), mode=mode, partition_by=self._partitions
        )

    def overwrite(self, rows):
        self.append(rows, "overwrite")

    def delete(self, amount):
        self._table().delete(f"amount = {amount}")

    def update(self, amount):
        self._table().update({"user": "'changed'"}, predicate=f"amount = {amount}")

    def compact(self):
        self._table().optimize.compact()

    def cluster(self):
        self._table().optimize.z_order(["amount"])

    def vacuum(self):
        self._table().vacuum(retention_hours=0, enforce_retention_duration=False, dry_run=False)


class IcebergTable:
    def __init__(self, path, is_partitioned):
        self._table = iceberg_tables.create_table(path, SCHEMA)
        if is_partitioned:
            self._table.update_spec().add_identity("shop").commit()

    def rows(self):
        return [Row(**row) for row in self._table.scan().to_arrow().to_pylist()]

    def append(self, rows):
        self._table.append(to_arrow(rows))

    def overwrite(self, rows):
        self._table.overwrite(to_arrow(rows))

    def delete(self, amount):
        self._table.delete(f"amount = {amount}")

    def update(self, amount):
        changed = [row._replace(user="changed") for row in self.rows() if row.amount == amount]
        if changed:
            self._table.overwrite(to_arrow(changed), f"amount = {amount}")

    def compact(self):
        iceberg_tables.compact(self._table)

    def cluster(self):
        iceberg_tables.compact(self._table, sort_by="amount")

    def vacuum(self):
        iceberg_tables.remove_unused_files(self._table)


TABLES = (DeltaTable, IcebergTable)
