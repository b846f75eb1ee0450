"""Parses rows so as to describe all of their fields. The key of each sketch is a field's name."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beamsketch.sketches.hashing.values import (
    Values,
    from_python,
    is_arrow,
    is_text,
    missing,
    objects,
    take,
)

from .batch import ReadLog, Rows
from .column_ops import cells_to_python, constant_column, is_list, normalize_column
from .fields import WHOLE, format_record
from .groups import Grouping, GroupRows
from .items import explode_lists, validate_items
from .nulls import without_nulls

DISTINCT, COMMONEST, TYPES = "distinct", "commonest", "types"

# A text column has the first of these types whose pattern all of its values match.
_TYPE_PATTERNS = {
    "integer": r"^[-+]?\d+$",
    "number": r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$",
    "boolean": r"(?i)^(true|false)$",
    "time": r"^(\d{4}-\d\d-\d\d|\d\d?[./]\w{1,3}[./]\d{4})([T :]\d\d?:\d\d.*)?$",
}
_PYTHON_TYPES = {"int": "integer", "float": "number", "Decimal": "number", "bool": "boolean"}
_PYTHON_TYPES |= {"datetime": "time", "date": "time", "Temporal": "time", "dict": "object"}


class EveryFieldParser:
    """A `Parser` that feeds three sketches for each field: distinct values, commonest and types."""

    def __init__(self, nulls: tuple[str, ...], log: ReadLog) -> None:
        self._nulls, self._log = nulls, log

    def parse(self, rows: Rows) -> list[GroupRows]:
        if not len(rows):
            return []
        good = np.flatnonzero(self._log.count(rows))
        parsed: list[GroupRows] = []
        for field, column in rows.columns.items():
            name = "line" if field == WHOLE else str(field)
            column = normalize_column(take(column, good) if rows.bad else column)
            parsed += self._parse_field(name, without_nulls(column, self._nulls))
        return parsed

    def _parse_field(self, name: str, column: Values) -> Iterator[GroupRows]:
        """Yields one field's input for each of the three sketches.

        Each type is weighted by its rows. The type "" makes sure that a field with no values is
        listed too.
        """
        present = take(column, np.flatnonzero(~missing(column)))
        types = {"": 1, **_count_types(present)}
        yield _keyed_by_field(
            TYPES, name, {"item": pa.array(types), "weight": pa.array(types.values())}
        )
        items, _ = explode_lists(present)
        if is_arrow(items, pa.types.is_map):
            items = objects(list(map(format_record, cells_to_python(items))))
        items = validate_items(items, lambda row, cause: None)
        for sketch in (DISTINCT, COMMONEST):
            yield _keyed_by_field(
                sketch, name, {"item": items if is_arrow(items) else from_python(items.tolist())}
            )


def _keyed_by_field(sketch: str, field: str, values: dict[str, Values]) -> GroupRows:
    size = len(values["item"])
    return GroupRows(
        Grouping(sketch, ("field",)), size, (constant_column(field, size),), None, values
    )


def _count_types(present: Values) -> dict[str, int]:
    if not len(present):
        return {}
    if is_text(present):
        return {_type_of_text(present): len(present)}
    if is_arrow(present):
        return {_type_in_arrow(present): len(present)}
    names = Counter(type(value).__name__ for value in present)
    texts = [value.encode(errors="replace") for value in present if type(value) is str]
    found = Counter({_type_of_text(pa.array(texts)): names.pop("str")} if texts else {})
    for name, count in names.items():
        found[_PYTHON_TYPES.get(name, name)] += count
    return found


def _type_of_text(texts: pa.Array) -> str:
    for name, pattern in _TYPE_PATTERNS.items():
        # Try the first value alone first, since it rules most patterns out.
        if all(
            pc.all(pc.match_substring_regex(sample, pattern)).as_py()
            for sample in (texts[:1], texts)
        ):
            return name
    return "text"


def _type_in_arrow(column: pa.Array) -> str:
    kind, types = column.type, pa.types
    if types.is_integer(kind):
        return "integer"
    if types.is_floating(kind) or types.is_decimal(kind):
        return "number"
    if types.is_timestamp(kind) or types.is_date(kind):
        return "time"
    if types.is_boolean(kind):
        return "boolean"
    if types.is_map(kind):
        return "object"
    if is_list(column):
        return "list"
    return "bytes" if "binary" in str(kind) else str(kind)
