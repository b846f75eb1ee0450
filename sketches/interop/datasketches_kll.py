"""DataSketches' KLL sketch, of integers or floats of 32 or 64 bits."""

import struct

import numpy as np

from ..core.arrays import Array
from ..core.errors import FormatError, ParameterError
from ..core.wire import Reader, Writer, damaged, require
from ..quantiles.kll import KLL, LEAST_CAPACITY, MOST_LEVELS, KLLState, capacities
from .item_types import NUMBER_TYPES, float_magnitudes, unknown_type

FAMILY = 15
_HEADER, _LONGER_HEADER = "<BBBBHBx", "<QHBx"
_SHORT_PREAMBLE, _FULL_PREAMBLE = 2, 5
_EMPTY, _SORTED, _SINGLE = 1, 2, 4
# By width. If the middle half of the values are floats of such sizes, they are taken for floats.
# As integers those bits are 7.3e8 to 1.5e9, and 3.1e18 to 6.1e18.
_USUAL_FLOATS = {4: (1e-12, 1e15), 8: (1e-100, 1e100)}
_ROUND_UNITS = {4: 10**7, 8: 10**15}  # By width.
_CLOSE_BITS = 2**10  # As 32-bit floats, values so close agree in about four digits.


def write(sketch: KLL, item_type: str) -> bytes:
    levels, least, most = sketch.to_state()
    kind, writer = NUMBER_TYPES[item_type], Writer()
    _check_fits(np.concatenate([[least, most] if levels else [], *levels]), item_type)
    if sketch.total < 2:
        version, flags = (2, _SINGLE) if levels else (1, _EMPTY)
        writer.extend(
            struct.pack(_HEADER, _SHORT_PREAMBLE, version, FAMILY, flags, sketch.k, LEAST_CAPACITY)
        )
        writer.array(np.array([least] if levels else []), kind)
        return bytes(writer)
    writer.extend(
        struct.pack(_HEADER, _FULL_PREAMBLE, 1, FAMILY, _SORTED, sketch.k, LEAST_CAPACITY)
    )
    writer.extend(struct.pack(_LONGER_HEADER, sketch.total, sketch.k, len(levels)))
    # Its levels lie end to end at the top of an array of their whole capacity.
    sizes = np.array(list(map(len, levels)))
    unused = sum(capacities(sketch.k, len(levels))) - sizes.sum()
    starts = unused + sizes.cumsum() - sizes
    writer.array(starts, "<u4")
    writer.array(np.concatenate([[least, most], *levels]), kind)
    return bytes(writer)


def _check_fits(values: Array, item_type: str) -> None:
    if item_type == "float32" and (np.abs(values) > float(np.finfo(np.float32).max)).any():
        raise FormatError("the sketch has a value that is too large for a 32-bit float")
    # Beyond 2⁵³ a value may have been rounded, and the other side would take it as exact.
    misfits = values[(values % 1 != 0) | (np.abs(values) >= 2**53)]
    if item_type == "int64" and len(misfits):
        raise FormatError(
            f"the sketch has the value {misfits[0]}, and a KLL of integers is written only of "
            "whole numbers below 2^53; write it in the datasketches format, which has doubles"
        )


def read(reader: Reader, item_type: str | None) -> KLL:
    _, version, _, flags, k, least_capacity = reader.unpack(_HEADER)
    if version > 2 or least_capacity != LEAST_CAPACITY:
        raise FormatError("only a compact KLL sketch of numbers can be read")
    try:
        if flags & _EMPTY:
            return KLL(k)
        if flags & _SINGLE:  # Its one value is also its least and its greatest.
            data, sizes = bytes(reader.take(reader.remaining)) * 3, np.array([1])
        else:
            k, sizes = _read_sizes(reader, k)
            data = bytes(reader.take(reader.remaining))
        return KLL.from_state(_state(data, sizes, item_type), k)
    except ParameterError as error:
        raise damaged(str(error)) from None


def _read_sizes(reader: Reader, k: int) -> tuple[int, Array]:
    """Returns the least k of all that was merged, which sets the error, and each level's size."""
    total, least_k, count = reader.unpack(_LONGER_HEADER)
    require(0 < count <= MOST_LEVELS, "its number of levels is out of range")
    edges = np.append(reader.array("<u4", count).astype(np.int64), sum(capacities(k, count)))
    sizes = np.diff(edges)
    require((sizes >= 0).all(), "its levels are out of order")
    weight = sum(size << height for height, size in enumerate(sizes.tolist()))
    require(0 < weight == total, "its levels do not add up")
    return min(k, least_k), sizes


def _state(data: bytes, sizes: Array, item_type: str | None) -> KLLState:
    """Parses the least value, the greatest, and then the values of each level."""
    width, rest = divmod(len(data), 2 + int(sizes.sum()))
    require(width in (4, 8) and not rest, "its values are cut short, or are not numbers")
    item_type = item_type or _infer_type(data, width)
    if not item_type.endswith(str(8 * width)):
        raise FormatError(f"the sketch has values of {8 * width} bits, which are not {item_type}")
    values = np.frombuffer(data, NUMBER_TYPES[item_type])
    require(
        _is_in_range(values), "its values are not finite, or not between its least and greatest"
    )
    return KLLState(np.split(values[2:], sizes.cumsum()[:-1]), values[0], values[1])


def _is_in_range(values: Array) -> bool:
    return bool(np.isfinite(values).all() and ((values[0] <= values) & (values <= values[1])).all())


def _infer_type(data: bytes, width: int) -> str:
    integers, floats = f"int{8 * width}", f"float{8 * width}"
    if not _is_in_range(np.frombuffer(data, NUMBER_TYPES[integers])):
        return floats  # Negative floats sort the other way round from their bits.
    values, magnitudes = np.frombuffer(data, NUMBER_TYPES[floats]), float_magnitudes(data, width)
    if not len(magnitudes):
        return floats  # All are zero, and −0.0 has the bits of the least integer.
    if np.isinf(values[:2]).any() and not np.isnan(values).any():
        return floats  # DataSketches takes infinities. They are refused, not read as integers.
    if not _is_in_range(values) or (magnitudes < np.finfo(values.dtype).smallest_normal).all():
        return integers
    quarter, (least, most) = len(magnitudes) // 4, _USUAL_FLOATS[width]
    are_usual = least <= magnitudes[quarter] and magnitudes[-1 - quarter] <= most
    if are_usual and not _resemble_integers(np.frombuffer(data, NUMBER_TYPES[integers])):
        return floats
    raise unknown_type(integers, floats)


def _resemble_integers(bits: Array) -> bool:
    """Tells whether the bits are round numbers or all close together, as few floats' bits are."""
    spread = int(bits.max()) - int(bits.min())
    return 0 < spread < _CLOSE_BITS or not (bits % _ROUND_UNITS[bits.itemsize]).any()
