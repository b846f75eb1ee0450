"""Decodes and validates the blocks of an Avro container file.

A block is its number of records, its size in bytes, so many bytes, and the file's marker. Nothing
protects the number, so it is checked against the bytes that the records take.
"""

import io
import json
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from typing import Any

import fastavro
import pyarrow as pa
from fastavro.read import LOGICAL_READERS

from beamsketch.rows.fields import Field
from beamsketch.sketches.hashing.items import NAIVE, NANOS, ZONED, decode_other

from . import polars_decoders

SYNC_BYTES = 16
NANOSECOND_TYPES = {"timestamp-nanos": ZONED, "local-timestamp-nanos": NAIVE}
_CHECKSUM_BYTES = 4
# The types that Polars and fastavro give the same values for, and those that both can skip.
_POLARS_READS = ("string", "long", "int", "double", "boolean")
_POLARS_SKIPS = (*_POLARS_READS, "float", "bytes", "enum")
_SENTINELS = {  # Arbitrary values, which no real record is likely to have.
    "string": "5d0c7a1e-93b4-4f68-a2c5-e17b8046d9f3",
    "long": -7_310_582_946_173_058_291,
    "int": -1_873_402_659,
    "double": -4.170935826e-211,
    "boolean": False,
    "float": 0.0,
    "bytes": b"",
}
# fastavro's readers of logical types are global. Under our own names, ours affect no other code.
_PRIVATE_PREFIX = "beamsketch-"


def _parse_nanos(tag: bytes, nanos: int, *_schemas: object) -> object:
    return decode_other(tag + struct.pack("<qI", *divmod(nanos, NANOS)))


LOGICAL_READERS.update(
    {
        f"long-{_PRIVATE_PREFIX}{name}": partial(_parse_nanos, tag)
        for name, tag in NANOSECOND_TYPES.items()
    }
)


def read_records(data: bytes, *, parses_nanos: bool) -> Iterator[Any]:
    """Yields the records of a header and some blocks. Raises a `ValueError` for a damaged block.

    Unless `parses_nanos`, a timestamp in nanoseconds stays a number.
    """
    reader = fastavro.block_reader(io.BytesIO(data))
    if parses_nanos:
        _rename_nanosecond_types(reader.writer_schema)
    for block, content in _checked_blocks(reader, data):
        yield from block
        if block.bytes_.tell() != len(content):
            raise ValueError("a block holds more records than its count says")


def read_columns(data: bytes, names: list[str]) -> pa.Table | None:
    """Decodes some fields of flat records with Polars, or returns None if that may be wrong.

    Polars ignores whatever follows a block's last counted record. So it is given one block, of all
    the records and then a sentinel, which it finds last only if the counts were right.
    """
    reader = fastavro.block_reader(io.BytesIO(data))
    blocks = list(_checked_blocks(reader, data))
    schema = json.loads(reader.metadata["avro.schema"])
    sentinel = {field["name"]: _sentinel_value(field["type"]) for field in schema["fields"]}
    count = sum(block.num_records for block, _ in blocks)
    contents = [*(content for _, content in blocks), _encode(schema, sentinel)]
    size = sum(map(len, contents))
    if not 0 <= count < size:  # Polars would reserve room for them all.
        return None
    header = io.BytesIO()
    fastavro.writer(header, schema, [])
    start = [header.getvalue(), _encode("long", count + 1), _encode("long", size)]
    marker = header.getvalue()[-SYNC_BYTES:]
    table = polars_decoders.read_avro(b"".join([*start, *contents, marker]), names)
    if table is None or table[count:].to_pylist() != [{name: sentinel[name] for name in names}]:
        return None
    return table[:count]


def is_for_polars(schema: Any, wanted: tuple[Field, ...]) -> bool:
    """Tells whether `read_columns` takes a schema: a record of primitives, which may be null."""
    if not isinstance(schema, dict) or schema["type"] != "record":
        return False
    wanted_types = set()
    for field in schema["fields"]:
        about = _non_null_type(field["type"])
        if about is None or about["type"] not in _POLARS_SKIPS:
            return False
        if field["name"] in wanted:
            if about["type"] not in _POLARS_READS or "logicalType" in about:
                return False
            wanted_types.add(about["type"])
    return bool(wanted_types - {"boolean"})  # No boolean is rare enough to be a sentinel.


def _non_null_type(kind: Any) -> dict[str, Any] | None:
    """Returns a field's type without its null, or None for any other union."""
    if isinstance(kind, list):
        if len(kind) != 2 or "null" not in kind:  # Polars panics at a union of one.
            return None
        kind = kind[1 - kind.index("null")]
    return kind if isinstance(kind, dict) else {"type": kind}


def _sentinel_value(kind: Any) -> object:
    about = _non_null_type(kind) or {}
    return about["symbols"][0] if about["type"] == "enum" else _SENTINELS[about["type"]]


def _encode(schema: Any, value: object) -> bytes:
    stream = io.BytesIO()
    fastavro.schemaless_writer(stream, schema, value)
    return stream.getvalue()


def _checked_blocks(reader: Any, data: bytes) -> Iterator[tuple[Any, bytes]]:
    """Yields each block with its content. Snappy's ends in a CRC-32, which fastavro passes over."""
    for block in reader:
        content = block.bytes_.getvalue()
        if reader.codec == "snappy":
            end = block.offset + block.size - SYNC_BYTES
            if zlib.crc32(content) != int.from_bytes(data[end - _CHECKSUM_BYTES : end], "big"):
                raise ValueError("a block's checksum is wrong")
        yield block, content


def _rename_nanosecond_types(schema: object) -> None:
    if isinstance(schema, list):
        for part in schema:
            _rename_nanosecond_types(part)
    elif isinstance(schema, dict):
        if str(schema.get("logicalType")) in NANOSECOND_TYPES:
            schema["logicalType"] = _PRIVATE_PREFIX + schema["logicalType"]
        _rename_nanosecond_types([schema.get(key) for key in ("type", "fields", "items", "values")])
