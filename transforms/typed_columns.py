"""Converts columns of keys, items and answers to the types in an output's schema.

The schema is fixed while the pipeline is built. A field is *loose* if its type is not known then,
or is one that Beam cannot write. Its values stay as they are, and become text only in a file.
"""

from typing import Optional

import numpy as np
import pyarrow as pa

from beamsketch.rows.errors import DataError
from beamsketch.rows.formatting import text_column
from beamsketch.sketches.hashing.packing import to_arrow
from beamsketch.sketches.hashing.values import Values, decode_dictionary, is_arrow, to_python
from beamsketch.store.outputs.answer_arrow import as_answer_column

from .beam_internals import TypeHint

# The types that Beam can write to Parquet. It has times and decimals, and cannot write those.
_BEAM_TYPES = {
    pa.bool_(): bool,
    pa.int8(): np.int8,
    pa.int16(): np.int16,
    pa.int32(): np.int32,
    pa.int64(): np.int64,
    pa.float32(): np.float32,
    pa.float64(): np.float64,
    pa.string(): str,
    pa.binary(): bytes,
}


def untyped(name: str) -> pa.Field:
    """Returns a loose field of unknown type."""
    return pa.field(name, pa.null())


def bound_field(name: str, item_type: pa.DataType | None, *, are_values: bool) -> pa.Field:
    """Returns the field for an estimate or a bound: a float, unless it is a quantile of times.

    `are_values` says that the answers are values of the input, as quantiles are, and not counts.
    """
    is_time = item_type is not None and (
        pa.types.is_timestamp(item_type) or pa.types.is_date(item_type)
    )
    if are_values and is_time:
        return untyped(name)
    return pa.field(name, pa.float64(), nullable=False)


def is_loose(field: pa.Field) -> bool:
    """Tells whether a field's type is unknown, or is one that Beam cannot write."""
    return field.type not in _BEAM_TYPES


def type_hint(field: pa.Field) -> TypeHint:
    """Returns the type that a field has in Beam's schema. A loose field is optional text."""
    hint = _BEAM_TYPES.get(field.type, str)
    return Optional[hint] if field.nullable or is_loose(field) else hint  # noqa: UP045


def typed_array(values: Values, field: pa.Field, role: str = "") -> pa.Array:
    """Converts a column to a field's type. `role` is "estimate", "lower", "upper" or empty."""
    values = decode_dictionary(values)
    if is_arrow(values, pa.types.is_null):
        return values.cast(field.type)
    if is_loose(field):
        return to_arrow(values)
    if field.type == pa.string():
        return text_column(values).cast(pa.string())
    try:
        if role and field.type == pa.float64():
            values = as_answer_column(role, values)
            if not is_arrow(values, pa.types.is_floating):
                raise DataError(
                    f"the answers in {field.name!r} are times, which was not known when the "
                    "pipeline was built; name the field in ReadBatches' times=, or give the rows a "
                    "schema"
                )
        return _cast(values, field.type)
    except (pa.ArrowException, ValueError, OverflowError) as error:
        raise DataError(
            f"{field.name!r} has a value that is not of the type {field.type} ({error}); for a "
            f"key, say by={{{field.name!r}: str}}, and for an item give the measure a type="
        ) from None


def _cast(values: Values, kind: pa.DataType) -> pa.Array:
    """Casts a column. Raises a `ValueError` if two texts, as "7" and "007", could become one."""
    if (
        is_arrow(values)
        and not pa.types.is_string(values.type)
        and values.type != pa.large_string()
    ):
        return values.cast(kind)
    text = text_column(values)
    converted = text.cast(kind)
    if pa.types.is_integer(kind) and not text_column(converted).equals(text):
        raise ValueError("its digits would change")
    return converted


def python_values(values: Values, field: pa.Field, role: str = "") -> list[object]:
    """Converts a column as `typed_array` does, but to a list of Python values."""
    if is_loose(field):
        return to_python(values)
    return list(typed_array(values, field, role).to_pylist())
