"""The state of Spark's `approx_top_k_accumulate`: a struct round a frequent-items sketch.

Its field `sketch` has DataSketches' bytes and then a count of nulls. `itemDataTypeDDL` has the type
of the items, as in `item DATE NOT NULL`.
"""

import datetime as dt
import re
from collections.abc import Callable
from decimal import Decimal
from typing import Any

from ..core.errors import FormatError
from ..core.wire import Reader, damaged, require
from ..frequency.misra_gries import MisraGries
from . import datasketches_frequent as frequent

TYPE_FIELD = "itemDataTypeDDL"
_EPOCH = dt.datetime(1970, 1, 1)
_INT32_DIGITS, _INT64_DIGITS = 9, 18  # The most that a decimal may have to be stored as each.
_read_int64 = frequent.item_reader("int64")


def to_spark_top_k(sketch: object) -> bytes:
    """Returns the bytes for the field `sketch`, with no nulls counted."""
    if not isinstance(sketch, MisraGries):
        raise FormatError(f"a {type(sketch).__name__} has no spark-top-k form; only `top` has")
    return frequent.write(sketch) + bytes(frequent.NULL_COUNT_BYTES)


def from_spark_top_k(data: bytes, declaration: str) -> MisraGries:
    """Reads the field `sketch`, whose items are of the type that `declaration` gives."""
    require(Reader(data).take(8)[2] == frequent.FAMILY, "it is not a frequent-items sketch")
    kind = re.sub(r"^`?item`? | not null$", "", declaration.lower())
    return frequent.read(Reader(data), _item_reader(kind))


def _item_reader(kind: str) -> frequent.ItemReader:
    if kind in _READERS:
        return _READERS[kind]
    decimal = re.fullmatch(r"decimal\((\d\d?), ?(\d\d?)\)", kind)
    if decimal is None or int(decimal[1]) > _INT64_DIGITS:
        raise FormatError(f"Spark's top items of the type {kind} cannot be read; cast them to text")
    read = frequent.read_tagged_numbers if int(decimal[1]) <= _INT32_DIGITS else _read_int64
    return _converting(read, lambda unscaled: Decimal(unscaled).scaleb(-int(decimal[2])))


def _converting(read: frequent.ItemReader, convert: Callable[[Any], object]) -> frequent.ItemReader:
    def read_and_convert(reader: Reader, count: int) -> frequent.Items:
        items = read(reader, count)
        require(all(isinstance(item, int) for item in items), "its items are of another type")
        try:
            return list(map(convert, items))
        except OverflowError:
            raise damaged("a time is outside the years 1 to 9999") from None

    return read_and_convert


def _local_time(micros: int) -> dt.datetime:
    return _EPOCH + dt.timedelta(microseconds=micros)


_READERS: dict[str, frequent.ItemReader] = {
    **dict.fromkeys(("tinyint", "smallint", "int", "float"), frequent.read_tagged_numbers),
    "bigint": _read_int64,
    "double": frequent.item_reader("float64"),
    "boolean": frequent.read_booleans,
    "string": frequent.read_texts,
    "date": _converting(frequent.read_tagged_numbers, lambda n: _EPOCH.date() + dt.timedelta(n)),
    "timestamp": _converting(_read_int64, lambda n: _local_time(n).replace(tzinfo=dt.UTC)),
    "timestamp_ntz": _converting(_read_int64, _local_time),
}
