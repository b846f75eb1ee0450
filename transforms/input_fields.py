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
    """Returns a name, a list of names or the keys of a mapping as a tuple."""
    return (fields,) if isinstance(fields, str) else tuple(fields or ())


def declared_types(by: By | None) -> dict[str, pa.Field]:
    """Returns the types that `by` declares. All are nullable, since any key may be missing."""
    hints = by.items() if isinstance(by, Mapping) else ()
    return {name: _declared_field(name, hint).with_nullable(True) for name, hint in hints}


def _declared_field(name: str, hint: object) -> pa.Field:
    if isinstance(hint, str):
        if hint not in _TYPE_NAMES:
            refuse_choice(f"the type of {name!r} in by=", hint, tuple(_TYPE_NAMES))
        hint = _TYPE_NAMES[hint]
    return arrow_field(name, hint) or pa.field(name, pa.null())


def field_type_finder(
    rows: beam.PCollection, reads: list[ReadNote]
) -> Callable[[], Mapping[str, pa.Field | None]]:
    """Returns a function that finds the type of each field of some rows.

    The call is put off because, after `ReadBatches`, it opens files.
    """
    if len(reads) == 1:
        return reads[0].find_types
    return partial(dict, arrow_fields_of(rows) or {})


def element_type(kind: pa.DataType) -> pa.DataType:
    """Returns the type inside any lists, since each element of a list counts by itself."""
    while pa.types.is_list(kind) or pa.types.is_large_list(kind):
        kind = kind.value_type
    return kind


def as_key_field(field: pa.Field) -> pa.Field:
    """Returns the type that an input field has as a key."""
    kind = element_type(field.type)
    is_list = kind != field.type
    # An empty list and NaN both become the missing key.
    is_nullable = field.nullable or is_list or pa.types.is_floating(kind)
    return pa.field(field.name, kind, is_nullable)
