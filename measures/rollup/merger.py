"""Merges saved rows by key and window, many at a time, and names the file of any that fails."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from beamsketch.rows.errors import DataError
from beamsketch.rows.groups import GroupRows, TableSchema
from beamsketch.rows.times.windows import TimeSpans
from beamsketch.sketches import MergeError, Sketch
from beamsketch.sketches.base.column_factory import RowError
from beamsketch.sketches.core.arrays import Array
from beamsketch.sketches.hashing.values import to_python

from ..tables import GroupSketches, GroupTable
from .saved_rows import Saved

_MOST_WAITING_BYTES = 2**25


class Merger:
    """Gathers rows into one table for each schema.

    With `keeps_windows` false, all the windows of a key merge into one that covers them.
    `examples` has, for some names, a sketch that all of that name must merge with.
    """

    def __init__(self, keeps_windows: bool, examples: Mapping[str, Sketch] | None = None) -> None:
        self._keeps_windows, self._examples = keeps_windows, examples or {}
        self._waiting: dict[TableSchema, list[Saved]] = defaultdict(list)
        self._waiting_bytes = 0
        self._field_orders: dict[tuple[str, frozenset[str]], tuple[str, ...]] = {}
        self._tables: dict[TableSchema, GroupTable] = {}
        self._covered: dict[TableSchema, TimeSpans] = {}  # The time that each group's windows span.

    def add(self, saved: Saved) -> None:
        if len(saved.rows):
            rows = self._with_fields_in_order(saved.rows)
            self._waiting[rows.schema].append(replace(saved, rows=rows))
            self._waiting_bytes += saved.rows.values["sketch"].nbytes
        if self._waiting_bytes > _MOST_WAITING_BYTES:
            self._merge_waiting()

    def _with_fields_in_order(self, rows: GroupRows) -> GroupRows:
        """Reorders a key's fields if earlier rows had the same ones in another order."""
        fields = rows.grouping.fields
        first = self._field_orders.setdefault((rows.grouping.name, frozenset(fields)), fields)
        if first == fields or not all(fields) or len(first) != len(fields):
            return rows
        return rows.with_key_fields([fields.index(field) for field in first])

    def add_sketched(self, sketched: GroupSketches) -> None:
        """Adds sketches that are loaded already. Raises a `MergeError`."""
        self._merge(sketched.groups.schema, sketched)

    def tables(self) -> list[GroupTable]:
        self._merge_waiting()
        return list(self._tables.values())

    def merged(self) -> list[GroupSketches]:
        self._merge_waiting()
        results = []
        for schema, table in self._tables.items():
            sketched = table.view()
            if schema in self._covered:
                sketched = sketched.with_windows(self._covered[schema])
            results.append(sketched)
        return results

    def _merge_waiting(self) -> None:
        waiting, self._waiting, self._waiting_bytes = self._waiting, defaultdict(list), 0
        for schema, parts in waiting.items():
            sketched = load_saved(parts)
            try:
                self._merge(schema, sketched)
            except MergeError as error:
                raise DataError(f"{parts[0].origin}: {error}") from None

    def _merge(self, schema: TableSchema, sketched: GroupSketches) -> None:
        groups, empty = sketched.groups, sketched.sketches.empty
        if schema.name in self._examples:
            self._examples[schema.name].copy().merge(empty)  # Only to raise a `MergeError`.
        keyed = groups if self._keeps_windows else groups.with_windows(None)
        if schema not in self._tables:
            self._tables[schema] = GroupTable(empty, groups.grouping, keyed.schema)
        table = self._tables[schema]
        targets = table.merge_groups(GroupSketches(keyed, sketched.sketches), same_stream=False)
        if groups.windows is not None and not self._keeps_windows:
            self._cover(schema, targets, groups.windows, len(table))

    def _cover(self, schema: TableSchema, targets: Array, windows: TimeSpans, size: int) -> None:
        """Widens the span of each target group to hold the window that was merged into it."""
        if (covered := self._covered.get(schema)) is not None:
            targets = np.concatenate((np.arange(len(covered.starts)), targets))
            windows = TimeSpans(*map(np.concatenate, zip(covered, windows, strict=True)))
        self._covered[schema] = windows.covering(targets, size)


def load_saved(parts: list[Saved]) -> GroupSketches:
    """Loads parts of one schema. An error names the file, and the row if it has rows."""
    sketches = (part.rows.with_values({"sketch": part.rows.values["sketch"]}) for part in parts)
    try:
        return GroupSketches.load(GroupRows.concat(list(sketches)))
    except RowError as error:
        row = error.row
        for part in parts:
            if row < len(part.rows):
                break
            row -= len(part.rows)
        numbers = part.rows.values.get("row")
        place = "" if numbers is None else f"row {to_python(numbers[row : row + 1])[0]}: "
        raise DataError(f"{part.origin}: {place}{error}") from None
