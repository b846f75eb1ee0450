"""Many long numbers at once, as a matrix with a row for each 32-bit limb, lowest first."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.estimate import Estimates
from .exact_numbers import LIMB_BITS, SHORT_PLACES, STEP_PLACES
from .terms import POWERS_OF_TEN, Unit, find_short_decimals

LIMB_MASK = 2**LIMB_BITS - 1
_STEP = 10**STEP_PLACES
_GUARD_LIMBS = 2  # With these below it, even a quotient of 1 has more bits than a float.


class StoredSums(NamedTuple):
    """The fields that `write_sum` writes after the sign. The limbs of all sums are end to end."""

    steps: Array
    fraction_limbs: Array
    limb_counts: Array
    limbs: Array


class RoundedSums(NamedTuple):
    floats: Estimates
    integers: Array | None  # Only if all are whole and fit in int64.


class FixedPoint(NamedTuple):
    """Each column of `limbs` stands for ± its integer / (10^(9 × steps) × 2^(32 × point))."""

    limbs: Array
    is_negative: Array
    steps: int
    point: int

    @classmethod
    def from_bins(cls, bins: Mapping[Unit, Array], size: int) -> "FixedPoint":
        """Adds up arrays of int64, each of which counts its own unit."""
        steps = math.ceil(max((unit.places for unit in bins), default=0) / STEP_PLACES)
        point = -min([0, *(unit.limb for unit in bins)])
        # A bin takes two limbs, and each step of places that it lacks at most one more.
        tops = (unit.limb + 2 + steps - unit.places // STEP_PLACES for unit in bins)
        limbs, places = np.zeros((point + max([1, *tops]) + 1, size), np.int64), 0
        for own_places in sorted({unit.places for unit in bins}):
            _shift_places(limbs, own_places - places)
            places = own_places
            for unit, values in bins.items():
                if unit.places == places:
                    limbs[point + unit.limb] += values
            _carry(limbs)
        _shift_places(limbs, STEP_PLACES * steps - places)
        is_negative = limbs[-1] < 0
        if is_negative.any():
            limbs *= np.where(is_negative, -1, 1)
            _carry(limbs)
        used = max([point + 1, *(np.flatnonzero(limbs.any(axis=1)) + 1).tolist()])
        return cls(limbs[:used], is_negative, steps, point)

    def to_stored(self) -> StoredSums:
        """Returns each number with the fewest steps, and then the fewest limbs, that hold it."""
        # The padding supplies the twos, so that a step goes wherever the fives allow it.
        padding = math.ceil(STEP_PLACES * self.steps / LIMB_BITS)
        limbs, point = _padded(self.limbs, padding), self.point + padding
        steps = np.full(limbs.shape[1], self.steps)
        rows = np.arange(limbs.shape[1])
        for step in range(self.steps):
            quotients = limbs.take(rows, axis=1) if step else limbs.copy()
            is_exact = _divide_by_step(quotients) == 0
            rows = rows[is_exact]
            limbs[:, rows] = quotients[:, is_exact]
            steps[rows] -= 1
        starts, ends = np.full(len(steps), point), _count_limbs(limbs)
        for at in reversed(range(point)):
            starts[limbs[at] != 0] = at
        places = np.arange(len(limbs))
        is_written = (places >= starts[:, None]) & (places < ends[:, None])
        written = limbs.T.astype("<u4", order="C")[is_written]
        return StoredSums(steps, point - starts, np.maximum(ends - starts, 0), written)

    def to_rounded(self) -> RoundedSums:
        """Returns what `round_with_bounds` gives for each number."""
        padding = self.steps + _GUARD_LIMBS
        limbs, point = _padded(self.limbs, padding), self.point + padding
        has_remainder = np.zeros(limbs.shape[1], np.bool_)
        short_steps = SHORT_PLACES // STEP_PLACES
        for _ in range(self.steps - short_steps):
            has_remainder |= _divide_by_step(limbs) != 0
        short_digits, is_decimal = _scale_to_short_places(
            limbs, point, max(0, short_steps - self.steps)
        )
        is_decimal &= ~has_remainder
        for _ in range(min(self.steps, short_steps)):
            has_remainder |= _divide_by_step(limbs) != 0

        nearest, is_held = _nearest_floats(limbs, point, has_remainder)
        rows = np.flatnonzero(is_decimal & ~is_held)
        is_short, digits, places = find_short_decimals(nearest[rows])
        scaled = np.where(is_short, digits, 0).astype(np.int64) * POWERS_OF_TEN[::-1].take(places)
        # The two differ by less than a float's last bit, so their low 64 bits tell them apart.
        is_held[rows] = is_short & (scaled == short_digits[rows])

        signs = np.where(self.is_negative, -1, 1)
        nearest *= signs
        lower, upper = (
            np.where(is_held, nearest, np.nextafter(nearest, end)) for end in (-np.inf, np.inf)
        )
        integers = _low_word(limbs, point)
        is_int64 = not (
            has_remainder.any()
            or limbs[:point].any()
            or limbs[point + 2 :].any()
            or (integers < 0).any()
        )
        return RoundedSums(Estimates(nearest, lower, upper), integers * signs if is_int64 else None)


def _carry(limbs: Array) -> None:
    """Brings every limb but the top one into 32 bits. The top one keeps the sign."""
    for at in range(len(limbs) - 1):
        limbs[at + 1] += limbs[at] >> LIMB_BITS
        limbs[at] &= LIMB_MASK


def _shift_places(limbs: Array, places: int) -> None:
    """Multiplies by 10^places."""
    for done in range(0, places, STEP_PLACES):
        limbs *= 10 ** min(STEP_PLACES, places - done)
        _carry(limbs)


def _divide_by_step(limbs: Array) -> Array:
    """Divides by 10⁹ in place, and returns the remainders."""
    remainders: Array = np.zeros(limbs.shape[1], np.int64)
    for at in reversed(range(len(limbs))):
        dividends = (remainders << LIMB_BITS) | limbs[at]
        limbs[at] = dividends // _STEP
        remainders = dividends - limbs[at] * _STEP
    return remainders


def _padded(limbs: Array, count: int) -> Array:
    """Returns a copy with zero limbs below the lowest."""
    return np.concatenate((np.zeros((count, limbs.shape[1]), np.int64), limbs))


def _count_limbs(limbs: Array) -> Array:
    """Returns how many limbs each number has, up to its highest that is not zero."""
    counts = np.zeros(limbs.shape[1], np.int64)
    for at, limb in enumerate(limbs):
        np.maximum(counts, (limb != 0) * (at + 1), out=counts)
    return counts


def _low_word(limbs: Array, point: int) -> Array:
    """Returns the 64 bits above the point."""
    has_second = point + 1 < len(limbs)
    word: Array = limbs[point] | (limbs[point + 1] << LIMB_BITS if has_second else 0)
    return word


def _scale_to_short_places(limbs: Array, point: int, steps: int) -> tuple[Array, Array]:
    """Returns the low 64 bits of each number times 10^(9 × steps), and whether that is whole."""
    product = np.zeros((point + 2, limbs.shape[1]), np.int64)
    product[: len(limbs)] = limbs[: point + 2]
    _shift_places(product, STEP_PLACES * steps)
    return _low_word(product, point), product[:point].sum(axis=0) == 0


def _nearest_floats(limbs: Array, point: int, has_remainder: Array) -> tuple[Array, Array]:
    """Returns the nearest float to each number, and whether that is exact."""
    counts = np.maximum(_count_limbs(limbs), 3)
    columns = np.arange(limbs.shape[1])
    high, middle, low = (limbs[counts - down, columns].view(np.uint64) for down in (1, 2, 3))
    bits = np.frexp(high.astype(np.float64))[1].astype(np.uint64)
    word = (high << (64 - bits)) | (middle << (LIMB_BITS - bits)) | (low >> bits)
    has_more = has_remainder | ((low >> bits) << bits != low) | (word & 3 != 0)
    for at in range(len(limbs) - 3):
        has_more |= (limbs[at] != 0) & (at < counts - 3)
    # The top 62 bits, with the lowest set if any below it is, round as the whole number would.
    top = (word >> 2).view(np.int64) | has_more
    rounded = top.astype(np.float64)
    exponents = LIMB_BITS * (counts - 3 - point) + bits.view(np.int64) + 2
    return np.ldexp(rounded, exponents.astype(np.int32)), rounded.astype(np.int64) == top
