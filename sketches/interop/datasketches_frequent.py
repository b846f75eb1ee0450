"""DataSketches' frequent-items sketch, alone or followed by Spark's count of nulls.

It is a Misra–Gries sketch too. An item's weight is from its counter to its counter plus the offset,
and the weight of an item without a counter is at most the offset.
"""

import struct
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from ..core.errors import FormatError
from ..core.wire import Reader, Writer, damaged, require
from ..frequency.misra_gries import MAX_COUNTERS, MisraGries, MisraGriesState
from .item_types import NUMBER_TYPES, float_magnitudes, unknown_type

FAMILY = 10
NULL_COUNT_BYTES = 8  # What Spark appends.
_HEADER, _LONGER_HEADER = "<BBBBBBxx", "<IxxxxQQ"
_SHORT_PREAMBLE, _FULL_PREAMBLE, _VERSION = 1, 4, 1
_EMPTY = 0b101  # Java and C++ once set different bits, and now set both.
_LEAST_MAP_BITS, _MOST_MAP_BITS = 3, 30
# Java's `ArrayOfNumbersSerDe` puts one of these tags before each number.
_TAGGED_TYPES = {2: "b", 3: "h", 9: "i", 12: "q", 6: "f", 4: "d"}
# By width. Integers whose bits are mostly such floats may really be floats.
_USUAL_FLOATS = {4: (1e-6, 1e9), 8: (1e-20, 1e20)}

Items = Sequence[object]
ItemReader = Callable[[Reader, int], Items]


def write(sketch: MisraGries) -> bytes:
    items, counts, total, offset = sketch.to_state()
    if not isinstance(total, int):
        raise FormatError("DataSketches' frequent-items sketch holds only whole weights")
    sizes = _map_bits(sketch.counters), _map_bits(len(items))
    if not total:
        return struct.pack(_HEADER, _SHORT_PREAMBLE, _VERSION, FAMILY, *sizes, _EMPTY)
    writer = Writer(struct.pack(_HEADER, _FULL_PREAMBLE, _VERSION, FAMILY, *sizes, 0))
    writer.extend(struct.pack(_LONGER_HEADER, len(items), total, offset))
    writer.array(np.array(counts), "<i8")
    try:
        if all(isinstance(item, str) for item in items):
            for text in map(str.encode, items):
                writer.extend(struct.pack("<I", len(text)) + text)
            return bytes(writer)
        if all(isinstance(item, int) for item in items):
            return bytes(writer) + struct.pack(f"<{len(items)}q", *items)
    except (UnicodeError, struct.error):
        pass
    raise FormatError(
        "DataSketches' frequent-items sketch is written only of valid text, or only of 64-bit "
        "integers; pass --type text or --type int"
    )


def _capacity(map_bits: int) -> int:
    """Returns how many counters a hash map of 2^map_bits slots holds."""
    return 3 << (map_bits - 2)


def _map_bits(counters: int) -> int:
    return next(n for n in range(_LEAST_MAP_BITS, _MOST_MAP_BITS) if _capacity(n) >= counters)


def read(reader: Reader, read_items: ItemReader) -> MisraGries:
    preamble, version, _, map_bits, _, flags = reader.unpack(_HEADER)
    expected = _SHORT_PREAMBLE if flags & _EMPTY else _FULL_PREAMBLE
    require((preamble & 63, version) == (expected, _VERSION), "its header is not understood")
    require(_LEAST_MAP_BITS <= map_bits <= _MOST_MAP_BITS, "its size is out of range")
    size, total, offset = (0, 0, 0) if flags & _EMPTY else reader.unpack(_LONGER_HEADER)
    counts = reader.array("<i8", size).tolist()
    items = _read_to_the_end(read_items, reader, size) if size else []
    require(reader.remaining in (0, NULL_COUNT_BYTES), "more bytes follow its end")
    state = MisraGriesState(list(items), counts, total, offset)
    return MisraGries.from_state(state, min(_capacity(map_bits), MAX_COUNTERS))


def _read_to_the_end(read_items: ItemReader, reader: Reader, count: int) -> Items:
    items = read_items(reader, count)
    require(reader.remaining in (0, NULL_COUNT_BYTES), "its items are of another type")
    return items


def item_reader(item_type: str | None) -> ItemReader:
    """Returns the reader for one of `ITEM_TYPES`, or for None one that works out the type."""
    if item_type is None:
        return _read_any
    return read_texts if item_type == "text" else partial(_read_numbers, NUMBER_TYPES[item_type])


def read_texts(reader: Reader, count: int) -> list[str]:
    try:
        return [str(reader.take(*reader.unpack("<I")), "utf-8") for _ in range(count)]
    except UnicodeError:
        raise damaged("an item is not UTF-8") from None


def _read_numbers(dtype: str, reader: Reader, count: int) -> Items:
    return list(reader.array(dtype, count).tolist())


def read_tagged_numbers(reader: Reader, count: int) -> Items:
    (tag,) = reader.unpack("B")
    require(tag in _TAGGED_TYPES, "an item is of an unknown type")
    items: list[object] = []
    while len(items) < count:
        require(not items or reader.skip(bytes([tag])), "its items are of several types")
        items += reader.unpack(f"<{_TAGGED_TYPES[tag]}")
    return items


def read_booleans(reader: Reader, count: int) -> Items:
    (bits,) = reader.unpack("B")
    require(count <= 2 and bits >> count == 0, "its items are not booleans")
    return [bool(bits >> place & 1) for place in range(count)]


def _read_any(reader: Reader, count: int) -> Items:
    """Tries the layouts that check themselves, and then numbers of a fixed width."""
    data = reader.take(reader.remaining)
    widths = {4 * count: 4, 8 * count: 8, 8 * count + NULL_COUNT_BYTES: 8}
    for read_items in (read_texts, read_tagged_numbers, read_booleans):
        with suppress(FormatError):
            items = _read_to_the_end(read_items, Reader(data), count)
            # The integer 4 has the bytes of a text of four zeros, and 0 those of an empty text.
            has_zeros = any(isinstance(item, str) and "\0" in item for item in items)
            if len(data) not in widths or not (has_zeros or items == [""]):
                return items
    require(len(data) in widths, "its items are cut short, or neither text nor numbers")
    width = widths[len(data)]
    if data == bytes(4):
        raise unknown_type("text", "int32")
    least, most = _USUAL_FLOATS[width]
    magnitudes = float_magnitudes(data[: width * count], width)
    usual = np.count_nonzero((least <= magnitudes) & (magnitudes <= most))
    if usual and 2 * usual >= len(magnitudes):
        raise unknown_type(f"int{8 * width}", f"float{8 * width}")
    return _read_numbers(f"<i{width}", Reader(data), count)
