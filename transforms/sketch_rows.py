"""`SketchRows`: from rows to a sketch for each measure, key and window."""

import dataclasses
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, ClassVar, TypeAlias

import apache_beam as beam
import pyarrow as pa
from apache_beam.transforms.window import GlobalWindows

from beamsketch.measures.base import BaseMeasure
from beamsketch.measures.measure import Measure
from beamsketch.measures.settings import StoreSettings
from beamsketch.measures.tables import GroupSketches, GroupTables
from beamsketch.rows.errors import UsageError
from beamsketch.rows.fields import WHOLE
from beamsketch.rows.filters.parsing import parse_condition
from beamsketch.rows.parse_spec import ParseSpec
from beamsketch.rows.times.units import time_zone
from beamsketch.rows.times.windows import Windows, note_days_in_utc
from beamsketch.sketches import Sketch
from beamsketch.store.contents import Contents

from .beam_internals import find_notes
from .file_batches import GUESSED
from .input_fields import By, declared_types, element_type, field_names, field_types, key_field
from .merge_tables import MergeTables, Partitioning
from .notes import ReadNote, SketchesNote, describe
from .parse_rows import (
    ParsedRows,
    Parsing,
    parse_rows,
)
from .partitions import Description, ValueTypes
from .window_fns import are_disjoint, in_global_window, windows_of

AnyMeasure: TypeAlias = BaseMeasure | Measure | Mapping[str, Any]


class SketchRows(beam.PTransform):
    """Builds a sketch for each measure, key and window, in one pass over some rows.

    It takes Arrow batches and tables, DataFrames, rows with a schema, and dicts. Its output goes to
    `Answer`, `RollUp` or `WriteSketches`.

    `measures` maps a name to each measure. A measure may also be a dict of a config's keys, as
    Beam YAML gives it. `by` names the fields of the key, and may map each to its type.

    `window`, `every` and `timezone` are the flags of those names. The time comes from `time_field`,
    or else from a field named `time`, or else from the element's timestamp. Without `window` the
    input's Beam windows and trigger are followed.

    Raises a `UsageError` for a wrong argument. The pipeline fails on a row that a measure cannot
    use, unless `with_bad_rows` is called.

    >>> import apache_beam as beam
    >>> from beamsketch import measures
    >>> from beamsketch.transforms import Answer, SketchRows
    >>> visits = [{"country": "NO", "user": "ann"}, {"country": "NO", "user": "bo"}]
    >>> with beam.Pipeline("FnApiRunner") as p:
    ...     users = SketchRows({"users": measures.Distinct("user")}, by="country")
    ...     _ = p | beam.Create(visits) | users | Answer() | beam.Map(print)
    Row(country='NO', users=2.0, users_lower=2.0, users_upper=2.0)
    """

    _IS_PER_GROUP: ClassVar[bool] = False  # `PerGroup` has its own rules for keys and windows.

    def __init__(
        self,
        measures: Mapping[str, AnyMeasure],
        by: By = (),
        *,
        window: str | None = None,
        every: str | None = None,
        time_field: str | None = None,
        timezone: str = "UTC",
    ) -> None:
        super().__init__()
        self._windows, self._time_field = Windows.parse(window, every, timezone), time_field
        if time_field is not None and window is None:
            raise UsageError("time_field= needs window=")
        self._time_source = None if window is None else time_field or "time"
        self._timezone = timezone
        self._zone, self._key_types = time_zone(timezone), declared_types(by)
        self._measures = _named_measures(measures, field_names(by))
        self._empty_sketches = {name: one.empty_sketch() for name, one in self._measures.items()}
        self._gives_bad_rows = False

    def with_bad_rows(self) -> "SketchRows":
        """Makes the output a pair: the sketches, and each bad row's `cause` and `text`."""
        self._gives_bad_rows = True
        return self

    def display_data(self) -> dict[str, str]:
        return {name or "sketch": repr(empty) for name, empty in self._empty_sketches.items()}

    def expand(self, rows: beam.PCollection) -> Any:
        reads = find_notes(rows, ReadNote, must_be_same=True)
        find_types = partial(self._value_types, field_types(rows, reads))
        if self._windows is not None:
            if not are_disjoint(rows):
                raise UsageError("with window=, the rows must not be in overlapping Beam windows")
            rows = in_global_window(rows) if rows.is_bounded else rows
        bad_rows, parsed = None, rows
        if rows.element_type is not ParsedRows:  # A job's reader parses its rows itself.
            note_days_in_utc(self._windows, self._timezone)
            parsed, bad_rows = parse_rows(rows, self._parsing(), reads)
            parsed = self._with_empty_group(parsed)
        sketches = parsed | MergeTables(
            partial(_add_rows, self._empty_sketches),
            windows=self._windows,
            adds_windows=self._windows is None and not self._IS_PER_GROUP,
        )
        describe(sketches, SketchesNote(self._description(rows, reads), find_types))
        return (sketches, bad_rows) if self._gives_bad_rows else sketches

    def _parsing(self) -> Parsing:
        for name, measure in self._measures.items():
            if WHOLE in measure.item_spec().fields:
                raise UsageError(f"name a field for the measure {name or measure.command!r}")
        spec = ParseSpec(
            sketches=tuple(measure.item_spec() for measure in self._measures.values()),
            windows=self._windows,
            time_field=self._time_source,
            zone=self._zone,
        )
        return Parsing(
            spec=spec,
            optional_time_field="time" if self._windows and not self._time_field else None,
            gives_bad_rows=self._gives_bad_rows,
            compares_key_values=self._IS_PER_GROUP,
        )

    def _with_empty_group(self, parsed: beam.PCollection) -> beam.PCollection:
        """Makes sure of one answer for no rows at all, if there are no keys and no windows."""
        has_keys = any(measure.by for measure in self._measures.values())
        is_whole = parsed.is_bounded and parsed.windowing.is_default() and self._windows is None
        if has_keys or not is_whole or self._IS_PER_GROUP:
            return parsed
        nothing = beam.Map(lambda _: ParsedRows([], is_seed=True)).with_output_types(ParsedRows)
        return (parsed, parsed.pipeline | beam.Impulse() | "Seed" >> nothing) | beam.Flatten()

    def _description(self, rows: beam.PCollection, reads: list[ReadNote]) -> Description:
        measures, windows = self._measures, self._windows
        has_beam_windows = not isinstance(rows.windowing.windowfn, GlobalWindows)
        has_windows = windows is not None or (has_beam_windows and not self._IS_PER_GROUP)
        settings = StoreSettings.of(
            list(measures.values()), windows or windows_of(rows), self._time_source, None, None
        )
        if reads and reads[0].settings is not None:
            settings = reads[0].settings
        holds_panes = windows is not None and rows.is_bounded
        if windows is None:
            contents = Contents(settings, windows=windows_of(rows), are_disjoint=are_disjoint(rows))
        else:
            contents = Contents(settings).with_windows(windows.panes if holds_panes else windows)
        return Description(
            questions=measures,
            empty_sketches=self._empty_sketches,
            key_fields={name: tuple(measure.by) for name, measure in measures.items()},
            has_windows=dict.fromkeys(measures, has_windows),
            contents=contents,
            sliding=windows if holds_panes else None,
        )

    def _value_types(self, find_fields: Callable[[], Mapping[str, pa.Field | None]]) -> ValueTypes:
        fields = {name: field for name, field in find_fields().items() if field is not None}
        items = {}
        for name, measure in self._measures.items():
            own = [fields.get(field) for field in measure.field]
            types = {field and element_type(field.type) for field in own}
            is_guess = any(field and GUESSED in (field.metadata or {}) for field in own)
            if is_guess and measure.item_spec().are_amounts:
                continue  # Later rows may have fractions.
            if (kind := measure.item_type(types.pop() if len(types) == 1 else None)) is not None:
                items[name] = kind
        keys = {name: key_field(field) for name, field in fields.items()}
        return ValueTypes(keys | self._key_types, items)


