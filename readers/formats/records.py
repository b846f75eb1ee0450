"""Turns Python records into rows. Each record in an array is a row, with the fields around it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from beamsketch.rows.batch import Copies, Rows
from beamsketch.rows.fields import (
    MAX_DEPTH,
    WHOLE,
    Field,
    format_record,
    named_fields,
    paths_in,
    value_at_path,
)
from beamsketch.sketches.core.arrays import Array, run_starts
from beamsketch.sketches.hashing.values import Values, objects


def rows_of(records: list[Any], paths: Mapping[Field, Field], positions: Sequence[int]) -> Rows:
    """Builds rows from records. `paths` maps each field to its path in the records.

    With no paths, each record is one row, with every field that any of the records has.
    """
    records, origins, copies = _explode_all(records, paths)
    if not paths:
        found = dict.fromkeys(path for record in records for path in paths_in(record))
        paths = {path: path for path in found} or {WHOLE: WHOLE}
    columns = _columns(records, paths)
    return Rows(
        columns, lambda row: (positions[origins[row]], format_record(records[row])), copies=copies
    )


def explode_to_columns(
    records: list[Any], paths: Mapping[Field, Field]
) -> tuple[dict[Field, Values], Array, list[Copies]]:
    """Returns the columns that `rows_of` would, the record of each row, and the copies made."""
    records, origins, copies = _explode_all(records, paths)
    return _columns(records, paths), origins, copies


def _columns(records: list[Any], paths: Mapping[Field, Field]) -> dict[Field, Values]:
    return {
        field: objects(
            [value_at_path(one, path) for one in records] if isinstance(path, str) else records
        )
        for field, path in paths.items()
    }


def _explode_all(
    records: list[Any], paths: Mapping[Field, Field]
) -> tuple[list[Any], Array, list[Copies]]:
    """Copies each record for every element of the arrays that the paths go through."""
    origins, copies = np.arange(len(records)), list[Copies]()
    for array in _possible_arrays(named_fields(paths.values())):
        while (exploded := _explode(records, array)) is not None:
            records, parents = exploded
            inside = {field for field, path in paths.items() if _is_inside(path, array)}
            copies = [one.take(parents) for one in copies]
            copies.append(Copies(frozenset(inside), run_starts(parents)))
            origins = origins[parents]
            if len(copies) > MAX_DEPTH:
                break
    return records, origins, copies


def _possible_arrays(paths: list[str]) -> list[str]:
    """Returns every path that contains a field, outermost first. The record's own path is empty."""
    starts = {path[:at] for path in paths for at, character in enumerate(path) if character == "."}
    return sorted({"", *starts}, key=lambda start: (len(start), start)) if paths else []


def _is_inside(path: Field, array: str) -> bool:
    return isinstance(path, str) and (not array or path.startswith(f"{array}."))


def _explode(records: list[Any], path: str) -> tuple[list[Any], Array] | None:
    """Copies each record once for every element of its array at a path.

    Returns the copies and the record that each came from, or None if no record has an array there.
    An empty array counts as one missing element.
    """
    arrays = [value_at_path(record, path) for record in records] if path else records
    if list not in set(map(type, arrays)):
        return None
    exploded, counts = [], []
    for record, array in zip(records, arrays, strict=True):
        copies = [record]
        if type(array) is list:
            copies = [_with_value(record, path, element) for element in array or [None]]
        exploded += copies
        counts.append(len(copies))
    return exploded, np.repeat(np.arange(len(records)), counts)


def _with_value(record: Any, path: str, value: Any) -> Any:
    """Returns a copy of a record, with another value where `value_at_path` finds one."""
    if not path:
        return value
    if record.get(path) is not None:
        return record | {path: value}
    for at in (at for at, character in enumerate(path) if character == "."):
        key, rest = path[:at], path[at + 1 :]
        if value_at_path(record.get(key), rest) is not None:
            return record | {key: _with_value(record[key], rest, value)}
    return record
