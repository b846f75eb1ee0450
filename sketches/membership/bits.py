"""An array of bits that holds only the positions of its ones until they are many."""

from typing import Self

import numpy as np

from .. import kernels
from ..core.arrays import Array, constant, union
from ..core.wire import Reader, Writer, require

_MOST_SPARSE = 2**15  # Each sparse update sorts them all.
_STEP = 2**22  # Large arrays are walked in parts, so that nothing of their size is allocated.
_NONE = constant(np.uint64)


class Bits:
    """`size` bits. Sparse: the sorted positions of the ones. Dense: eight bits to a byte."""

    __slots__ = ("_dense", "_ones", "size")

    def __init__(self, size: int) -> None:
        self.size = size
        self._ones = _NONE
        self._dense: Array | None = None

    def copy(self) -> Self:
        twin = type(self)(self.size)
        twin._ones, twin._dense = self._ones, None if self._dense is None else self._dense.copy()
        return twin

    def count(self) -> int:
        if self._dense is None:
            return len(self._ones)
        starts = range(0, len(self._dense), _STEP)
        return sum(int(np.bitwise_count(self._dense[at : at + _STEP]).sum()) for at in starts)

    def get(self, positions: Array) -> Array:
        if self._dense is not None:
            shifts = (positions & 7).astype(np.uint8)
            found: Array = ((self._dense.take((positions >> 3).view(np.int64)) >> shifts) & 1) == 1
        elif len(self._ones):
            found = (
                self._ones.take(np.searchsorted(self._ones, positions), mode="clip") == positions
            )
        else:
            found = np.zeros(positions.shape, np.bool_)
        return found

    def set(self, positions: Array) -> None:
        few = len(self._ones) + len(positions) <= min(self.size // 64, _MOST_SPARSE)
        if self._dense is None and few:
            self._ones = union(self._ones, positions)
        else:
            kernels.loops.set_bits(self._densify(), positions)

    def merge(self, other: Self) -> None:
        if other._dense is not None:
            dense = self._densify()
            dense |= other._dense
        elif len(other._ones):
            self.set(other._ones)

    def _densify(self) -> Array:
        if self._dense is None:
            self._dense = np.zeros((self.size + 7) // 8, np.uint8)
            kernels.loops.set_bits(self._dense, self._ones)
            self._ones = _NONE
        return self._dense

    def write(self, writer: Writer) -> None:
        """Writes the positions of the ones, if at most one bit in 64 is set, or else every bit."""
        is_dense = self.count() > self.size // 64
        writer.append(is_dense)
        if is_dense:
            writer.array(self._densify(), "u1")
        elif self._dense is None:
            writer.ascending(self._ones)
        else:
            used = np.flatnonzero(self._dense)
            byte, bit = np.nonzero(np.unpackbits(self._dense[used, None], 1, bitorder="little"))
            writer.ascending(8 * used[byte] + bit)

    def read(self, reader: Reader) -> None:
        if reader.varint(1):
            self._dense = reader.array("u1", (self.size + 7) // 8).copy()
            bits_in_last_byte = self.size % 8 or 8
            require(int(self._dense[-1]) < 2**bits_in_last_byte, "a bit is set past its end")
        else:
            self._ones = reader.ascending(self.size // 64, self.size)
