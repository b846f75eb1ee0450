"""Merges saved rows by key and window, many at a time, and names the file of any that fails."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from beamsketch.rows.errors import DataError
from beamsketch.rows.groups import GroupRows, Shape
from beamsketch.rows.times.windows import Spans
from beamsketch.sketches import MergeError, Sketch
from beamsketch.sketches.base.columns import RowError
from beamsketch.sketches.core.arrays import Array
from beamsketch.sketches.hashing.values import to_python

from ..tables import GroupTable, Sketched
from .saved_rows import Saved

_MOST_WAITING_BYTES = 2**25


class Merger:
    """Gathers rows into one table for each shape.

    With `keeps_windows` false, all the windows of a key merge into one that covers them.
    `examples` has, for some names, a sketch that all of that name must merge with.
    """

    def __init__(self, keeps_windows: bool, examples: Mapping[str, Sketch] | None = None) -> None:
        self._keeps_windows, self._examples = keeps_windows, examples or {}
        self._waiting: dict[Shape, list[Saved]] = defaultdict(list)
        self._waiting_bytes = 0
        self._tables: dict[Shape, GroupTable] = {}
        self._covered: dict[Shape, Spans] = {}  # The time that each group's windows span.

    def add(self, saved: Saved) -> None:
        if len(saved.rows):
            self._waiting[saved.rows.shape].append(saved)
            self._waiting_bytes += saved.rows.values["sketch"].nbytes
        if self._waiting_bytes > _MOST_WAITING_BYTES:
            self._merge_waiting()

    def add_sketched(self, sketched: Sketched) -> None:
        """Adds sketches that are loaded already. Raises a `MergeError`."""
        self._merge(sketched.groups.shape, sketched)

    def tables(self) -> list[GroupTable]:
        self._merge_waiting()
        return list(self._tables.values())

    def merged(self) -> list[Sketched]:
        self._merge_waiting()
        results = []
        for shape, table in self._tables.items():
            sketched = table.sketched()
            if shape in self._covered:
                sketched = sketched.with_windows(self._covered[shape])
            results.append(sketched)
        return results

    def _merge_waiting(self) -> None:
        waiting, self._waiting, self._waiting_bytes = self._waiting, defaultdict(list), 0
        for shape, parts in waiting.items():
            sketched = load_saved(parts)
            try:
                self._merge(shape, sketched)
            except MergeError as error:
                raise DataError(f"{parts[0].origin}: {error}") from None

    def _merge(self, shape: Shape, sketched: Sketched) -> None:
        groups, empty = sketched.groups, sketched.sketches.empty
        if shape.name in self._examples:
            self._examples[shape.name].copy().merge(empty)  # Only to raise a `MergeError`.
        keyed = groups if self._keeps_windows else groups.with_windows(None)
        if shape not in self._tables:
            self._tables[shape] = GroupTable(empty, groups.grouping, keyed.shape)
        table = self._tables[shape]
        targets = table.merge_sketched(Sketched(keyed, sketched.sketches), same_stream=False)
        if groups.windows is not None and not self._keeps_windows:
            self._cover(shape, targets, groups.windows, len(table))

    def _cover(self, shape: Shape, targets: Array, windows: Spans, size: int) -> None:
        """Widens the span of each target group to hold the window that was merged into it."""
        if (known := self._covered.get(shape)) is not None:
            targets = np.concatenate((np.arange(len(known.starts)), targets))
            windows = Spans(*map(np.concatenate, zip(known, windows, strict=True)))
        self._covered[shape] = windows.covering(targets, size)


def load_saved(parts: list[Saved]) -> Sketched:
    """Loads parts of one shape. An error names the file, and the row if it has rows."""
    sketches = (part.rows.with_values({"sketch": part.rows.values["sketch"]}) for part in parts)
    try:
        return Sketched.load(GroupRows.concat(list(sketches)))
    except RowError as error:
        row = error.row
        for part in parts:
            if row < len(part.rows):
                break
            row -= len(part.rows)
        numbers = part.rows.values.get("row")
        place = "" if numbers is None else f"row {to_python(numbers[row : row + 1])[0]}: "
        raise DataError(f"{part.origin}: {place}{error}") from None
