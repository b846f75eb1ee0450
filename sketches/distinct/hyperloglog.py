"""HyperLogLog (Flajolet, Fusy, Gandouet and Meunier, 2007), hashed as in Apache DataSketches."""

from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa

from .. import kernels
from ..core import envelope
from ..core.arrays import Array
from ..core.wire import Reader, Writer
from ..hashing.batches import Batch
from ..hashing.columns import Column, text_buffers
from ..hashing.items import DEFAULT_SEED, TEXT
from . import registers
from .base import precision_for
from .coupons import CouponSketch

TOP = 63  # The largest value of a register.
_TEXT_ROWS = 2**17  # Without the C module, the hashes of so many are held at once.


def raise_by_text(dense: Array, column: Column, seed: int) -> bool:
    """Hashes and counts in one pass, if the column is Arrow text with none missing."""
    if not isinstance(column, pa.Array) or column.null_count or not (text := text_buffers(column)):
        return False
    kernels.loops.raise_by_text(dense, text, seed)
    return True


class HyperLogLogState(NamedTuple):
    """All that a `HyperLogLog` holds: coupons while it is small, and then registers."""

    coupons: Array  # uint32: a register's value above 26 bits of address.
    registers: Array | None  # uint8.


class HyperLogLog(CouponSketch, kind=1):
    """The usual distinct counter: the fastest here, and the one that other systems read.

    An item picks one of m = 2^precision registers and a value, k with probability 2^−k. A register
    keeps the largest value it was given. The relative standard error is 1.04 / √m, which is 0.8% at
    the default. Up to m / 4 items the count is exact but for a rare collision.

    Unlike the paper, this starts sparse and uses Ertl's estimator, which has no bump in its bias.

    `precision` is from 4 to 24, and unequal precisions merge to the smaller. `seed` picks the hash
    function, and is from 0 to 2³² − 1. An argument out of range raises a `ParameterError`.

    >>> from beamsketch.sketches import HyperLogLog
    >>> users = HyperLogLog()
    >>> users.add_many(range(100_000))
    >>> 100_000 in users.estimate()
    True
    """

    _PRECISIONS = range(4, 25)
    _VARIANCE = registers.VARIANCE
    _CELLS_PER_COUPON = 4
    _COMBINE = np.maximum

    def __init__(self, precision: int = 14, *, seed: int = DEFAULT_SEED) -> None:
        super().__init__(precision, seed)

    @classmethod
    def for_error(
        cls, epsilon: float, delta: float, *, seed: int = DEFAULT_SEED, proven: bool = False
    ) -> Self:
        """Returns the smallest sketch that is within ε × the truth, except with probability δ.

        With `proven=True` the size is the far larger one that Chebyshev's inequality gives. Raises
        a `ParameterError` unless `epsilon` and `delta` are above 0 and below 1, or if no allowed
        size is enough.

        >>> from beamsketch.sketches import HyperLogLog
        >>> HyperLogLog.for_error(0.02, 0.05)
        HyperLogLog(precision=14, seed=9001)
        """
        return cls(precision_for(epsilon, delta, proven, cls._VARIANCE, cls._PRECISIONS), seed=seed)

    def to_state(self) -> HyperLogLogState:
        """Returns a copy of the sketch's arrays, for writing it in another format.

        It is a named tuple. `coupons` has a uint32 for each item while the sketch is small. After
        that `registers` has a uint8 for each register; until then it is `None`.
        """
        self._flush()
        dense = None if self._dense is None else self._dense[0].copy()
        return HyperLogLogState(self._coupons.copy(), dense)

    @classmethod
    def from_state(
        cls, state: HyperLogLogState, precision: int, *, seed: int = DEFAULT_SEED
    ) -> Self:
        """Returns the sketch that has this `state`, which is laid out as `to_state` gives it.

        Raises a `FormatError` if no sketch of this `precision` could have those registers, and a
        `ParameterError` if `precision` or `seed` is out of range.
        """
        sketch = cls(precision, seed=seed)
        if state.registers is not None:
            registers.check_registers(state.registers, precision, TOP)
            if state.registers.any():
                sketch._dense = state.registers.astype(np.uint8)[None]
        sketch._add_coupons(state.coupons)
        return sketch

    def _add_column(self, column: Column) -> None:
        if not isinstance(column, pa.Array):
            super()._add_column(column)
            return
        for at in range(0, len(column), _TEXT_ROWS):
            part = column[at : at + _TEXT_ROWS]
            if self._dense is not None and raise_by_text(self._dense[0], part, self._hash_seed):
                self._types |= TEXT
            else:
                super()._add_column(part)

    def _update(self, batch: Batch) -> None:
        if self._dense is None:
            super()._update(batch)
        else:
            kernels.loops.raise_by_hashes(self._dense, batch.hashes)

    def _merge_stored(self, data: bytes) -> None:
        """Merges stored bytes, directly if they are dense registers of the same shape."""
        if self._dense is not None:
            header = self._dense_header(self._types, self.precision, self.seed)
            if data.startswith(header):
                reader = envelope.unseal(data, len(header))
                registers.raise_to_stored(self._dense.ravel(), reader, TOP)
                return
        super()._merge_stored(data)

    @classmethod
    @lru_cache(maxsize=64)
    def _dense_header(cls, types: int, precision: int, seed: int) -> bytes:
        sketch = cls(precision, seed=seed)
        return bytes(sketch._header(types)) + b"\0"

    def _dense_shape(self) -> tuple[int, int]:
        return 1, 1 << self.precision

    def _spread(self, dense: Array, new: Array) -> None:
        kernels.loops.raise_registers(dense[0], new)

    def _count(self, dense: Array) -> float:
        return float(registers.estimate_counts(dense, TOP)[0])

    def _write_dense(self, writer: Writer, dense: Array) -> None:
        registers.write_registers(writer, dense[0])

    def _read_dense(self, reader: Reader) -> Array:
        return registers.read_registers(reader, 1 << self.precision, TOP)[None]
