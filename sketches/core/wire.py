"""Numbers and arrays as bytes. The reader trusts nothing: it allocates only for bytes it has."""

import struct
from typing import Any

import numpy as np

from .arrays import FEW_VALUES, UINT64_MAX, Array
from .errors import FormatError

MOST_VARINT_BYTES = 10  # For 64 bits, at seven to a byte.


def damaged(cause: str) -> FormatError:
    return FormatError(f"the sketch is damaged: {cause}")


def require(condition: Any, cause: str) -> None:
    """Raises a `FormatError` that gives this cause, unless the condition holds."""
    if not condition:
        raise damaged(cause)


def require_ascending(values: Array, below: int) -> None:
    """Raises a `FormatError` unless the values are sorted, all differ, and are below a limit."""
    if len(values) < FEW_VALUES:
        listed = values.tolist()
        rises = listed == sorted(set(listed))
    else:
        rises = (values[1:] > values[:-1]).all()
    require(rises, "its entries are repeated or out of order")
    require(not len(values) or values.item(-1) < below, "an entry is out of range")


def zigzag(values: Array) -> Array:
    """Codes int64 values as uint64, so that small ones of either sign stay small."""
    coded: Array = ((values << 1) ^ (values >> 63)).view(np.uint64)
    return coded


def undo_zigzag(coded: Array) -> Array:
    require(not (coded == UINT64_MAX).any(), "a counter is out of range")
    values: Array = (coded >> 1).view(np.int64) ^ -(coded & 1).view(np.int64)
    return values


class Writer(bytearray):
    """A buffer that numbers and arrays are appended to, little-endian throughout."""

    def varint(self, value: int) -> None:
        """Writes seven bits to a byte, lowest first, as protocol buffers do."""
        while value > 127:
            self.append((value & 127) | 128)
            value >>= 7
        self.append(value)

    def blob(self, data: bytes | bytearray) -> None:
        self.varint(len(data))
        self.extend(data)

    def array(self, values: Array, dtype: str) -> None:
        self.extend(np.ascontiguousarray(values, dtype).data)

    def unsigned(self, values: Array) -> None:
        """Writes a count, then a width in bytes, then each value at that width."""
        self.varint(len(values))
        if len(values):
            width = max(1, (int(values.max()).bit_length() + 7) // 8)
            self.append(width)
            self.extend(values.astype("<u8").view(np.uint8).reshape(-1, 8)[:, :width].tobytes())

    def signed(self, values: Array) -> None:
        """Writes int64 values, zigzag-coded."""
        self.unsigned(zigzag(values))

    def ascending(self, values: Array) -> None:
        """Writes distinct sorted values, as their differences."""
        gaps = values.copy()
        gaps[1:] -= values[:-1]
        self.unsigned(gaps)


class Reader:
    """Reads what `Writer` writes, and raises `FormatError` for anything else."""

    __slots__ = ("_at", "_data")

    def __init__(self, data: bytes | memoryview) -> None:
        self._data = memoryview(data)
        self._at = 0

    @property
    def remaining(self) -> int:
        return len(self._data) - self._at

    def finish(self) -> None:
        if self.remaining:
            raise damaged(f"{self.remaining} bytes follow its end")

    def take(self, size: int) -> memoryview:
        start, end = self._at, self._at + size
        if end > len(self._data):
            raise damaged(f"it is cut short: {size} more bytes are needed, {self.remaining} remain")
        self._at = end
        return self._data[start:end]

    def skip(self, expected: bytes) -> bool:
        """Passes over these bytes if they come next."""
        found = self._data[self._at : self._at + len(expected)] == expected
        if found:
            self._at += len(expected)
        return found

    def unpack(self, layout: str) -> tuple[Any, ...]:
        return struct.unpack(layout, self.take(struct.calcsize(layout)))

    def varint(self, most: int = UINT64_MAX) -> int:
        value = shift = 0
        for byte in self._data[self._at : self._at + MOST_VARINT_BYTES]:
            self._at += 1
            value |= (byte & 127) << shift
            if byte < 128:
                if value > most:
                    raise damaged(f"a field is {value}, and can be at most {most}")
                return value
            shift += 7
        raise damaged("a number is cut short or too long")

    def blob(self) -> memoryview:
        return self.take(self.varint())

    def array(self, dtype: str, count: int) -> Array:
        """Reads a read-only view of `count` values. `dtype` ends in its size, as `<u4` does."""
        return np.frombuffer(self.take(count * int(dtype[-1])), dtype)

    def unsigned(self, most: int) -> Array:
        """Reads at most `most` uint64 values."""
        count = self.varint(most)
        width = self.varint(8) if count else 1
        require(width, "an array has no width")
        packed = self.array("u1", count * width).reshape(count, width)
        padded = np.zeros((count, 8), np.uint8)
        padded[:, :width] = packed
        return padded.view("<u8").reshape(count)

    def signed(self, most: int) -> Array:
        return undo_zigzag(self.unsigned(most))

    def ascending(self, most: int, below: int) -> Array:
        values = self.unsigned(most).cumsum(dtype=np.uint64)
        require_ascending(values, below)
        return values
