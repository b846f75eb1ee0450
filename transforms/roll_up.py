"""`RollUp`: merges sketches into fewer key fields or longer windows."""

import datetime as dt
from dataclasses import dataclass, replace

import apache_beam as beam
import numpy as np
import pyarrow as pa

from beamsketch.measures.rollup.by_time import selected_rows
from beamsketch.measures.rollup.key_fields import meets, with_only
from beamsketch.measures.rollup.saved_rows import Saved
from beamsketch.measures.rollup.selection import Selection
from beamsketch.measures.tables import GroupSketches, GroupTables
from beamsketch.rows.errors import UsageError
from beamsketch.rows.filters.conditions import Condition
from beamsketch.rows.filters.parsing import parse_condition
from beamsketch.rows.groups import Grouping, GroupRows
from beamsketch.rows.times.units import time_zone
from beamsketch.rows.times.windows import (
    CalendarWindows,
    FixedWindows,
    TimeSpans,
    Windows,
    note_days_in_utc,
)
from beamsketch.sketches.hashing.columns import fixed_values
from beamsketch.sketches.hashing.layouts import from_numpy
from beamsketch.store.contents import Contents

from .input_fields import By, declared_types, field_names
from .merge_tables import MergeTables, Partitioning
from .notes import SketchesNote, describe, joint_note, notes_of
from .partitions import Description, Partition, ValueTypes
from .window_fns import in_global_window, repeats_firings

ALL_TIME = "all"


class RollUp(beam.PTransform):
    """Merges the sketches of `SketchRows` or `ReadSketches` into fewer keys or longer windows.

    `by` names the fields of the key to keep: None keeps all, and `[]` none. `window` and `every`
    are the flags of those names, and `window="all"` merges all windows. Without `window` the
    windows stay. `timezone` is by default that of the input's windows. `where` is a filter on the
    input's key fields, `window_start` and `window_end`.

    Raises a `UsageError` for a wrong argument, or windows that the input's do not fit in.

    >>> import apache_beam as beam
    >>> from beamsketch import measures
    >>> from beamsketch.transforms import Answer, RollUp, SketchRows
    >>> visits = [{"country": "NO", "user": "ann"}, {"country": "BR", "user": "ann"}]
    >>> with beam.Pipeline("FnApiRunner") as p:
    ...     users = SketchRows({"users": measures.Distinct("user")}, by="country")
    ...     _ = p | beam.Create(visits) | users | RollUp(by=[]) | Answer() | beam.Map(print)
    Row(users=1.0, users_lower=1.0, users_upper=1.0)
    """

    def __init__(
        self,
        by: By | None = None,
        *,
        window: str | None = None,
        every: str | None = None,
        timezone: str | None = None,
        where: str | None = None,
    ) -> None:
        super().__init__()
        self._by = None if by is None else field_names(by)
        self._key_types, self._condition = declared_types(by), parse_condition(where)
        self._merges_windows, self._timezone = window == ALL_TIME, timezone
        self._window, self._every = None if self._merges_windows else window, every
        time_zone(timezone or "UTC")
        note_days_in_utc(Windows.parse(self._window, every, timezone or "UTC"), timezone or "UTC")

    def expand(self, sketches: beam.PCollection) -> beam.PCollection:
        before, find_types = joint_note(notes_of(sketches, self))
        timezone = self._timezone or before.contents.timezone
        rolling = _Rolling(
            self._by,
            Windows.parse(self._window, self._every, timezone),
            self._merges_windows,
            self._condition,
            time_zone(timezone),
            before.contents,
            keeps_keys_together=before.sliding is not None and before.sliding.overlap,
        )
        takes_firings = repeats_firings(sketches)
        has_sessions = sketches.windowing.windowfn.is_merging()
        self._check_windowing(
            sketches, rolling, has_sessions and (takes_firings or not sketches.is_bounded)
        )
        after = rolling.described(before, is_stream=not sketches.is_bounded)
        if sketches.is_bounded and (rolling.changes_windows or has_sessions):
            sketches = in_global_window(sketches)
        merged = sketches | MergeTables(
            rolling.add, windows=rolling.windows, same_stream=False, takes_firings=takes_firings
        )
        key_types = self._key_types

        def find_new_types() -> ValueTypes:
            types = find_types()
            return replace(types, keys={**types.keys, **key_types})

        return describe(merged, SketchesNote(after, find_new_types))

    def _check_windowing(
        self, sketches: beam.PCollection, rolling: "_Rolling", has_open_sessions: bool
    ) -> None:
        if has_open_sessions:
            raise UsageError(
                "sessions cannot be rolled up in a stream, or while firings accumulate"
            )
        needs_all_time = rolling.merges_windows or not rolling.contents.are_disjoint
        if not sketches.is_bounded and rolling.changes_windows and needs_all_time:
            raise UsageError(
                'in a stream, RollUp takes neither window="all" nor longer windows from '
                "sliding ones; save the sketches, and roll them up later"
            )


