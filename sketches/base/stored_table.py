"""Validates and reads an Arrow table of keys and stored sketches."""

import numpy as np
import pyarrow as pa

from ..core.errors import FormatError, ParameterError
from ..hashing.layouts import normalized
from ..hashing.packing import from_arrow
from ..hashing.values import Values, as_values, concat, missing
from .column_factory import RowError, load_column
from .sketch_column import SketchColumn


def split_stored_table(table: pa.Table | pa.RecordBatch) -> tuple[dict[str, Values], pa.Array]:
    """Returns the key's columns by name, and the column `sketch`."""
    if isinstance(table, pa.RecordBatch):
        table = pa.Table.from_batches([table])
    if not isinstance(table, pa.Table):
        raise TypeError(f"expected an Arrow table, not a {type(table).__name__}")
    names = table.column_names
    if "sketch" not in names or len(names) < 2 or len(set(names)) < len(names):
        raise ParameterError(
            f"expected the key's columns and `sketch`, each with its own name, not {names}"
        )
    keys = {name: _key_values(table[name]) for name in names if name != "sketch"}
    return keys, concat([normalized(chunk) for chunk in table["sketch"].chunks])


def _key_values(column: pa.ChunkedArray) -> Values:
    chunks = column.chunks or [pa.nulls(0, column.type)]
    return concat([as_values(from_arrow(chunk)) for chunk in chunks])


def load_stored_sketches(stored: pa.Array) -> SketchColumn:
    """Reads one sketch or more. An error names the first row that is at fault, counting from 0."""
    if stored.null_count:
        raise FormatError(f"row {np.argmax(missing(stored))}: the sketch is missing")
    if stored.type not in (pa.binary(), pa.large_binary()):
        raise FormatError(f"the column `sketch` must hold bytes, not {stored.type}")
    try:
        return load_column(stored)
    except RowError as error:
        raise type(error.cause)(f"row {error.row}: {error.cause}") from None
