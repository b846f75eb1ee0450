"""`--null`: values of any type that stand for a missing one."""

import datetime as dt
from contextlib import suppress
from decimal import Decimal, InvalidOperation
from functools import lru_cache, reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beamsketch.sketches.hashing.values import Values, is_arrow, is_text, objects

from .column_ops import factorize_to_python
from .formatting import as_text, to_json_value

_MOST_DIGITS = 400  # More than any float or Arrow decimal has before or after its point.
_is = pa.types


def without_nulls(column: Values, nulls: tuple[str, ...]) -> Values:
    """Makes the values that `--null` names missing.

    Text must match exactly. A number, a time or a truth value matches any text that
    parses to it, so -1 matches `-1.0`.
    """
    if not nulls or is_arrow(column, _is.is_nested, _is.is_null):
        return column
    if not is_arrow(column):
        names = _null_values(nulls)
        return objects([None if _is_null_value(value, names) else value for value in column])
    if is_text(column):
        is_null = pc.is_in(column, pa.array(nulls, column.type))
    elif _is_parsed_by_arrow(column.type):
        if not (scalars := _null_scalars(nulls, column.type)):
            return column
        is_null = reduce(pc.or_, (pc.equal(column, scalar) for scalar in scalars))
    else:
        values, codes = factorize_to_python(column)
        is_named = np.array(
            [_is_null_value(value, _null_values(nulls)) for value in values], np.bool_
        )
        return column.take(pa.array(np.arange(len(column)), mask=is_named[codes]))
    return pc.if_else(is_null, pa.scalar(None, column.type), column)


def _is_parsed_by_arrow(kind: pa.DataType) -> bool:
    tests = (_is.is_integer, _is.is_float32, _is.is_float64, _is.is_decimal128, _is.is_date32)
    return any(test(kind) for test in (*tests, _is.is_timestamp, _is.is_binary))


@lru_cache(maxsize=256)
def _null_scalars(nulls: tuple[str, ...], kind: pa.DataType) -> list[pa.Scalar]:
    """Returns the texts that an Arrow type can hold, as scalars of that type."""
    scalars = []
    for text in nulls:
        candidates = [text]
        if _is.is_timestamp(kind) or _is.is_date(kind):
            if (time := _iso_time_or_none(text)) is not None:
                local = time.replace(tzinfo=None).isoformat()
                candidates += [f"{local}Z", local, local.removesuffix("T00:00:00")]
        elif not _is.is_binary(kind):
            if (number := _decimal_or_none(text)) is None:
                continue
            is_whole = number.is_finite() and number == int(number)
            candidates = [str(int(number)) if is_whole else f"{number:f}"]
        for candidate in candidates:
            with suppress(pa.ArrowException, UnicodeError):
                scalars.append(pa.array([candidate]).cast(kind)[0])
                break
    return scalars


@lru_cache(maxsize=16)
def _null_values(nulls: tuple[str, ...]) -> frozenset[object]:
    """Returns the texts, with every Python value that one of them parses to."""
    values: set[object] = set(nulls)
    for text in nulls:
        if (number := _decimal_or_none(text)) is not None:
            values |= {number, ("float", float(number))}
        if (time := _iso_time_or_none(text)) is not None:
            values |= {time, time.replace(tzinfo=None)}
            if time.time() == dt.time():
                values.add(time.date())
        if text.lower() in ("true", "false"):
            values.add(("bool", text.lower() == "true"))
    return frozenset(values)


def _is_null_value(value: object, names: frozenset[object]) -> bool:
    if value is None or isinstance(value, list | dict):
        return False
    # Tag these with their type, since True equals 1 and the float 0.1 equals no Decimal.
    if isinstance(value, bool | float):
        return (type(value).__name__, value) in names
    if isinstance(value, str | int | Decimal | dt.date):
        return value in names
    try:
        return as_text(to_json_value(value)) in names
    except TypeError:
        return False


def _decimal_or_none(text: str) -> Decimal | None:
    with suppress(InvalidOperation):
        number = Decimal(text)
        if not number.is_nan() and abs(number.adjusted()) < _MOST_DIGITS and "_" not in text:
            return number
    return None


def _iso_time_or_none(text: str) -> dt.datetime | None:
    """Parses an ISO date or time into UTC. One with no offset is taken as it is written."""
    with suppress(ValueError, OverflowError):
        time = dt.datetime.fromisoformat(text)
        return time.astimezone(dt.UTC) if time.tzinfo else time.replace(tzinfo=dt.UTC)
    return None