def merged_once(sketches: beam.PCollection, transform: beam.PTransform) -> beam.PCollection:
    """Merges collections that were flattened, so that each key and window is in one partition."""
    return sketches if len(notes_of(sketches, transform)) == 1 else sketches | RollUp()


def final_sketches(sketches: beam.PCollection, transform: beam.PTransform) -> beam.PCollection:
    """Returns a bounded collection in the global window, with every key and window just once."""
    if sketches.windowing.is_default():
        return merged_once(sketches, transform)
    note = joint_note(notes_of(sketches, transform))
    takes_firings = repeats_firings(sketches)
    if takes_firings and sketches.windowing.windowfn.is_merging():
        raise UsageError("sessions cannot be saved while their firings accumulate")
    rolling = _Rolling(None, None, False, None, dt.UTC, note.description.contents)
    merged = in_global_window(sketches) | MergeTables(rolling.add, takes_firings=takes_firings)
    return describe(merged, note)


@dataclass(frozen=True)
class _Rolling:
    by: tuple[str, ...] | None
    windows: Windows | None
    merges_windows: bool
    condition: Condition | None
    zone: dt.tzinfo
    contents: Contents  # Of the input.
    keeps_keys_together: bool = False

    @property
    def changes_windows(self) -> bool:
        return self.merges_windows or self.windows is not None

    def add(self, tables: GroupTables, partition: Partition) -> Partitioning:
        for table in partition.tables:
            numbered = table.groups.with_values({"row": from_numpy(np.arange(len(table)))})
            for rows in filter(len, self._regrouped(numbered)):
                chosen = fixed_values(rows.values["row"], np.int64)
                sketches = (
                    table.sketches if len(chosen) == len(table) else table.sketches.take(chosen)
                )
                tables.merge([GroupSketches(rows.with_values({}), sketches)], same_stream=False)
        return Partitioning(keeps_keys_together=self.keeps_keys_together)

    def _regrouped(self, rows: GroupRows) -> list[GroupRows]:
        """Returns the rows that are kept, in their order, with their new keys and windows."""
        if self.condition is not None:
            rows = rows.where(meets(self.condition, rows, self.zone))
        if self.by is not None:
            rows = with_only(self.by, rows)
        if not self.changes_windows:
            return [rows]
        held = Saved("the input", rows, self.contents.windows)
        selected = selected_rows(held, Selection(windows=self.windows))
        return [own.with_windows(None) if self.merges_windows else own for own in selected]

    def described(self, before: Description, *, is_stream: bool) -> Description:
        """Describes the output. Raises a `UsageError` now for whatever a worker would refuse."""
        contents = before.contents
        if self.changes_windows and contents.windows is None and not contents.are_disjoint:
            raise UsageError("the input's windows may overlap, so they cannot be merged")
        if self.windows is not None and not all(before.has_windows.values()):
            raise UsageError("the input has no windows, so RollUp takes no window=")
        key_fields = {}
        for name, fields in before.key_fields.items():
            key_fields[name] = self._check_on_an_example(name, fields, before.has_windows[name])
        settings = contents.settings and contents.settings.regrouped(self.by, self.condition)
        after = replace(
            before, key_fields=key_fields, contents=replace(contents, settings=settings)
        )
        if not self.changes_windows:
            return after
        windows = self.windows
        holds_panes = windows is not None and contents.are_disjoint and not is_stream
        contents = replace(contents, settings=settings and settings.with_windows(windows))
        return replace(
            after,
            contents=contents.with_windows(windows.panes if windows and holds_panes else windows),
            has_windows=dict.fromkeys(key_fields, windows is not None),
            sliding=windows if holds_panes else None,
        )

    def _check_on_an_example(
        self, name: str, fields: tuple[str, ...], has_windows: bool
    ) -> tuple[str, ...]:
        """Regroups one made-up row, and returns the fields of its new key."""
        held, spans = self.contents.windows, None
        if has_windows:
            spans = (
                held.numbered(np.array([0])) if held else TimeSpans(np.array([0]), np.array([1]))
            )
        example = GroupRows(Grouping(name, fields), 1, (pa.nulls(1),) * len(fields), spans)
        if self.condition is not None:
            meets(self.condition, example, self.zone)
        if isinstance(held, FixedWindows) and not isinstance(self.windows, CalendarWindows):
            replace(self, condition=None)._regrouped(example)
        return fields if self.by is None else with_only(self.by, example).grouping.fields
