"""Compares one window's items with another's: which are new, and which return."""

import numpy as np

from beamsketch.rows.errors import UsageError
from beamsketch.rows.groups import GroupRows
from beamsketch.rows.times.windows import Windows
from beamsketch.sketches.core.arrays import Array, run_starts
from beamsketch.sketches.core.estimate import Estimates
from beamsketch.sketches.core.segments import positions_within, segment_numbers
from beamsketch.sketches.distinct.base import DistinctSketch
from beamsketch.sketches.hashing.layouts import from_numpy
from beamsketch.sketches.kernels.sorting import order_within

from .answers import rounded_columns
from .set_estimates import SketchPairs
from .tables import GroupSketches, key_numbers

_MAX_ANSWERS = 2_000_000


def new_items(sketched: GroupSketches, confidence: float) -> GroupRows:
    """Estimates, for each key and window, how many items no earlier window of that key has."""
    sketched, keys = _sort_by_key_and_time(sketched, "--new")
    rows = np.arange(len(sketched))
    first_of_key = np.maximum.accumulate(np.where(run_starts(keys), rows, 0))
    # Row i of the column is one window, and row n + i is the union of its key's earlier windows.
    column = sketched.sketches.take(rows)
    column.grow(2 * len(rows))
    column.merge(sketched.sketches.merge_ranges(first_of_key, rows), rows + len(rows))
    new = SketchPairs(column, rows, rows + len(rows), confidence).only_in_first()
    firsts = np.flatnonzero(run_starts(keys))
    new.replace(firsts, sketched.sketches.take(firsts).estimate(confidence))
    return sketched.groups.with_values(rounded_columns(new))


def retention(sketched: GroupSketches, windows: Windows, confidence: float) -> GroupRows:
    """Estimates, for each key, window and `period` n, how many items return n windows later.

    The periods run to the last window that any key has.
    """
    sketched, keys = _sort_by_key_and_time(sketched, "retention")
    _, numbers = windows.holding(sketched.groups.require_windows())
    numbers = numbers - numbers.min()
    periods_of_each = numbers.max() + 1 - numbers
    if periods_of_each.sum() > _MAX_ANSWERS:
        raise UsageError(
            f"retention would give {periods_of_each.sum():,} answers, and the limit is "
            f"{_MAX_ANSWERS:,}; ask for a longer --window, a shorter range or fewer keys"
        )
    cohorts, periods = segment_numbers(periods_of_each), positions_within(periods_of_each)
    # Each row's key and window as one number, which rises from row to row.
    places = keys * (numbers.max() + 1) + numbers
    wanted_places = places[cohorts] + periods
    later = np.minimum(np.searchsorted(places, wanted_places), len(places) - 1)
    pairs = np.flatnonzero((places[later] == wanted_places) & (periods > 0))

    returned = Estimates(*np.zeros((3, len(cohorts))))  # A window with no rows has none of them.
    returned.replace(np.flatnonzero(periods == 0), sketched.sketches.estimate(confidence))
    in_both = SketchPairs(sketched.sketches, cohorts[pairs], later[pairs], confidence).in_both()
    returned.replace(pairs, in_both)
    values = {"period": from_numpy(periods), **rounded_columns(returned)}
    return sketched.groups.take(cohorts).with_values(values)


def _sort_by_key_and_time(sketched: GroupSketches, question: str) -> tuple[GroupSketches, Array]:
    """Sorts distinct counters by key and time, and returns them with the numbers of their keys."""
    if not isinstance(sketched.sketches.empty, DistinctSketch):
        name = sketched.groups.grouping.name
        hint = f"; {name!r} is not one, so choose another with --name" if name else ""
        raise UsageError(f"{question} needs the sketches of `distinct`{hint}")
    keys = key_numbers(sketched.groups)
    order = order_within(keys, sketched.groups.require_windows().ends)
    return sketched.take(order), keys[order]
