"""Time and peak memory at ten times the input, for each format."""

import gzip
import shutil

import duckdb
import fastavro
import pyarrow as pa

from . import visits
from .measuring import ours, row, table

_ROWS = 1_000_000
_LOG = """SELECT user || ' - - [' || strftime(time, '%d/%b/%Y:%H:%M:%S') || ' +0000] "GET '
    || page || ' HTTP/1.1" 200 512 "-" "agent"'"""


def _write(kind, rows, path):
    source = visits.columns(rows)
    if kind == "avro":
        fields = [{"name": name, "type": "string"} for name in ("user", "page")]
        records = (
            r for part in source.select(["user", "page"]).to_batches(9999) for r in part.to_pylist()
        )
        with path.open("wb") as stream:
            fastavro.writer(
                stream, {"type": "record", "name": "r", "fields": fields}, records, "deflate"
            )
        return
    lines = "FORMAT csv, HEADER false, QUOTE '', DELIMITER '\t'"
    query, options = {
        "json": ("SELECT user, page", "FORMAT json, ARRAY true"),
        "log": (_LOG, lines),
        "txt": ("SELECT user", lines),
    }[kind]
    with duckdb.connect() as database:
        database.register("source", source)
        database.execute(f"COPY ({query} FROM source) TO '{path}' ({options})")


def _pack(packing, source, path):
    if packing == "zip":
        shutil.move(shutil.make_archive(path, "zip", source.parent, source.name), path)
        return
    opened = gzip.open(path, "wb", 1) if packing == "gzip" else pa.output_stream(path, packing)  # noqa: SIM115
    with source.open("rb") as plain, opened as packed:
        shutil.copyfileobj(plain, packed)


def _file(kind, packing, rows):
    if not packing and kind in ("parquet", "csv", "jsonl"):
        return visits.file(kind, rows)
    path = visits.FOLDER / f"visits-{rows}-{packing}.{kind}"
    if not path.exists():
        partial = path.with_name("partial")
        if packing:
            _pack(packing, _file(kind, "", rows), partial)
        else:
            _write(kind, rows, partial)
        partial.rename(path)
    return path


def growth():
    table("format", "1 million rows", "10 million", "time, at most 11×", "memory, under 1.25×")
    cases = [(kind, "") for kind in ("parquet", "csv", "jsonl", "json", "avro", "log", "txt")]
    cases += [("csv", packing) for packing in ("gzip", "bz2", "zstd", "zip")]
    cases += [(kind, "gzip") for kind in ("parquet", "jsonl", "json", "avro", "log", "txt")]
    for kind, packing in cases:
        field = {"log": "--field ip", "txt": ""}.get(kind, "--field user")
        small, large = (
            ours(f"distinct {_file(kind, packing, rows)} {field}") for rows in (_ROWS, 10 * _ROWS)
        )
        ratios = large.seconds / small.seconds, large.megabytes / small.megabytes
        row(f"{kind} {packing}".strip(), small, large, *(f"{ratio:.2f}×" for ratio in ratios))
