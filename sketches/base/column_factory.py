"""Picks the column for a kind of sketch, loads one from bytes, and merges any two."""

from contextlib import suppress

import numpy as np
import pyarrow as pa

from ..core.arrays import Array
from ..core.errors import FormatError, MergeError, SketchError
from ..hashing.items import INTEGERS, NARROW_INTEGERS, OTHER, TEXT
from ..hashing.values import Values
from ..hashing.weights import Weights
from .array_column import ARRAY_COLUMNS, ArrayColumn
from .object_column import ObjectColumn
from .sketch import Sketch, empty_like, from_bytes
from .sketch_column import NeedsObjects, SketchColumn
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
    kind = ARRAY_COLUMNS.get(type(empty))
    return kind(empty) if kind and kind.can_hold(empty) else ObjectColumn(empty)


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
    if isinstance(new_column(column.empty), ArrayColumn):
        # Another writer may have padded a varint. Once rewritten, the rows may load as arrays.
        return _load_arrays(column.to_bytes()) or column
    return column


def _load_arrays(stored: pa.LargeBinaryArray) -> SketchColumn | None:
    """Loads sketches as an `ArrayColumn`, if they are whole, of one shape, and have one."""
    with suppress(FormatError):
        column = new_column(empty_like(stored[0].as_py()))
        if isinstance(column, ArrayColumn):
            column.read(stored)
            return column
    return None


def check_columns_match(column: SketchColumn, other: SketchColumn) -> None:
    """Raises a `MergeError` if they differ in kind, seed or shape."""
    column.empty._check_matches(other.empty)


def add_to_column(
    column: SketchColumn, groups: Array, items: Values, weights: Weights | None
) -> SketchColumn:
    """Adds each item to its group, and returns `column` or what replaces it."""
    try:
        column.add(groups, items, weights)
    except NeedsObjects:
        column = _as_objects(column)
        column.add(groups, items, weights)
    return column


def merge_columns(
    column: SketchColumn, other: SketchColumn, targets: Array, *, same_stream: bool
) -> SketchColumn:
    """Merges each group of `other` into its target, and returns `column` or what replaces it.

    The column grows to hold the targets. Where sizes differ, only the groups that meet fold to the
    smaller, as single sketches would.
    """
    check_columns_match(column, other)
    if type(column) is not type(other) or column.empty.parameters != other.empty.parameters:
        column, other = _as_objects(column), _as_objects(other)
    column.grow(max(len(column), int(targets.max(initial=-1)) + 1))
    if not same_stream:
        _warn_of_mixed_types(column.types(), other.types(), targets)
    try:
        column.merge(other, targets)
    except NeedsObjects:
        column = _as_objects(column)
        column.merge(_as_objects(other), targets)
    return column


def merge_ranges(column: SketchColumn, starts: Array, ends: Array) -> SketchColumn:
    """Does `column.merge_ranges`, with objects if the column cannot hold the result."""
    try:
        return column.merge_ranges(starts, ends)
    except NeedsObjects:
        return _as_objects(column).merge_ranges(starts, ends)


def _as_objects(column: SketchColumn) -> ObjectColumn:
    if isinstance(column, ObjectColumn):
        return column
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
