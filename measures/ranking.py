"""Ranks keys by their answers, for `-k` with `--by`."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from beamsketch.rows.groups import GroupRows
from beamsketch.sketches.core.arrays import Array, run_starts
from beamsketch.sketches.core.segments import positions_within
from beamsketch.sketches.hashing.columns import fixed_values
from beamsketch.sketches.kernels.sorting import order_within

from .base import Question
from .selection_bias import count_candidates, mark_as_picked
from .tables import GroupSketches


def largest(answers: GroupRows, limit: int, *, by_window: bool) -> Array:
    """Returns the indices of the rows with the largest estimates, in each window or overall.

    Rows with equal estimates are in the order of their keys.
    """
    if not by_window:
        answers = answers.with_windows(None)
    by_key = answers.order()
    starts = answers.windows.starts if answers.windows else np.zeros(len(answers), np.int64)
    estimates = fixed_values(answers.values["estimate"], np.float64)
    counts = np.minimum(estimates, 2**62).astype(np.int64)  # An infinite one must fit too.
    order = by_key[order_within(starts[by_key], -counts[by_key])]
    sizes = np.diff(np.flatnonzero(run_starts(starts[order])), append=len(order))
    chosen: Array = order[positions_within(sizes) < limit]
    return chosen


def count_keys(groups: GroupRows, *, by_window: bool) -> Counter[int]:
    """Counts the keys that compete with each other: by their window's start, or all under 0."""
    if not by_window or groups.windows is None:
        return Counter({0: len(groups)})
    starts, counts = np.unique(groups.windows.starts, return_counts=True)
    return Counter(dict(zip(starts.tolist(), counts.tolist(), strict=True)))


def candidates_for(limit: int | None, key_counts: Counter[int]) -> int:
    """Returns the most keys that any window picks from, or 1 if every key is listed."""
    candidates = max(key_counts.values(), default=0)
    return candidates if limit is not None and candidates > limit else 1


def candidates_by_name(tables: Iterable[GroupSketches]) -> dict[str, int]:
    """Returns how many keys each sketch's groups were picked from, for an output to record."""
    found: dict[str, int] = {}
    for table in tables:
        name = table.groups.grouping.name
        if count_candidates(table) > found.get(name, 1):
            found[name] = count_candidates(table)
    return found


def keep_top_keys(sketched: GroupSketches, question: Question, *, by_window: bool) -> GroupSketches:
    """Returns the question's top keys, largest first, or all the groups if it has no limit."""
    limit = question.key_limit(sketched)
    if limit is None:
        return sketched
    answers = question.answer(sketched.sketches).with_groups(sketched.groups)
    leaders = sketched.take(largest(answers, limit, by_window=by_window))
    key_counts = count_keys(sketched.groups, by_window=by_window)
    return mark_as_picked(leaders, candidates_for(limit, key_counts))


def listed_groups(sketched: GroupSketches, question: Question, *, by_window: bool) -> GroupSketches:
    """Returns the groups that the question lists, in the order in which they are shown."""
    if question.key_limit(sketched) is None:
        return sketched.take(sketched.groups.order())
    return keep_top_keys(sketched, question, by_window=by_window)
