"""Writes what `deltalake` cannot write into a Delta table's log: deletion vectors, new types."""

import json
import struct
import uuid
import zlib
from pathlib import Path

_Z85 = "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ.-:+=^!/*?&<>()[]{}@%$#"
_VECTOR_MAGIC, _ROARING_COOKIE = 1681511377, 12346


def z85(data):
    data += bytes(-len(data) % 4)
    words = struct.unpack(f">{len(data) // 4}I", data)
    return "".join(_Z85[word // 85**place % 85] for word in words for place in range(4, -1, -1))


def bitmap(rows):
    """One portable Roaring bitmap, of up to 4,096 rows below 65,536."""
    header = struct.pack(
        "<IQI IIHHI", _VECTOR_MAGIC, 1, 0, _ROARING_COOKIE, 1, 0, len(rows) - 1, 16
    )
    return header + struct.pack(f"<{len(rows)}H", *sorted(rows))


def live_adds(root):
    """The `add` actions of the current files, in a log that has no checkpoint."""
    adds = {}
    for commit in sorted(Path(root, "_delta_log").glob("*.json")):
        for action in map(json.loads, commit.read_text().splitlines()):
            if "remove" in action:
                adds.pop(action["remove"]["path"], None)
            if "add" in action:
                adds[action["add"]["path"]] = action["add"]
    return [adds[path] for path in sorted(adds)]


def commit(root, actions):
    log = Path(root, "_delta_log")
    version = max(int(path.name[:20]) for path in log.glob("*.json")) + 1
    (log / f"{version:020}.json").write_text("\n".join(map(json.dumps, actions)))


def mark_as_deleted(root, rows, file_number=0, in_a_file=False):
    """Gives one of the table's files a deletion vector of just these rows."""
    add, vector = live_adds(root)[file_number], bitmap(rows)
    deleted = {
        "storageType": "i",
        "pathOrInlineDv": z85(vector),
        "sizeInBytes": len(vector),
        "cardinality": len(rows),
    }
    if in_a_file:
        name = uuid.uuid4()
        framed = struct.pack(">BI", 1, len(vector)) + vector + struct.pack(">I", zlib.crc32(vector))
        Path(root, f"deletion_vector_{name}.bin").write_bytes(framed)
        deleted |= {"storageType": "u", "pathOrInlineDv": z85(name.bytes), "offset": 1}
    features = dict.fromkeys(("readerFeatures", "writerFeatures"), ("deletionVectors",))
    remove = {"path": add["path"], "dataChange": True, "deletionTimestamp": 1}
    if add.get("deletionVector"):
        remove["deletionVector"] = add["deletionVector"]
    commit(
        root,
        [
            {"protocol": {"minReaderVersion": 3, "minWriterVersion": 7, **features}},
            {"remove": remove},
            {"add": add | {"deletionVector": deleted, "dataChange": True}},
        ],
    )


def change_schema(root, column, new_type=None, features=(), new_name=None):
    """Gives a column another type or name, and rewrites no file."""
    first = Path(root, "_delta_log", f"{0:020}.json").read_text().splitlines()
    (metadata,) = (one["metaData"] for one in map(json.loads, first) if "metaData" in one)
    schema = json.loads(metadata["schemaString"])
    (field,) = (field for field in schema["fields"] if field["name"] == column)
    field.update(type=new_type or field["type"], name=new_name or column)
    actions = [{"metaData": metadata | {"schemaString": json.dumps(schema)}}]
    if features:
        listed = dict.fromkeys(("readerFeatures", "writerFeatures"), features)
        actions.append({"protocol": {"minReaderVersion": 3, "minWriterVersion": 7, **listed}})
    commit(root, actions)
