"""The names and Arrow types of the input's fields, as far as they are known before it is read."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias

import apache_beam as beam
import pyarrow as pa

from beamsketch.rows.options import refuse_choice

from .beam_internals import arrow_field, arrow_fields_of
from .notes import ReadNote

By: TypeAlias = str | Sequence[str] | Mapping[str, Any]
"""The fields to group by, perhaps each with the type that it is to have in the answers' schema."""

# Beam YAML gives a type as text. Its own names for them are JSON Schema's.
_TYPE_NAMES = {
    **{kind.__name__: kind for kind in (str, int, float, bool, bytes)},
    "text": str,
    "string": str,
    "integer": int,
    "number": float,
    "boolean": bool,
}


def field_names(fields: By | None) -> tuple[str, ...]:
    return (fields,) if isinstance(fields, str) else tuple(fields or ())


def declared_types(by: By | None) -> dict[str, pa.Field]:
    """Returns the types that `by` gives to fields. Any key may be missing."""
    hints = by.items() if isinstance(by, Mapping) else ()
    return {name: _declared_field(name, hint).with_nullable(True) for name, hint in hints}


def _declared_field(name: str, hint: object) -> pa.Field:
    if isinstance(hint, str):
        if hint not in _TYPE_NAMES:
            refuse_choice(f"the type of {name!r} in by=", hint, tuple(_TYPE_NAMES))
        hint = _TYPE_NAMES[hint]
    return arrow_field(name, hint) or pa.field(name, pa.null())


def field_types(
    rows: beam.PCollection, reads: list[ReadNote]
) -> Callable[[], Mapping[str, pa.Field | None]]:
    """Returns a function, since the files of `ReadBatches` are only opened if a type is needed."""
    if len(reads) == 1:
        return reads[0].find_types
    return partial(dict, arrow_fields_of(rows) or {})


def element_type(kind: pa.DataType) -> pa.DataType:
    """Returns the type within any lists, whose elements count one by one."""
    while pa.types.is_list(kind) or pa.types.is_large_list(kind):
        kind = kind.value_type
    return kind


def key_field(field: pa.Field) -> pa.Field:
    """NaN and an empty list are the missing key."""
    kind = element_type(field.type)
    return pa.field(
        field.name, kind, field.nullable or kind != field.type or pa.types.is_floating(kind)
    )
