"""Reads the deletion vectors of a Delta table.

`deltalake` gives them only through its query engine, which refuses a table with widened types.
"""

import base64
import struct
import uuid
import zlib
from typing import TypedDict
from urllib.parse import unquote

import numpy as np
from pyroaring import BitMap64

from beamsketch.rows.errors import DataError

from .paths import from_uri
from .storage import open_file
from .table_facts import pack_positions

_MAGIC = struct.pack("<I", 1681511377)
_ALPHANUMERIC = b"0123456789", b"abcdefghijklmnopqrstuvwxyz", b"ABCDEFGHIJKLMNOPQRSTUVWXYZ"
# Z85 is Python's base 85 with another alphabet.
_Z85_TO_BASE85 = bytes.maketrans(
    b"%b%b%b.-:+=^!/*?&<>()[]{}@%%$#" % _ALPHANUMERIC,
    b"%b%b%b!#$%%&()*+-;<=>?@^_`{|}~" % tuple(_ALPHANUMERIC[at] for at in (0, 2, 1)),
)
_UUID_LETTERS = 20


class VectorDescriptor(TypedDict):
    """Where a vector is, as the log has it."""

    storageType: str  # i: inline. u: in the table's folder, by a UUID. p: at a whole path.
    pathOrInlineDv: str
    offset: int | None
    sizeInBytes: int
    cardinality: int


def read_deleted_rows(root: str, vector: VectorDescriptor) -> bytes:
    """Returns a vector as `TableFacts.deleted_rows`."""
    try:
        data = _read_bitmap(root, vector)
        if not data.startswith(_MAGIC):
            raise ValueError("it is in an unknown format")
        positions = np.array(BitMap64.deserialize(data[len(_MAGIC) :]).to_array(), np.int64)
        if len(positions) != vector["cardinality"]:
            raise ValueError("it does not have as many rows as the log says")
    except (OSError, ValueError, struct.error) as error:
        raise DataError(
            f"cannot read a deletion vector of the Delta table {root}: {error}"
        ) from None
    return pack_positions(positions)


def _read_bitmap(root: str, vector: VectorDescriptor) -> bytes:
    text, size = vector["pathOrInlineDv"], vector["sizeInBytes"]
    if vector["storageType"] == "i":
        return _decode_z85(text)[:size]
    if vector["storageType"] == "p":
        path = from_uri(unquote(text))
    else:
        folder, name = text[:-_UUID_LETTERS], uuid.UUID(bytes=_decode_z85(text[-_UUID_LETTERS:]))
        path = "/".join(filter(None, [root, folder, f"deletion_vector_{name}.bin"]))
    with open_file(path) as stream:
        stream.seek(vector["offset"] or 1)  # The file's first byte is its version.
        stored_size, data, checksum = struct.unpack(f">I{size}sI", stream.read(size + 8))
    if (stored_size, checksum) != (size, zlib.crc32(data)):
        raise ValueError(f"{path} is damaged")
    return bytes(data)


def _decode_z85(text: str) -> bytes:
    return base64.b85decode(text.encode().translate(_Z85_TO_BASE85))
