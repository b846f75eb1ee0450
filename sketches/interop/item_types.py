"""The types of item in DataSketches' KLL and frequent-items sketches, whose bytes name none.

An integer and a float of one width can be told apart only by their values. Read as a float, the
bits of an ordinary integer are absurdly close to zero, or NaN. Where the values leave a doubt, the
reader stops and asks.
"""

import numpy as np

from ..core.arrays import Array
from ..core.errors import FormatError, ParameterError

NUMBER_TYPES = {"int32": "<i4", "int64": "<i8", "float32": "<f4", "float64": "<f8"}
ITEM_TYPES = (*NUMBER_TYPES, "text")


def check_item_type(item_type: str | None) -> None:
    if item_type is not None and item_type not in ITEM_TYPES:
        raise ParameterError(f"item_type must be one of {', '.join(ITEM_TYPES)}, not {item_type!r}")


def float_magnitudes(data: bytes | memoryview, width: int) -> Array:
    """Returns the sorted absolute values of the bytes as floats, without any that are zero."""
    with np.errstate(invalid="ignore"):
        values = np.frombuffer(data, f"<f{width}").astype(np.float64)
    return np.sort(np.abs(values[values != 0]))


class UnknownItemType(FormatError):
    """The bytes are a sketch, but could be of items of either of two types."""


def unknown_type(one: str, other: str) -> UnknownItemType:
    return UnknownItemType(
        f"DataSketches does not record the type of a sketch's items, and these could be {one} or "
        f"{other}; say which with --item-type in query or convert, or with item_type in "
        "from_datasketches"
    )
