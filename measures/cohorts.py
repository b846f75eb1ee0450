"""Questions that set one window's items against another's: which are new, and which return."""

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

_MOST_ANSWERS = 2_000_000


def new_items(sketched: GroupSketches, confidence: float) -> GroupRows:
    """For each key and window, the items that no earlier window of that key has."""
    sketched, keys = _by_key_and_time(sketched, "--new")
    rows = np.arange(len(sketched))
    first_of_key = np.maximum.accumulate(np.where(run_starts(keys), rows, 0))
    # Row i of the column stays, and row n + i is all that comes before it.
    column = sketched.sketches.take(rows)
    column.grow(2 * len(rows))
    column.merge(sketched.sketches.merge_ranges(first_of_key, rows), rows + len(rows))
    new = SketchPairs(column, rows, rows + len(rows), confidence).only_in_first()
    firsts = np.flatnonzero(run_starts(keys))
    new.replace(firsts, sketched.sketches.take(firsts).estimate(confidence))
    return sketched.groups.with_values(rounded_columns(new))


def retention(sketched: GroupSketches, windows: Windows, confidence: float) -> GroupRows:
    """For each key, window and `period` n, the items that the key has again n windows later.

    The periods run to the last window that any key has.
    """
    sketched, keys = _by_key_and_time(sketched, "retention")
    assert sketched.groups.windows is not None
    _, numbers = windows.holding(sketched.groups.windows)
    numbers = numbers - numbers.min()
    periods_of_each = numbers.max() + 1 - numbers
    if periods_of_each.sum() > _MOST_ANSWERS:
        raise UsageError(
            f"retention would give {periods_of_each.sum():,} answers, and the limit is "
            f"{_MOST_ANSWERS:,}; ask for a longer --window, a shorter range or fewer keys"
        )
    cohorts, periods = segment_numbers(periods_of_each), positions_within(periods_of_each)
    places = keys * (numbers.max() + 1) + numbers  # They rise from row to row.
    later = np.minimum(np.searchsorted(places, places[cohorts] + periods), len(places) - 1)
    pairs = np.flatnonzero((places[later] == places[cohorts] + periods) & (periods > 0))

    returned = Estimates(*np.zeros((3, len(cohorts))))  # A window with no rows has none of them.
    returned.replace(np.flatnonzero(periods == 0), sketched.sketches.estimate(confidence))
    in_both = SketchPairs(sketched.sketches, cohorts[pairs], later[pairs], confidence).in_both()
    returned.replace(pairs, in_both)
    values = {"period": from_numpy(periods), **rounded_columns(returned)}
    return sketched.groups.take(cohorts).with_values(values)


def _by_key_and_time(sketched: GroupSketches, question: str) -> tuple[GroupSketches, Array]:
    """The rows in that order, and a number for each one's key."""
    if not isinstance(sketched.sketches.empty, DistinctSketch):
        name = sketched.groups.grouping.name
        hint = f"; {name!r} is not one, so choose another with --name" if name else ""
        raise UsageError(f"{question} needs the sketches of `distinct`{hint}")
    assert sketched.groups.windows is not None
    keys = key_numbers(sketched.groups)
    order = order_within(keys, sketched.groups.windows.ends)
    return sketched.take(order), keys[order]
