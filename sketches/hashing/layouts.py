"""Normalizes Arrow's layouts.

Arrow can hold the same values in many ways, and few of its functions take them all. Views, run
ends, dictionaries and narrow number types are undone here, at any depth, so that other code meets
only the plain types.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from ..core.arrays import Array

_is = pa.types
_PLAIN_TYPES = {  # By the id of the type that each stands in for.
    pa.string_view().id: pa.large_string(),
    pa.binary_view().id: pa.large_binary(),
    pa.float16().id: pa.float32(),
}


def from_numpy(values: Array) -> pa.Array:
    """Wraps a numpy array of numbers as Arrow. `pa.array` would import pandas."""
    buffer = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, buffer])


def child_fields(kind: pa.DataType) -> list[pa.Field]:
    """Returns the fields of a nested type. A map has one, which is a struct of key and value."""
    return [kind.field(at) for at in range(kind.num_fields)]


def with_child_types(kind: pa.DataType, types: Sequence[pa.DataType]) -> pa.DataType:
    """Returns a nested type whose fields have other types. A view of lists becomes a list."""
    fields = [old.with_type(new) for old, new in zip(child_fields(kind), types, strict=True)]
    if _is.is_struct(kind):
        return pa.struct(fields)
    if _is.is_union(kind):
        return pa.union(fields, kind.mode, kind.type_codes)
    if _is.is_map(kind):
        return pa.map_(*child_fields(fields[0].type), kind.keys_sorted)
    if _is.is_fixed_size_list(kind):
        return pa.list_(fields[0], kind.list_size)
    return pa.list_(fields[0]) if _is.is_list(kind) else pa.large_list(fields[0])


def normalized_type(kind: pa.DataType) -> pa.DataType:
    """Returns the type that `normalized` gives a column."""
    if _is.is_dictionary(kind) or _is.is_run_end_encoded(kind):
        return normalized_type(kind.value_type)
    if isinstance(kind, pa.BaseExtensionType):
        if kind.extension_name == "arrow.json":
            return normalized_type(kind.storage_type)
        return pa.bool_() if kind.extension_name == "arrow.bool8" else kind
    if kind.num_fields:
        return with_child_types(kind, [normalized_type(one.type) for one in child_fields(kind)])
    if _is.is_decimal(kind) and kind.bit_width < 128:
        return pa.decimal128(kind.precision, kind.scale)
    return _PLAIN_TYPES.get(kind.id, kind)


def normalized(column: pa.Array) -> pa.Array:
    """Returns the same values in a plain layout. A column that has one is returned as it is."""
    kind = column.type
    plain = normalized_type(kind)
    if plain is kind or plain == kind:
        return column
    if not len(column):
        return pa.nulls(0, plain)
    if _is.is_dictionary(kind):
        return normalized(column.dictionary).take(column.indices)
    if _is.is_run_end_encoded(kind):
        ends = _integers(column.run_ends, 1, column.run_ends.type.bit_width)
        rows = np.arange(column.offset, column.offset + len(column))
        return _take(column.values, np.searchsorted(ends, rows, side="right"))
    if isinstance(kind, pa.BaseExtensionType):
        return normalized(column.storage).cast(plain)
    if _is.is_union(kind):
        return _normalized_union(column, plain)
    if _is.is_struct(kind):
        return _nested(column, plain, [normalized(column.field(at)) for at in range(len(kind))])
    return _normalized_lists(column, plain) if kind.num_fields else column.cast(plain)


def union_indices(column: pa.UnionArray) -> tuple[Array, Array]:
    """Returns each row's type code, and its index in the `field` that has that code."""
    is_dense = column.type.mode == "dense"
    return _integers(column, 1, 8), _integers(column, 2, 32) if is_dense else np.arange(len(column))


def _normalized_union(column: pa.UnionArray, plain: pa.DataType) -> pa.Array:
    codes, indices = union_indices(column)
    buffers = [None, pa.py_buffer(codes), pa.py_buffer(indices)][: plain.num_buffers]
    members = [normalized(column.field(at)) for at in range(plain.num_fields)]
    return pa.Array.from_buffers(plain, len(column), buffers, children=members)


def _normalized_lists(column: pa.Array, plain: pa.DataType) -> pa.Array:
    """Normalizes lists or maps. Only their own elements are touched, so a slice is cheap."""
    kind = column.type
    if _is.is_fixed_size_list(kind):
        elements = column.values.slice(column.offset * kind.list_size, len(column) * kind.list_size)
        return _nested(column, plain, [normalized(elements)])
    bits = 64 if _is.is_large_list(kind) or _is.is_large_list_view(kind) else 32
    if _is.is_list_view(kind) or _is.is_large_list_view(kind):
        is_valid = column.is_valid().cast(pa.int8())
        sizes = _integers(column, 2, bits) * _integers(is_valid, 1, 8)
        offsets = np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])
        shifts = np.repeat(_integers(column, 1, bits) - offsets[:-1], sizes)
        elements = _take(column.values, np.arange(offsets[-1]) + shifts)
    else:
        offsets = _integers(column, 1, bits, extra=1)
        elements = normalized(column.values[int(offsets[0]) : int(offsets[-1])])
        offsets = offsets - offsets[0]
    return _nested(column, plain, [elements], pa.py_buffer(offsets))


def _nested(
    column: pa.Array, plain: pa.DataType, children: list[pa.Array], *buffers: pa.Buffer
) -> pa.Array:
    """Builds a nested array from its parts, with the nulls of another."""
    validity = column.is_valid().cast(pa.int8()).cast(pa.bool_()) if column.null_count else None
    bits = None if validity is None else validity.buffers()[1]  # The casts drop any offset.
    return pa.Array.from_buffers(plain, len(column), [bits, *buffers], children=children)


def _take(column: pa.Array, rows: Array) -> pa.Array:
    """Takes some rows, normalizing only the stretch that holds them."""
    first, last = (int(rows.min()), int(rows.max())) if len(rows) else (0, -1)
    return normalized(column[first : last + 1]).take(from_numpy(rows - first))


def _integers(column: pa.Array, buffer: int, bits: int, extra: int = 0) -> Array:
    """Reads a column's own part of one of its buffers."""
    size = bits // 8
    data = column.buffers()[buffer]
    return np.frombuffer(data, f"i{size}", len(column) + extra, column.offset * size)
