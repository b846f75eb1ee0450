"""HyperLogLog++ (Heule, Nunkesser and Hall, 2013), hashed and laid out as in BigQuery."""

import math
from typing import Any, NamedTuple, Self

import numpy as np

from .. import kernels
from ..base.column_wire import varint_sizes
from ..core.arrays import INT64_MAX, Array, constant, union
from ..core.errors import MergeError, ParameterError, check_integer
from ..core.estimate import Estimate
from ..core.wire import Reader, Writer, require
from ..hashing.batches import Batch, leading_zeros
from ..hashing.items import NARROW_INTEGERS
from ..kernels.pure import FINGERPRINT
from ..stats.bounds import count, count_with_hidden, gamma_count, tail_of
from . import registers
from .base import DistinctSketch, precision_for
from .coupons import ADDRESS_BITS

_PRECISIONS = range(10, 25)
_MAX_SPARSE_PRECISION = 25
_RANK_BITS = 6
MOST_VALUE_BYTES = 5  # Of a sparse value's 32 bits, as a varint.


class HyperLogLogPlusPlusState(NamedTuple):
    """All that a `HyperLogLogPlusPlus` holds: sparse values while it is small, then registers."""

    sparse: Array  # Sorted, in BigQuery's encoding.
    registers: Array | None  # uint8.
    values_added: int
    types: int  # The item types seen, as the bits that docs/formats.md lists.


