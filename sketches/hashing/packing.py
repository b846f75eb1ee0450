"""Columns of values as Arrow arrays, whatever their mix of types, and those as bytes."""

import json
from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa

from ..core.wire import Reader, Writer, damaged
from .items import NAIVE, NANOS, TIME, ZONED, Temporal
from .layouts import from_numpy, union_indices
from .stored_items import read_item, write_item
from .values import Values, concat, objects, take, to_python

_ENCODED = "encoded"  # The member of a union that holds, as stored items, what no Arrow type does.
_MOST_MEMBERS = 100  # Of a union, in which Arrow allows 128.
_ABOUT = b"beamsketch"


def to_arrow(values: Values) -> pa.Array:
    """Converts values to one Arrow array. Mixed types give a dense union with a member for each.

    Integers beyond int64 become uint64 or decimals, and tuples become structs. A value that no
    Arrow type holds becomes a struct of its `text`, and the `stored` bytes that give it back.
    """
    if isinstance(values, pa.Array):
        return values
    listed = values.tolist()
    rows_by_type: dict[str, list[int]] = defaultdict(list)
    if (
        len(set(map(type, listed)) - {type(None)}) <= 1
        and (array := _to_one_type(listed)) is not None
    ):
        return array
    for row, value in enumerate(listed):
        name = _type_name(value)
        has_room = name in rows_by_type or len(rows_by_type) < _MOST_MEMBERS
        rows_by_type[name if has_room else "other"].append(row)
    members: list[pa.Array] = []
    names = []
    member_of, index_of = np.empty(len(listed), np.int8), np.empty(len(listed), np.int32)
    for name, rows in rows_by_type.items():
        member_of[rows], index_of[rows] = len(members), np.arange(len(rows))
        group = [listed[row] for row in rows]
        member = _to_one_type(group)
        members.append(_encoded(group) if member is None else member)
        names.append(f"{_ENCODED} {name}" if member is None else name)
    return pa.UnionArray.from_dense(from_numpy(member_of), from_numpy(index_of), members, names)


def _type_name(value: Any) -> str:
    """Names the member of a union that a value goes in."""
    name = type(value).__name__
    if type(value) is tuple:
        return f"tuple({', '.join(map(_type_name, value))})"
    if type(value) is int and not -(2**63) <= value < 2**63:
        return "large int" if abs(value) < 10**76 else "huge int"
    if type(value) is str and not value.isascii() and _escaped(value) != value:
        return "invalid str"
    if type(value) is Temporal:
        return f"{name} {value.data[1:2].decode()}"
    return f"{name} in UTC" if getattr(value, "tzinfo", None) else name


def _to_one_type(values: list[Any]) -> pa.Array | None:
    """Converts values of one Python type to Arrow, or returns None if they would not round-trip."""
    with suppress(pa.ArrowException, ValueError, TypeError, OverflowError):
        kinds = set(map(type, values)) - {type(None)}
        array = _BUILDERS.get(kinds.pop(), pa.array)(values) if kinds else pa.nulls(len(values))
        if array is not None and to_python(array) == values:
            return array
    return None


def _integers(values: list[int | None]) -> pa.Array:
    for arrow_type in (pa.int64(), pa.uint64()):
        with suppress(OverflowError, pa.ArrowException):
            return pa.array(values, arrow_type)
    return pa.array([None if value is None else Decimal(value) for value in values])


def _tuples(values: list[tuple[Any, ...] | None]) -> pa.Array | None:
    width = next(len(value) for value in values if value is not None)
    if not width:
        return pa.array([None if value is None else {} for value in values], pa.struct([]))
    rows = [(None,) * width if value is None else value for value in values]
    parts = [to_arrow(objects(part)) for part in zip(*rows, strict=True)]
    if any(pa.types.is_union(part.type) for part in parts):
        return None  # Arrow cannot take the fields of such a struct apart again.
    mask = pa.array([value is None for value in values]) if None in values else None
    return pa.StructArray.from_arrays(parts, [str(at) for at in range(width)], mask=mask)


def _nanosecond_times(values: list[Temporal | None]) -> pa.Array | None:
    tag = next(value.data[:2] for value in values if value is not None)
    types = {NAIVE: pa.timestamp("ns"), ZONED: pa.timestamp("ns", "UTC"), TIME: pa.time64("ns")}
    if tag not in types:
        return None

    def nanos(data: bytes) -> int:
        whole = int.from_bytes(data[2:10], "little", signed=True)
        return whole if tag == TIME else whole * NANOS + int.from_bytes(data[10:], "little")

    return pa.array([value and nanos(value.data) for value in values], pa.int64()).view(types[tag])


_BUILDERS: dict[type, Callable[[list[Any]], pa.Array | None]] = {
    int: _integers,
    tuple: _tuples,
    Temporal: _nanosecond_times,
}


def _encoded(values: list[Any]) -> pa.StructArray:
    texts = [_escaped(str(Decimal(value) if type(value) is int else value)) for value in values]
    fields = [pa.array(texts, pa.string()), pa.array(map(_stored, values), pa.binary())]
    return pa.StructArray.from_arrays(fields, ["text", "stored"])


def _escaped(text: str) -> str:
    return text.encode("utf-8", "backslashreplace").decode()


def _stored(value: Any) -> bytes:
    writer = Writer()
    write_item(writer, value)
    return bytes(writer)


def from_arrow(array: pa.Array) -> Values:
    """Undoes `to_arrow`."""
    if not pa.types.is_union(array.type):
        return array
    values = np.empty(len(array), object)
    member_of, index_of = union_indices(array)
    for number, member in enumerate(array.type):
        rows = np.flatnonzero(member_of == array.type.type_codes[number])
        column, is_encoded = array.field(number), member.name.startswith(_ENCODED)
        if is_encoded and pa.types.is_struct(member.type):  # Older releases kept only the bytes.
            column = column.field("stored")
        group = to_python(take(column, index_of[rows]))
        values[rows] = objects([read_item(Reader(data)) for data in group] if is_encoded else group)
    return values


def pack(columns: Mapping[str, Values], about: Mapping[str, Any]) -> bytes:
    """Serializes columns of one length, and some JSON about them, in Arrow's IPC format."""
    arrays = {name: to_arrow(column) for name, column in columns.items()}
    table = pa.table(arrays, metadata={_ABOUT: json.dumps(about)})
    stream = pa.BufferOutputStream()
    with pa.ipc.new_stream(stream, table.schema) as writer:
        writer.write_table(table)
    return bytes(stream.getvalue().to_pybytes())


def unpack(data: bytes | memoryview) -> tuple[dict[str, Values], dict[str, Any]]:
    """Undoes `pack`. The columns are views of `data`."""
    try:
        table = pa.ipc.open_stream(data).read_all()
        about = json.loads(table.schema.metadata[_ABOUT])
    except (pa.ArrowException, OSError, ValueError, TypeError, KeyError) as error:
        raise damaged(f"its columns cannot be read ({error})") from None
    columns = {
        name: concat([from_arrow(chunk) for chunk in column.chunks] or [_empty(column.type)])
        for name, column in zip(table.column_names, table.columns, strict=True)
    }
    return columns, about


def _empty(arrow_type: pa.DataType) -> Values:
    return objects([]) if pa.types.is_union(arrow_type) else pa.nulls(0, arrow_type)
