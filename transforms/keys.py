"""Makes keys that are equal in Python one key, though Beam groups by their encoded bytes.

A key crosses the shuffle in a normal form, made only of Python's plain types. If it is not in that
form already, as `True` and a `StrEnum` are not, the key itself travels beside its value, and is
the one that is output.
"""

import dataclasses
import datetime as dt
import pickle
from collections.abc import Callable, Iterable
from decimal import Decimal
from enum import Enum
from fractions import Fraction
from typing import Any

import apache_beam as beam
import numpy as np

from beamsketch.sketches.hashing.items import canonical, encode

from .beam_internals import pickler

OWN_CODER = "own coder"  # The tag of the output for keys that cannot be normalized.
_MARK = b"\xffbeamsketch key"  # Starts the normal form of a value that has no plain type.


@dataclasses.dataclass(frozen=True)
class OriginalKey:
    """A key as it was given. Its class may be one that only Beam's pickler can send."""

    key: object

    def __reduce__(self) -> tuple[Callable[[bytes], "OriginalKey"], tuple[bytes]]:
        return _load_original_key, (_dump_key(self.key),)


def _dump_key(key: object) -> bytes:
    """Pickles a key, after a byte that names the pickler: P for Python's and B for Beam's.

    Beam's is far slower, so it is used only for a class that a worker cannot import.
    """
    try:
        data = pickle.dumps(key)
    except (pickle.PicklingError, AttributeError):
        data = None
    if data is None or b"__main__" in data:
        return b"B" + bytes(pickler.dumps(key))
    return b"P" + data


def _load_original_key(data: bytes) -> OriginalKey:
    loads = pickler.loads if data.startswith(b"B") else pickle.loads
    return OriginalKey(loads(data[1:]))


def with_normal_key(pair: tuple[Any, Any]) -> Any:
    """Returns (normal key, (original key or None, value)).

    A key with a part of an unknown class goes to the output `OWN_CODER`, as a plain pair.
    """
    key, value = pair
    if type(key) is str:
        return key, (None, value)
    try:
        normal = _normalize(key)
    except (TypeError, OverflowError):
        return beam.pvalue.TaggedOutput(OWN_CODER, (_map_parts(_simplify, key), value))
    original = None if normal is key else OriginalKey(_map_parts(_from_numpy, key))
    return normal, (original, value)


def output_key(normal: object, original: OriginalKey | None) -> object:
    """Returns the key that the user sees."""
    return normal if original is None else original.key


def _normalize(key: Any) -> object:
    """Returns a key's normal form, which is the same object if the key is already normal.

    Raises a `TypeError` for a class whose equality is not known.
    """
    kind = type(key)
    if kind is str or kind is bytes or key is None or (kind is int and -(2**63) <= key < 2**63):
        return key
    if isinstance(key, tuple):
        parts = tuple(map(_normalize, key))
        is_same = kind is tuple and all(a is b for a, b in zip(parts, key, strict=True))
        return key if is_same else parts
    if (fields := _compared_fields(key)) is not None:
        return _MARK, kind.__qualname__, _normalize(fields)
    if isinstance(key, Fraction) and key.denominator != 1 and not _is_item(key):
        return _MARK, "fraction", str(key)
    value = canonical(key)
    if isinstance(key, dt.timedelta | np.timedelta64):  # As an item it is a number of seconds.
        return _MARK, "duration", _normalize(value)
    if type(value) in (str, bytes, float) or (type(value) is int and -(2**63) <= value < 2**63):
        return key if type(value) is kind else value
    encoded = encode(value)
    return _MARK, "item", encoded and encoded[1]


def _compared_fields(key: Any) -> tuple[object, ...] | None:
    """Returns the fields that an enum, row or dataclass is compared by, or else None."""
    if isinstance(key, Enum):
        return None if key == key.value else (key.name or key.value,)
    if isinstance(key, beam.Row):
        return tuple(key.as_dict().items())
    if dataclasses.is_dataclass(key) and not isinstance(key, type):
        return tuple(getattr(key, field.name) for field in dataclasses.fields(key) if field.compare)
    return None


def _is_item(value: object) -> bool:
    """Tells whether a sketch can hash a value."""
    try:
        encode(value)
    except TypeError:
        return False
    return True


def _map_parts(convert: Callable[[object], object], key: object) -> object:
    """Applies a function to a key, or to each value in a key of nested tuples."""
    return tuple(_map_parts(convert, part) for part in key) if type(key) is tuple else convert(key)


def _from_numpy(value: object) -> object:
    return value.item() if isinstance(value, np.generic) and value.dtype.kind in "biufSU" else value


def _simplify(value: object) -> object:
    """Converts numpy's scalars to Python's, and whole floats and decimals to integers."""
    value = _from_numpy(value)
    whole = canonical(value) if type(value) in (float, Decimal) else None
    return whole if type(whole) is int else value


class KeepingKeyFn(beam.CombineFn):
    """Wraps a `CombineFn`, so that it takes and gives (`OriginalKey` or None, value).

    The output has the first original key that was not None.
    """

    def __init__(self, fn: beam.CombineFn) -> None:
        super().__init__()
        self._fn = fn

    def create_accumulator(self) -> tuple[Any, Any]:
        return None, self._fn.create_accumulator()

    def add_input(self, accumulator: tuple[Any, Any], element: Any) -> tuple[Any, Any]:
        (known, combined), (key, value) = accumulator, element
        return key if known is None else known, self._fn.add_input(combined, value)

    def merge_accumulators(self, accumulators: Iterable[tuple[Any, Any]]) -> tuple[Any, Any]:
        parts = list(accumulators)
        key = next((key for key, _ in parts if key is not None), None)
        return key, self._fn.merge_accumulators(combined for _, combined in parts)

    def compact(self, accumulator: tuple[Any, Any]) -> tuple[Any, Any]:
        return accumulator[0], self._fn.compact(accumulator[1])

    def extract_output(self, accumulator: tuple[Any, Any]) -> Any:
        return accumulator[0], self._fn.extract_output(accumulator[1])

    def get_accumulator_coder(self) -> beam.coders.Coder:
        return beam.coders.TupleCoder(
            [beam.coders.FastPrimitivesCoder(), self._fn.get_accumulator_coder()]
        )
