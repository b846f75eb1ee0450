"""Reads dotted paths out of table cells that hold JSON."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import pyarrow as pa
import pyarrow.compute as pc

from beamsketch.rows.batch import Rows
from beamsketch.rows.fields import Field
from beamsketch.sketches.hashing.values import Values

from .json_lines import arrow_columns, parse_record
from .records import explode_to_columns


def with_json_values(
    rows: Rows, paths: Mapping[Field, tuple[int, str]], nulls: Sequence[str]
) -> Rows:
    """Replaces the cells of some fields by the values inside them.

    `paths` gives each such field's column and its path in that column's JSON. As in a JSON file,
    each record in an array is a row. A cell that is not JSON makes its row bad.
    """
    cells = {column: _blanked(rows.columns[field], nulls) for field, (column, _) in paths.items()}
    if found := _read_with_arrow(cells, paths):
        return replace(rows, columns=rows.columns | found)
    records: list[dict[str, object]] = [{} for _ in range(len(rows))]
    for column, texts in cells.items():
        for row, text in enumerate(texts.to_pylist()):
            try:
                records[row][str(column)] = parse_record(text, False) if text.strip() else None
            except ValueError as error:
                cause = f"in column {column + 1}, {error}; if it means missing, pass --null"
                rows.bad.setdefault(row, cause)
    whole_paths: dict[Field, Field] = {
        field: f"{column}.{path}" for field, (column, path) in paths.items()
    }
    found, origins, copies = explode_to_columns(records, whole_paths)
    if len(origins) != len(rows):
        rows = rows.take(origins, rows.columns)
    return replace(rows, columns=rows.columns | found, copies=copies)


def _blanked(cells: pa.Array, nulls: Sequence[str]) -> pa.Array:
    """Returns the cells with an empty object for each missing one."""
    return pc.if_else(pc.is_in(cells, pa.array([None, *nulls], pa.string())), "{}", cells)


def _read_with_arrow(
    cells: Mapping[int, pa.Array], paths: Mapping[Field, tuple[int, str]]
) -> dict[Field, Values] | None:
    """Returns None unless each cell is one object on one line, and each path keeps one type."""
    found: dict[Field, Values] = {}
    for column, texts in cells.items():
        in_column = {field: path for field, (at, path) in paths.items() if at == column}
        block = "\n".join([*texts.to_pylist(), ""]).encode()
        if block.count(b"\n") != len(texts):
            return None
        if not (columns := arrow_columns(block, list(in_column.values()), len(texts))):
            return None
        found |= {field: columns[path] for field, path in in_column.items()}
    return found
