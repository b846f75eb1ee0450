"""The sparse start that HyperLogLog and FlajoletMartin share.

Both see an item only as a coupon: a geometric value and an address. A small sketch keeps the
coupons themselves, and so counts exactly but for a rare collision. A large one spreads them over a
dense array of bytes whose last axis is addressed by the coupon's low bits.
"""

from abc import abstractmethod
from typing import ClassVar, Self

import numpy as np

from ..core.arrays import Array, constant, union
from ..core.errors import check_integer
from ..core.estimate import Estimate
from ..core.wire import Reader, Writer, require, require_ascending
from ..hashing.batches import Batch, coupons
from ..stats.bounds import digest_count, gamma_count, tail_of
from .base import DistinctSketch

ADDRESS_BITS = 26
_LEAST_FOR_A_TABLE = 2**12  # A smaller batch is sorted faster than a table of repeats is built.
_COLLISION = 2.0**-ADDRESS_BITS / 3  # Two geometric values are equal a third of the time.


def coupon_count(coupons: int, confidence: float) -> Estimate:
    """Estimates how many items gave the number of distinct coupons seen."""
    return digest_count(coupons, _COLLISION, confidence)


class CouponSketch(DistinctSketch):
    """Sketches of unequal precision merge to the smaller."""

    _PARAMETERS = ("precision", "seed")
    _FOLDABLE = ("precision",)
    _PRECISIONS: ClassVar[range]
    _VARIANCE: ClassVar[float]  # Relative variance × 2^precision.
    _CELLS_PER_COUPON: ClassVar[int]  # Sparse until the coupons pass 2^precision over this.
    _COMBINE: ClassVar[np.ufunc]  # Merges two bytes of the dense array.

    _coupons = constant(np.uint32)
    _dense: Array | None = None

    def __init__(self, precision: int, seed: int) -> None:
        super().__init__(seed)
        allowed = self._PRECISIONS
        self.precision = check_integer("precision", precision, allowed[0], allowed[-1])

    def _update(self, batch: Batch) -> None:
        new = coupons(batch.hashes)
        if self._dense is None and len(new) > _LEAST_FOR_A_TABLE:
            # A sketch that stays sparse gets mostly repeats. A table drops them faster than a sort.
            known = np.zeros(2**16, np.uint32)
            known[self._coupons.astype(np.uint16)] = self._coupons
            new = new[known.take(new.astype(np.uint16)) != new]
        self._add_coupons(new)

    def _add_coupons(self, new: Array) -> None:
        if self._dense is not None:
            self._spread(self._dense, new)
            return
        self._coupons = union(self._coupons, new)
        if len(self._coupons) > self._most_coupons():
            self._densify()

    def _most_coupons(self) -> int:
        """Returns the most coupons that the sketch keeps before it turns dense."""
        most = (1 << self.precision) // self._CELLS_PER_COUPON
        return min(max(most, 8), 2**16)

    def _densify(self) -> Array:
        if self._dense is None:
            self._dense = np.zeros(self._dense_shape(), np.uint8)
            self._spread(self._dense, self._coupons)
            self._coupons = CouponSketch._coupons
        return self._dense

    def _folded(self, dense: Array) -> Array:
        """Folds a dense array of this precision or more down to this precision."""
        rows, width = self._dense_shape()
        if dense.shape[1] == width:
            return dense
        folded: Array = self._COMBINE.reduce(dense.reshape(rows, -1, width), axis=1)
        return folded

    def _merge(self, other: Self) -> None:
        if other.precision < self.precision:
            self.precision = other.precision
            if self._dense is not None:
                self._dense = self._folded(self._dense)
        if other._dense is None:
            self._add_coupons(other._coupons)
        else:
            dense = self._densify()
            self._COMBINE(dense, self._folded(other._dense), out=dense)

    def _estimate(self, confidence: float) -> Estimate:
        if self._dense is None:
            return coupon_count(len(self._coupons), confidence)
        shape = 2**self.precision / self._VARIANCE
        return gamma_count(self._count(self._dense), shape, tail_of(confidence), confidence)

    def _is_empty(self) -> bool:
        return self._dense is None and not len(self._coupons)

    def _write(self, writer: Writer) -> None:
        if self._dense is None:
            writer.varint(len(self._coupons) + 1)  # One more, since 0 marks the dense form.
            writer.array(self._coupons, "<u4")
        else:
            writer.varint(0)
            self._write_dense(writer, self._dense)

    def _read(self, reader: Reader) -> None:
        form = reader.varint(self._most_coupons() + 1)
        if form == 0:
            self._dense = self._read_dense(reader)
        elif form > 1:
            self._coupons = reader.array("<u4", form - 1).astype(np.uint32)
            require_ascending(self._coupons, 2**32)
            require(self._coupons.item(0) >> ADDRESS_BITS, "a coupon has no value")

    @abstractmethod
    def _dense_shape(self) -> tuple[int, int]: ...

    @abstractmethod
    def _spread(self, dense: Array, new: Array) -> None:
        """Records coupons in the dense array."""

    @abstractmethod
    def _count(self, dense: Array) -> float: ...

    @abstractmethod
    def _write_dense(self, writer: Writer, dense: Array) -> None: ...

    @abstractmethod
    def _read_dense(self, reader: Reader) -> Array: ...
