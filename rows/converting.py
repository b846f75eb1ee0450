"""Converts the values of a column one by one, and sets aside the rows of those that fail."""

from collections.abc import Callable
from typing import Any

import numpy as np

from beamsketch.sketches.core.arrays import Array
from beamsketch.sketches.hashing.values import objects

Reject = Callable[[int, str], None]
"""Sets a row aside, for a cause that reads on from the field's name."""


class Ambiguous(ValueError):
    """A value can be parsed in two ways. Even one fails the run, and the user must pass a flag."""


def convert_values(
    values: list[Any], codes: Array, convert: Callable[[Any], Any], reject: Reject
) -> Array:
    """Converts each distinct value once, and returns the result for each row.

    `codes` gives each row's index in `values`. A value that raises a `ValueError` has its rows
    rejected.
    """
    converted: Array = objects(convert_distinct(values, codes, convert, reject))[codes]
    return converted


def convert_distinct(
    values: list[Any], codes: Array, convert: Callable[[Any], Any], reject: Reject
) -> list[Any]:
    """Does as `convert_values`, but returns a result for each distinct value and not each row."""
    results: list[Any] = []
    causes = {}
    for code, value in enumerate(values):
        try:
            results.append(None if value is None else convert(value))
        except ValueError as error:
            results.append(None)
            kind = AmbiguousCause if isinstance(error, Ambiguous) else str
            causes[code] = kind(f"is {abbreviate(value)}, which {error}")
    if causes:
        for row in np.flatnonzero(np.isin(codes, list(causes))).tolist():
            reject(row, causes[codes[row]])
    return results


class AmbiguousCause(str):
    """The cause of an `Ambiguous` value."""


def abbreviate(value: object) -> str:
    """Formats a value for an error message, in at most 60 characters."""
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "an object"
    if isinstance(value, int) and value.bit_length() > 200:
        return "a very long number"
    text = repr(value) if isinstance(value, str | bytes) else str(value)
    return text if len(text) <= 60 else text[:57] + "..."