class HyperLogLogPlusPlus(DistinctSketch, kind=2):
    """The distinct counter of BigQuery's `HLL_COUNT` and Beam Java's `HllCount`.

    The top `precision` bits of a 64-bit hash pick a register, which keeps the largest rank (leading
    zeros plus one) of the bits after them. The relative standard error is 1.04 / √2^precision. A
    small sketch keeps the top `sparse_precision` bits of each hash: five more unless told, and 0
    for no sparse form. Unequal precisions merge to the smaller.

    Unlike the paper, this uses Ertl's estimator and no bias tables. The format also counts the
    values added, so a repeated item changes the bytes, though never the estimate.

    `precision` is from 10 to 24, and `sparse_precision` is 0 or from `precision` to 25. An argument
    out of range raises a `ParameterError`. There is no seed, since BigQuery's hash has none.

    >>> from beamsketch.sketches import HyperLogLogPlusPlus
    >>> users = HyperLogLogPlusPlus()
    >>> users.add_many(["ann", "bo", "ann"])
    >>> int(users.estimate())
    2
    """

    _PARAMETERS = _FOLDABLE = ("precision", "sparse_precision")

    _sparse = constant(np.uint32)  # Sorted, in BigQuery's encoding.
    _dense: Array | None = None
    _values_added = 0

    def __init__(self, precision: int = 15, *, sparse_precision: int | None = None) -> None:
        super().__init__()
        self.precision = check_integer("precision", precision, _PRECISIONS[0], _PRECISIONS[-1])
        if sparse_precision is None:
            sparse_precision = min(self.precision + 5, _MAX_SPARSE_PRECISION)
        least = self.precision if sparse_precision else 0
        self.sparse_precision = check_integer(
            "sparse_precision", sparse_precision, least, _MAX_SPARSE_PRECISION
        )

    @classmethod
    def for_error(cls, epsilon: float, delta: float, *, proven: bool = False) -> Self:
        """Returns the smallest sketch that is within ε × the truth, except with probability δ.

        With `proven=True` the size is the far larger one that Chebyshev's inequality gives. Raises
        a `ParameterError` unless `epsilon` and `delta` are above 0 and below 1, or if no allowed
        size is enough.
        """
        return cls(precision_for(epsilon, delta, proven, registers.VARIANCE, _PRECISIONS))

    def add(self, item: Any) -> None:
        """Adds one item. `None` and NaN are missing, and are not counted.

        Raises a `TypeError` for an object that can be no item. Raises a `ParameterError` if the
        sketch holds Beam Java's 32-bit integers, which are hashed differently.
        """
        self._check_not_narrow()
        super().add(item)

    def add_many(self, items: Any) -> None:
        """Adds the items of any iterable or column. Raises what `add` would."""
        self._check_not_narrow()
        super().add_many(items)

    def to_state(self) -> HyperLogLogPlusPlusState:
        """Returns a copy of what the sketch holds, for writing it in another format.

        It is a named tuple of `sparse` (sorted values in BigQuery's encoding), `registers` (uint8,
        or `None` while the sketch is sparse), `values_added`, and `types` (the item types seen, as
        in the stored header).
        """
        self._flush()
        dense = None if self._dense is None else self._dense.copy()
        return HyperLogLogPlusPlusState(self._sparse.copy(), dense, self._values_added, self._types)

    @classmethod
    def from_state(
        cls, state: HyperLogLogPlusPlusState, precision: int, sparse_precision: int
    ) -> Self:
        """Returns the sketch that has this `state`, which is laid out as `to_state` gives it.

        Raises a `FormatError` if no sketch of these precisions could have that state, and a
        `ParameterError` if either precision is out of range.
        """
        sketch = cls(precision, sparse_precision=sparse_precision)
        require(0 <= state.values_added <= INT64_MAX, "its number of values is negative")
        sketch._types, sketch._values_added = state.types, state.values_added
        if state.registers is not None:
            registers.check_registers(state.registers, precision, sketch._top)
            sketch._dense = state.registers.astype(np.uint8)
        sketch._load_sparse(state.sparse)
        return sketch

    def _check_not_narrow(self) -> None:
        if self._types & NARROW_INTEGERS:
            raise hashed_narrow_integers()

    @property
    def _hash_seed(self) -> int:
        return FINGERPRINT

    @property
    def _top(self) -> int:
        """Returns the largest rank that a register can hold."""
        return 65 - self.precision

    @property
    def _flag(self) -> int:
        """Marks a sparse value that holds a register and a rank, not the hash's top bits."""
        return 1 << max(self.sparse_precision, self.precision + _RANK_BITS)

    @property
    def _forgets_repeats(self) -> bool:
        return False  # BigQuery's format holds the number of additions.

    def _update(self, batch: Batch) -> None:
        self._values_added += len(batch.hashes)
        self._add_hashes(batch.hashes[:, 0])

    def _add_hashes(self, hashes: Array) -> None:
        if not len(hashes):
            return
        if self._dense is not None or not self.sparse_precision:
            kernels.loops.raise_registers(self._densify(), self._to_coupons(hashes))
            return
        values = union(self._sparse, self._to_sparse(hashes))
        self._sparse = values[self._is_kept(values)]
        may_be_long = MOST_VALUE_BYTES * len(self._sparse) > self._most_sparse_bytes
        if may_be_long and varint_sizes(gaps(self._sparse)).sum() > self._most_sparse_bytes:
            self._densify()

    @property
    def _most_sparse_bytes(self) -> int:
        """Returns BigQuery's limit on the sparse form's varints: ¾ of the dense size."""
        return (1 << self.precision) * 3 // 4

    def _is_kept(self, values: Array) -> Array:
        """Marks the sorted flagged values to keep: each register's last, of largest rank."""
        slots = np.where(values & self._flag, (values >> _RANK_BITS) << _RANK_BITS, values)
        is_last = np.ones(len(values), np.bool_)
        np.not_equal(slots[:-1], slots[1:], out=is_last[:-1])
        return is_last

    def _to_coupons(self, hashes: Array) -> Array:
        """Returns each hash's rank above the number of its register."""
        index = (hashes >> (64 - self.precision)).astype(np.uint32)
        coupons: Array = (_rank(hashes, self.precision) << ADDRESS_BITS) | index
        return coupons

    def _to_sparse(self, hashes: Array) -> Array:
        """Returns each hash's top `sparse_precision` bits, if those tell its rank.

        They do not if all that follow the register's number are zero. The value is then the flag,
        that number, and the rank of the bits after the top ones.
        """
        extra = self.sparse_precision - self.precision
        top = (hashes >> (64 - self.sparse_precision)).astype(np.uint32)
        flagged = self._flag | ((top >> extra) << _RANK_BITS) | _rank(hashes, self.sparse_precision)
        return np.where(top & ((1 << extra) - 1), top, flagged)

    def _stand_in_hashes(self) -> Array:
        """Hashes that would give this very state, at this precision or any smaller."""
        if self._dense is not None:
            index: Array = np.flatnonzero(self._dense).astype(np.uint64)
            return _hash_with(index, self.precision, self._dense[index], self.precision)
        return self._from_sparse(self._sparse)

    def _from_sparse(self, sparse: Array) -> Array:
        """Hashes that would give these sparse values."""
        values = sparse.astype(np.uint64)
        index, rank = (values ^ self._flag) >> _RANK_BITS, values & ((1 << _RANK_BITS) - 1)
        flagged = _hash_with(index, self.precision, rank, self.sparse_precision)
        return np.where(values & self._flag, flagged, values << (64 - self.sparse_precision))

    def _densify(self) -> Array:
        if self._dense is None:
            hashes = self._stand_in_hashes()
            self._dense = np.zeros(1 << self.precision, np.uint8)
            self._sparse = HyperLogLogPlusPlus._sparse
            self._add_hashes(hashes)
        return self._dense

    def _merge(self, other: Self) -> None:
        if self._values_added + other._values_added > INT64_MAX:
            raise MergeError(f"the number of values added would pass {INT64_MAX}")
        self._values_added += other._values_added
        precision = min(self.precision, other.precision)
        sparse_precision = min(self.sparse_precision, other.sparse_precision)
        if (precision, sparse_precision) != (self.precision, self.sparse_precision):
            hashes, was_dense = self._stand_in_hashes(), self._dense is not None
            self.precision, self.sparse_precision = precision, sparse_precision
            self._sparse = HyperLogLogPlusPlus._sparse
            self._dense = np.zeros(1 << precision, np.uint8) if was_dense else None
            self._add_hashes(hashes)
        if other._dense is not None:
            dense = self._densify()
            if other.precision == precision:
                np.maximum(dense, other._dense, out=dense)
                return
        self._add_hashes(other._stand_in_hashes())

    def _estimate(self, confidence: float) -> Estimate:
        if self._dense is not None:
            value = float(registers.estimate_counts(self._dense[None], self._top)[0])
            shape = len(self._dense) / registers.VARIANCE
            return gamma_count(value, shape, tail_of(confidence), confidence)
        return self._sparse_count(len(self._sparse), confidence)

    def _sparse_count(self, seen: int, confidence: float) -> Estimate:
        """Estimates by linear counting (Whang and others, 1990), rounded as BigQuery rounds it."""
        slots = 1 << self.sparse_precision
        load = -math.log1p(-seen / slots) if seen else 0
        value, variance = slots * load, slots * (math.expm1(load) - load)
        bounds = count_with_hidden(seen, value - seen if seen > 1 else 0, variance, confidence)
        return count(round(value), bounds.lower, bounds.upper, confidence)

    def _is_empty(self) -> bool:
        return self._dense is None and not len(self._sparse)

    def _write(self, writer: Writer) -> None:
        writer.varint(self._values_added)
        writer.append(self._dense is not None)
        if self._dense is None:
            writer.ascending(self._sparse)
        else:
            registers.write_registers(writer, self._dense)

    def _read(self, reader: Reader) -> None:
        self._values_added = reader.varint(INT64_MAX)
        if reader.varint(1):
            self._dense = registers.read_registers(reader, 1 << self.precision, self._top)
        else:
            self._load_sparse(reader.ascending(1 << self.precision, 2 * self._flag))

    def _load_sparse(self, values: Array) -> None:
        """Adds untrusted sparse values."""
        if len(values):
            require(self.sparse_precision, "it has sparse data but no sparse precision")
            hashes = self._from_sparse(values.astype(np.uint32))
            require(np.array_equal(self._to_sparse(hashes), values), "a sparse value is invalid")
            self._add_hashes(hashes)


def hashed_narrow_integers() -> ParameterError:
    return ParameterError(
        "this sketch hashed 32-bit integers, and beamsketch hashes 64, so an id added here would "
        "count twice; build the Java side with HllCount.Init.forLongs()"
    )


def _rank(hashes: Array, skip: int) -> Array:
    """Returns one more than the leading zeros after the first `skip` bits."""
    return leading_zeros((hashes << skip) | (1 << (skip - 1))) + 1


def _hash_with(index: Array, index_bits: int, rank: Array, skip: int) -> Array:
    """Returns a hash that starts with `index`, and has this rank after its first `skip` bits."""
    hashes: Array = (index << (64 - index_bits)) | (np.uint64(1 << 63) >> (rank + skip - 1))
    return hashes


def gaps(values: Array) -> Array:
    """Returns each value minus the one before it. The first stays as it is."""
    return np.diff(values, prepend=values.dtype.type(0))