def _add_rows(
    empty_sketches: Mapping[str, Sketch], tables: GroupTables, parsed: ParsedRows
) -> Partitioning | None:
    if parsed.is_seed:
        nothing = (GroupSketches.without_data(*pair) for pair in empty_sketches.items())
        tables.merge(nothing, same_stream=True)
    for rows in parsed.by_measure:
        tables.add_rows(rows, empty_sketches[rows.grouping.name])
    return parsed.partitioning


def _named_measures(given: Mapping[str, AnyMeasure], by: tuple[str, ...]) -> dict[str, BaseMeasure]:
    if not isinstance(given, Mapping) or not given:
        raise UsageError('measures must map a name to each, as in {"users": Distinct("user")}')
    measures = {}
    for name, measure in given.items():
        if isinstance(measure, Mapping):
            measure = Measure(**{key.replace("-", "_"): value for key, value in measure.items()})
        question = measure.question if isinstance(measure, Measure) else measure
        if not isinstance(question, BaseMeasure):
            raise UsageError(f"{name!r} must be one of beamsketch.measures, not {measure!r}")
        if question.save or question.plot:
            raise UsageError(f"{name!r} has save= or plot=, which only a Job takes")
        if by and question.by not in ((), by):
            raise UsageError(f"{name!r} has a by= of its own; give it to SketchRows alone")
        where = parse_condition(question.where)  # A store compares it in this one spelling.
        measures[name] = dataclasses.replace(
            question, name=name, by=by or question.by, where=str(where) if where else None
        )
    return measures
