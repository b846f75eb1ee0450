"""An Avro block's count of records has no checksum, yet a wrong one must stop the job."""

import io
from collections import Counter

import fastavro
import pytest

from beamsketch.readers.formats import avro, avro_blocks

MARKER = b"0123456789abcdef"
TYPES = {
    "key": ["null", "string"],
    "n": "int",
    "flag": "boolean",
    "colour": {"type": "enum", "name": "Colour", "symbols": ["RED"]},
    "id": [{"type": "string", "logicalType": "uuid"}, "null"],
    "price": {"type": "bytes", "logicalType": "decimal", "precision": 4},
    "at": {"type": "long", "logicalType": "timestamp-micros"},
}
SCHEMA = {
    "type": "record",
    "name": "Row",
    "fields": [{"name": name, "type": kind} for name, kind in TYPES.items()],
}
OTHERS = {"colour": "RED", "id": None, "price": b"\1", "at": 5}
ROWS = [{"key": f"k{n % 3}", "n": n, "flag": n % 2 == 0} | OTHERS for n in range(60)]


def avro_bytes(codec):
    """Three blocks of 20 records."""
    stream = io.BytesIO()
    writer = fastavro.write.Writer(stream, SCHEMA, codec, sync_marker=MARKER)
    for row in ROWS:
        writer.write(row)
        if row["n"] % 20 == 19:
            writer.flush()
    return stream.getvalue()


@pytest.fixture(params=["fastavro", "polars"])
def decoder(request, monkeypatch):
    monkeypatch.setattr(avro, "_LEAST_FOR_POLARS", 0 if request.param == "polars" else 2**60)


@pytest.mark.usefixtures("decoder")
@pytest.mark.parametrize(
    ("codec", "block", "count", "field"),
    [
        ("null", 0, 19, "key"),
        ("deflate", 1, 0, "n"),
        ("snappy", 2, 19, "key"),
        ("null", 2, 10, "flag"),
        ("null", 1, -20, "n"),
        ("null", 1, 21, "key"),
    ],
)
def test_a_wrong_count_stops_the_job(cli, write, codec, block, count, field):
    parts = avro_bytes(codec).split(MARKER)
    assert parts[block + 1][0] == 2 * 20
    zigzag = 2 * count if count >= 0 else -2 * count - 1
    parts[block + 1] = bytes([zigzag]) + parts[block + 1][1:]
    write("a.avro", MARKER.join(parts))
    assert "a.avro, which is damaged" in cli(f"top a.avro --field {field}", 1).err


@pytest.mark.parametrize("codec", ["null", "snappy", "xz"])
def test_polars_gives_just_the_records_of_sound_blocks(codec):
    table = avro_blocks.read_columns(avro_bytes(codec), ["key", "n"])
    assert table.to_pylist() == [{"key": row["key"], "n": row["n"]} for row in ROWS]


@pytest.mark.usefixtures("decoder")
def test_sound_blocks_are_read(cli, write):
    write("a.avro", avro_bytes("deflate"))
    assert cli("top a.avro --field key").items == Counter(row["key"] for row in ROWS)
