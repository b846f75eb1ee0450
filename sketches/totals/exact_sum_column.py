"""An `ExactSum` for each group, in arrays."""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any, Self

import numpy as np
import pyarrow as pa

from ..base.array_column import ArrayColumn
from ..base.column_wire import ColumnReader, ColumnWriter
from ..core.arrays import INT64_MAX, Array, factorize_integers
from ..core.estimate import Estimates
from ..core.segments import offsets_of
from ..core.wire import Writer, require
from ..hashing.layouts import from_numpy
from ..hashing.values import Values
from ..hashing.weights import Weights
from .exact_numbers import (
    EMPTY,
    LIMB_BYTES,
    NEGATIVE,
    NOT_NEGATIVE,
    STEP_PLACES,
    read_sum,
    round_with_bounds,
    write_sum,
)
from .exact_sum import ExactSum
from .fixed_point import FixedPoint
from .sums import Sums
from .terms import MOST_PLACES, Unit, as_numbers

_BATCH_GROUPS = 2**13  # Their limbs stay in the processor's cache.
# A stored sum beyond these is read as a fraction, or it would cost every group many more bins.
_MOST_FRACTION_LIMBS, _MOST_LIMBS = 7, 12


class ExactSumColumn(ArrayColumn, of=ExactSum):
    """Works on all groups at once, except those that have had an extremely large or fine number."""

    def __init__(self, empty: ExactSum) -> None:
        super().__init__(empty)
        self._sums = Sums()

    def grow(self, size: int) -> None:
        super().grow(size)
        self._sums.grow(size)

    def convert_items(self, items: Any) -> Values:
        return as_numbers(items)

    def add(self, groups: Array, items: Values, weights: Weights | None) -> None:
        self._sums.add(groups, items)

    def estimate(self, confidence: float) -> Estimates:
        """Returns int64 if every sum is whole and fits, and else floats whose bounds hold."""
        floats = Estimates(*np.empty((3, len(self))))
        integers, are_integers = np.empty(len(self), np.int64), True
        for groups, sums in self._batches():
            rounded = sums.to_rounded()
            for column, part in zip(floats, rounded.floats, strict=True):
                column[groups] = part
            if rounded.integers is None:
                are_integers = False
            else:
                integers[groups] = rounded.integers
        for group in self._sums.unusual:
            total = self._sums.exact(group) or Fraction()
            floats.value[group], floats.lower[group], floats.upper[group] = round_with_bounds(total)
            if total.denominator == 1 and abs(total) <= INT64_MAX:
                integers[group] = int(total)
            else:
                are_integers = False
        return Estimates(integers, integers.copy(), integers.copy()) if are_integers else floats

    def _batches(self) -> Iterator[tuple[slice, FixedPoint]]:
        for start in range(0, len(self), _BATCH_GROUPS):
            end = min(start + _BATCH_GROUPS, len(self))
            yield slice(start, end), self._sums.fixed_point(start, end)

    def _merge(self, other: Self, targets: Array) -> None:
        self._sums.merge(other._sums, targets)

    def _copy_into(self, blank: Self, groups: Array) -> None:
        blank._sums = self._sums.take(groups)

    def _write(self, writer: ColumnWriter) -> None:
        parts = [_write_batch(sums, self._sums.has_items[own]) for own, sums in self._batches()]
        unusual = [self._write_one(group) for group in self._sums.unusual]
        if unusual:
            parts.append(pa.array(unusual, pa.large_binary()))
        if not parts:
            return
        written = pa.concat_arrays(parts)
        if unusual:
            places = np.arange(len(self))
            places[list(self._sums.unusual)] = len(self) + np.arange(len(unusual))
            written = written.take(from_numpy(places))
        writer.column(written)

    def _write_one(self, group: int) -> bytes:
        writer = Writer()
        write_sum(writer, self._sums.exact(group))
        return bytes(writer)

    def _read(self, reader: ColumnReader) -> None:
        whole_rows = reader.of_rows(np.arange(len(self)))
        signs = reader.fixed(1)[:, 0]
        steps, fraction_limbs, counts = (reader.count(2**32) for _ in range(3))
        limbs = reader.ragged(LIMB_BYTES * counts).view("<u4")
        reader.finish()
        has_sign = (signs <= NEGATIVE) & ((signs != EMPTY) | (counts == 0))
        require(has_sign.all(), "its sum has no sign")
        self._sums.has_items[: len(self)] = signs != EMPTY

        is_usual = (steps <= MOST_PLACES // STEP_PLACES) & (counts <= _MOST_LIMBS)
        is_usual &= fraction_limbs <= _MOST_FRACTION_LIMBS
        unusual = np.flatnonzero(~is_usual)
        for group, own in zip(
            unusual.tolist(), whole_rows.of_rows(unusual).each_row(), strict=True
        ):
            self._sums.add_fraction(group, read_sum(own) or Fraction())

        starts, factors = offsets_of(counts), np.where(signs == NEGATIVE, -1, 1)
        scales = steps * (_MOST_FRACTION_LIMBS + 1) + fraction_limbs
        for scale in factorize_integers(scales[is_usual])[0].tolist():
            own_steps, point = divmod(scale, _MOST_FRACTION_LIMBS + 1)
            groups = np.flatnonzero(is_usual & (scales == scale))
            for at in range(int(counts[groups].max())):
                groups = groups[counts[groups] > at]
                integers = limbs[starts[groups] + at] * factors[groups]
                self._sums.add_integers(groups, integers, Unit(STEP_PLACES * own_steps, at - point))


def _write_batch(sums: FixedPoint, has_items: Array) -> pa.LargeBinaryArray:
    """Returns what `write_sum` writes for each sum."""
    signs = np.where(has_items, np.where(sums.is_negative, NEGATIVE, NOT_NEGATIVE), EMPTY)
    stored, writer = sums.to_stored(), ColumnWriter(len(signs))
    for field in (signs, stored.steps, stored.fraction_limbs, stored.limb_counts):
        writer.varint(field)
    writer.ragged(stored.limbs, LIMB_BYTES * stored.limb_counts)
    return writer.joined()
