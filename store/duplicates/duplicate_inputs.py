"""Stops `query` and `merge` where two of their inputs would count the same data."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from itertools import combinations, product

import numpy as np

from beamsketch.measures.rollup.saved_rows import Saved
from beamsketch.measures.tables import key_numbers
from beamsketch.readers.files.content import File
from beamsketch.rows.errors import DataError
from beamsketch.rows.groups import GroupRows
from beamsketch.sketches import FormatError
from beamsketch.sketches.base.sketch import empty_like
from beamsketch.sketches.core.arrays import Array, factorize_integers
from beamsketch.sketches.hashing.values import to_python
from beamsketch.sketches.kernels.sorting import order_within

from ..contents import Contents


def check_no_repeats(
    files: list[File],
    contents: list[Contents],
    selected: Callable[[File], Iterable[Saved]],
    *,
    merges_keys: bool,
) -> None:
    """Raises a `DataError` if two files share a fingerprint, and the answer would count both.

    `selected` gives the rows of a file that the answer would be made from.
    """
    names = [file.name for file in files]
    check_sources_differ(names, contents, lambda at: selected(files[at]), merges_keys=merges_keys)


def check_sources_differ(
    names: list[str],
    contents: list[Contents],
    rows_of: Callable[[int], Iterable[Saved]],
    *,
    merges_keys: bool,
) -> None:
    """Does what `check_no_repeats` does for any sources. `rows_of` takes a source's position.

    Sources that share fingerprints do no harm if their sketches ignore repeats, if they counted
    other fields, or if no key has overlapping windows in both.
    """
    holders: dict[int, list[int]] = defaultdict(list)  # The sources with each fingerprint.
    for index, described in enumerate(contents):
        settings = described.settings
        if settings is None or not all(map(settings.is_idempotent, settings.names)):
            for fingerprint in set(described.fingerprints):
                holders[fingerprint].append(index)
    pairs = {
        pair for indexes in set(map(tuple, holders.values())) for pair in combinations(indexes, 2)
    }
    counting = {
        index: [saved for saved in rows_of(index) if _counts_repeats(saved.rows)]
        for index in {index for pair in pairs for index in pair}
    }
    for first, second in sorted(pairs):
        if any(
            _count_the_same(a, b, merges_keys)
            for a, b in product(counting[first], counting[second])
        ):
            raise DataError(
                f"{names[first]} and {names[second]} were made from the same data, which "
                "would count twice; leave one out, or pass --overlap add to count both"
            )


def _counts_repeats(rows: GroupRows) -> bool:
    """Returns whether adding an item twice changes the sketches of these rows."""
    if not len(rows):
        return False
    (first,) = to_python(rows.values["sketch"][:1])
    try:
        return not empty_like(first).idempotent
    except FormatError:  # Merging will say where the damage is.
        return False


def _count_the_same(a: Saved, b: Saved, merges_keys: bool) -> bool:
    """Returns whether rows of two files of the same data add one event twice to an answer."""
    name = a.rows.grouping.name
    if name != b.rows.grouping.name:
        return False
    both = [
        settings for settings in (a.settings, b.settings) if settings and name in settings.names
    ]
    if len(both) == 2 and both[0].counted(name) != both[1].counted(name):
        return False
    parts = [a.rows.with_values({}), b.rows.with_values({})]
    if merges_keys and a.rows.grouping.fields != b.rows.grouping.fields:
        parts = [rows.with_key_fields([]) for rows in parts]  # They cut the same rows in two ways.
    elif a.rows.schema != b.rows.schema and not merges_keys:
        return False
    if any(rows.windows is None for rows in parts):
        parts = [rows.with_windows(None) for rows in parts]
    is_first = np.repeat([True, False], [len(a.rows), len(b.rows)])
    return _overlap(GroupRows.concat(parts), is_first)


def _overlap(rows: GroupRows, is_first: Array) -> bool:
    """Returns whether some key has a window in the first file that overlaps one in the second."""
    keys = key_numbers(rows)
    if rows.windows is None:
        return bool(np.isin(keys[is_first], keys[~is_first]).any())
    # Each key's times are moved to a stretch of their own, so that one sweep serves all keys.
    times, ranks = factorize_integers(np.concatenate(rows.windows))
    starts, ends = ranks.reshape(2, -1) + keys * len(times)
    order = order_within(keys, starts)
    starts, ends, is_first = starts[order], ends[order], is_first[order]
    for is_this_side in (is_first, ~is_first):
        latest_end = np.maximum.accumulate(np.where(is_this_side, ends, -1))
        if (starts < latest_end)[~is_this_side].any():
            return True
    return False
