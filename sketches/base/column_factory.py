"""Picks the column for a kind of sketch, loads one from bytes, and merges any two."""

from contextlib import suppress

import numpy as np
import pyarrow as pa

from ..core.arrays import Array
from ..core.errors import FormatError, MergeError, SketchError
from ..hashing.items import INTEGERS, NARROW_INTEGERS, OTHER, TEXT
from .array_column import ARRAY_COLUMNS
from .object_column import ObjectColumn
from .sketch import Sketch, empty_like, from_bytes
from .sketch_column import SketchColumn
from .type_warnings import warn_if_types_differ


class RowError(SketchError):
    """A row of stored sketches is damaged, or does not merge with the first."""

    def __init__(self, cause: SketchError, row: int) -> None:
        super().__init__(cause, row)
        self.cause, self.row = cause, row

    def __str__(self) -> str:
        return str(self.cause)


def new_column(empty: Sketch) -> SketchColumn:
    """Returns a column with no groups yet."""
    if type(empty) in ARRAY_COLUMNS:
        return ARRAY_COLUMNS[type(empty)](empty)
    return ObjectColumn(empty)


def unpack_column(empty: Sketch, packed: pa.Array) -> SketchColumn:
    """Undoes `pack`. Only a column of objects packs to a struct."""
    column = ObjectColumn(empty) if pa.types.is_struct(packed.type) else new_column(empty)
    column.unpack(packed)
    return column


def load_column(stored: pa.Array) -> SketchColumn:
    """Reads what `to_bytes` gave for one group or more. Raises a `RowError`."""
    if (column := _load_arrays(stored.cast(pa.large_binary()))) is not None:
        return column
    sketches: list[Sketch] = []
    for row, data in enumerate(stored.to_pylist()):
        try:
            sketches.append(from_bytes(data))
            sketches[0]._check_matches(sketches[row])
        except (FormatError, MergeError) as error:
            raise RowError(error, row) from None
    column = ObjectColumn.of(empty_like(stored[0].as_py()), sketches)
    if type(column.empty) in ARRAY_COLUMNS:
        # Another writer may have padded a varint. Once rewritten, the rows may load as arrays.
        return _load_arrays(column.to_bytes()) or column
    return column


def _load_arrays(stored: pa.LargeBinaryArray) -> SketchColumn | None:
    """Loads sketches as an `ArrayColumn`, if they are whole, of one shape, and have one."""
    with suppress(FormatError):
        empty = empty_like(stored[0].as_py())
        if type(empty) in ARRAY_COLUMNS:
            column = ARRAY_COLUMNS[type(empty)](empty)
            column.read(stored)
            return column
    return None


def check_columns_match(column: SketchColumn, other: SketchColumn) -> None:
    """Raises a `MergeError` if they differ in kind, seed or shape."""
    column.empty._check_matches(other.empty)


def merge_columns(
    column: SketchColumn, other: SketchColumn, targets: Array, *, same_stream: bool
) -> SketchColumn:
    """Merges each group of `other` into its target, and returns `column` or what replaces it.

    The column grows to hold the targets. Where sizes differ, only the groups that meet fold to the
    smaller, as single sketches would.
    """
    check_columns_match(column, other)
    if type(column) is not type(other) or column.empty.parameters != other.empty.parameters:
        other = _as_objects(other)
        if not isinstance(column, ObjectColumn):
            column = _as_objects(column)
    column.grow(max(len(column), int(targets.max(initial=-1)) + 1))
    if not same_stream:
        _warn_of_mixed_types(column.types(), other.types(), targets)
    column.merge(other, targets)
    return column


def _as_objects(column: SketchColumn) -> ObjectColumn:
    return ObjectColumn.of(column.empty, list(column.sketches()))


def _warn_of_mixed_types(present: Array, added: Array, targets: Array) -> None:
    """Warns if any group gets one sketch that counted only integers and one that counted text."""
    types = np.concatenate((present, added)) & ~np.uint8(OTHER)
    groups = np.concatenate((np.arange(len(present)), targets))
    first_type = np.zeros(len(present), np.uint8)
    for only in (INTEGERS, NARROW_INTEGERS, TEXT):
        groups_of_type = groups[types == only]
        if earlier := int(first_type[groups_of_type].max(initial=0)):
            warn_if_types_differ(earlier, only)
            return
        first_type[groups_of_type] = only
