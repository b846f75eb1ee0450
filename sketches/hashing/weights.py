"""Weights as exact fixed-point numbers: int64 counts of units of 10^−decimals.

Sums of them do not depend on their order, as sums of floats would.
"""

import array
from decimal import Decimal
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..core.arrays import INT64_MAX, Array, sum_by
from ..core.errors import WeightError
from .batches import as_columns
from .layouts import normalized

MAX_DECIMALS = 6


class Weights(NamedTuple):
    units: Array
    decimals: int

    def with_decimals(self, decimals: int) -> "Weights":
        """Returns the same weights in units that are as small or smaller."""
        return Weights(scale_up(self.units, 10 ** (decimals - self.decimals)), decimals)

    def simplified(self) -> "Weights":
        """Returns the same weights with as few decimals as they need."""
        units, decimals = self
        while decimals and not (units % 10).any():
            units, decimals = units // 10, decimals - 1
        return Weights(units, decimals)


def in_whole_units(units: float, decimals: int) -> float:
    """Converts fixed-point units to a weight. With no decimals an int stays an exact int."""
    return units / 10**decimals if decimals else units


def overflow() -> WeightError:
    return WeightError(
        f"a weight or a counter would pass {INT64_MAX}, counted in the weights' last decimal "
        "place; use a larger unit"
    )


def scale_up(units: Array, factor: int) -> Array:
    """Multiplies int64 counters, refusing to overflow."""
    if factor == 1:
        return units
    if int(np.abs(units).max(initial=0)) * factor > INT64_MAX:
        raise overflow()
    return units * factor


def checked_sum_by(groups: Array, units: Array, count: int) -> Array:
    """Sums int64 counters by group, refusing to overflow."""
    sums = sum_by(groups, units, count)
    # A sum that wrapped is off by 2⁶⁴, which the same sum in floats shows despite its rounding.
    wrapped = np.abs(np.bincount(groups, units, count) - sums) > 2.0**62
    if wrapped.any() or sums.min(initial=0) < -INT64_MAX:
        raise overflow()
    return sums


def read_weights(weights: Any) -> Weights:
    """Reads any iterable or column of numbers."""
    if isinstance(weights, Weights):
        return weights
    parts = [_read_column(column) for column in as_columns(weights)]
    decimals = max((part.decimals for part in parts), default=0)
    units = [part.with_decimals(decimals).units for part in parts]
    return Weights(np.concatenate([np.empty(0, np.int64), *units]), decimals)


def _read_column(column: Any) -> Weights:
    if isinstance(column, pa.Array):
        column = normalized(column)
        numeric = pa.types.is_integer(column.type) or pa.types.is_floating(column.type)
        column = column.to_numpy() if numeric and not column.null_count else column.to_pylist()
    if isinstance(column, list):
        try:
            column = np.asarray(array.array("q", column))
        except (TypeError, OverflowError):
            if set(map(type, column)) != {float}:
                return _read_objects(column)
            column = np.array(column)
    if column.dtype.kind == "f":
        return _read_floats(column)
    if column.dtype.kind not in "biu":
        return _read_objects(list(column))
    if len(column) and max(int(column.max()), -int(column.min())) > INT64_MAX:
        raise overflow()
    return Weights(column.astype(np.int64, copy=False), 0)


def _bad_weight(weight: Any) -> WeightError:
    return WeightError(
        f"a weight must be a finite number with at most {MAX_DECIMALS} decimal places, "
        f"not {weight!r}"
    )


def _read_floats(column: Array) -> Weights:
    if not np.isfinite(column).all():
        raise _bad_weight(column[~np.isfinite(column)][0].item())
    for decimals in range(MAX_DECIMALS + 1):
        units = np.rint(column.astype(np.float64) * 10**decimals)
        if np.abs(units).max(initial=0) >= 2.0**63:
            raise overflow()
        error = np.abs((units / 10**decimals).astype(column.dtype) - column)
        if not error.any():
            break
    # Rounding in the caller's own arithmetic, as in 0.1 + 0.2, is forgiven.
    inexact = error > 4 * np.spacing(np.abs(column))
    if inexact.any():
        raise _bad_weight(column[inexact][0].item())
    return Weights(units.astype(np.int64), decimals)


def _read_objects(column: list[Any]) -> Weights:
    values = [_fraction(weight) for weight in column]
    denominators = {value.denominator for value in values}
    decimals = next(d for d in range(MAX_DECIMALS + 1) if not any(10**d % q for q in denominators))
    units = [int(value * 10**decimals) for value in values]
    if max(map(abs, units), default=0) > INT64_MAX:
        raise overflow()
    return Weights(np.array(units, np.int64), decimals)


def _fraction(weight: Any) -> Fraction:
    if isinstance(weight, int | np.integer | np.bool_) and not isinstance(weight, np.timedelta64):
        return Fraction(int(weight))
    if isinstance(weight, float | np.floating):
        units, decimals = _read_floats(np.array([weight]))
        return Fraction(int(units[0]), 10**decimals)
    if isinstance(weight, Decimal) and weight.is_finite() and abs(weight.adjusted()) < 100:
        value = Fraction(weight)
        if 10**MAX_DECIMALS % value.denominator == 0:
            return value
    raise _bad_weight(weight)
