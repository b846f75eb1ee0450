"""Keys that are lists: a row counts under each element."""

import numpy as np

from beamsketch.sketches.core.arrays import Array, run_starts
from beamsketch.sketches.hashing.values import Values, is_arrow, objects

from .batch import Copies, Rows
from .column_ops import cells_to_python, is_list
from .fields import Field
from .parse_spec import ItemSpec


def explode_rows(rows: Rows, field: Field) -> tuple[Rows, Array] | None:
    """The rows and where each came from, or None if the field has no list. An empty one is null."""
    column = rows.columns[field]
    if not _has_lists(column):
        return None
    lists = [
        (value or [None]) if type(value) is list else [value] for value in cells_to_python(column)
    ]
    parents = np.repeat(np.arange(len(rows)), list(map(len, lists)))
    spread = rows.take(parents, rows.columns)
    spread.columns[field] = objects([element for own in lists for element in own])
    spread.copies.append(Copies(frozenset([field]), run_starts(parents)))
    return spread, parents


def _has_lists(column: Values) -> bool:
    return is_list(column) if is_arrow(column) else list in set(map(type, column))


def rows_counted_by(rows: Rows, sketch: ItemSpec, time_field: Field | None) -> Array | None:
    """Which rows a sketch counts, or None if all.

    A row is copied for each element of a list. A sketch that does not read the list counts only
    the first copy.
    """
    read = {*sketch.fields_read, time_field, *(sketch.condition.fields if sketch.condition else ())}
    firsts = [one.is_first for one in rows.copies if not one.inside & read]
    return np.logical_and.reduce(firsts) if firsts else None
