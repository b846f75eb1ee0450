"""Answers for each group of rows, from tables of sketches."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa
from apache_beam.transforms import trigger
from apache_beam.typehints.row_type import GeneratedClassRowTypeConstraint, RowTypeConstraint
from apache_beam.typehints.schemas import named_fields_from_element_type
from apache_beam.utils.windowed_value import WindowedValue

from beamsketch.sketches import ParameterError, Sketch, SketchTable
from beamsketch.sketches.base.sketch import check_empty
from beamsketch.sketches.base.table import pack_table
from beamsketch.sketches.hashing.packing import from_arrow
from beamsketch.sketches.hashing.values import Values, missing, take, to_python
from beamsketch.sketches.quantiles.base import QuantileSketch

from .parse_rows import as_numbers, columns_of_batch, columns_of_rows, combined, is_batch, no_such_field, values_of_row
from .merge_tables import MergeTablesFn

Fields = str | Sequence[str]
By = str | Sequence[str] | Mapping[str, Any]
"""The fields to group by, perhaps each with the type that it is to have in the output's schema."""

BOUNDS: dict[str, Any] = dict.fromkeys(("estimate", "lower", "upper"), float)

_PARTITIONS = 16
_WAITING_ROWS = 2**13
_MOST_GROUPS = 2**22  # A worker sends its tables on when they have this many.
_NO_KEY = "no key"


@dataclass(frozen=True)
class _Counting:
    """How rows fill a table."""

    empty: Sketch
    fields: tuple[str, ...]
    by: tuple[str, ...]
    weight: str | None

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys([*self.fields, *self.by, *filter(None, [self.weight])]))

    def add(self, table: SketchTable[Any], columns: dict[str, Values]) -> None:
        items = combined([columns[name] for name in self.fields])
        if isinstance(self.empty, QuantileSketch):
            items = as_numbers(items, self.fields[0])
        size = len(items)
        weights = as_numbers(columns[self.weight], self.weight) if self.weight else None
        keys = {name: columns[name] for name in self.by} or {_NO_KEY: pa.nulls(size)}
        is_missing = missing(items)
        if weights is not None and (lacks_weight := missing(weights)).any():
            rows, is_missing = np.flatnonzero(~lacks_weight), is_missing | lacks_weight
            keys = {name: take(key, rows) for name, key in keys.items()}
            items, weights = take(items, rows), take(weights, rows)
        table.add_many(keys, items, weights)
        beam.metrics.Metrics.counter("beamsketch", "rows_grouped").inc(size)
        beam.metrics.Metrics.counter("beamsketch", "values_missing").inc(
            int(np.count_nonzero(is_missing))
        )


class GroupedAnswers(beam.PTransform):
    """Takes Arrow batches and tables, DataFrames, rows with a schema, and dicts."""

    def __init__(
        self,
        sketch: Sketch,
        field: Fields,
        by: By,
        weight: str | None,
        ask: Callable[[SketchTable[Any]], pa.Table],
        columns: dict[str, Any],
    ) -> None:
        super().__init__()
        check_empty(sketch, "every group would count its items; start from an empty one")
        if weight is not None and not sketch.takes_weights:
            raise ParameterError(f"weight={weight!r}, but {sketch!r} takes no weights")
        self._counting = _Counting(sketch.copy(), _names(field), _names(by), weight)
        if not self._counting.fields:
            raise ParameterError("name a field to count")
        output_fields = [*self._counting.by, *columns]
        if len(set(output_fields)) < len(output_fields):
            raise ParameterError(
                f"the output would have the fields {output_fields}; rename the one that repeats"
            )
        self._key_types = dict(by) if isinstance(by, Mapping) else {}
        self._ask, self._columns = ask, columns

    def default_label(self) -> str:
        return type(self).__qualname__

    def display_data(self) -> dict[str, Any]:
        counting = self._counting
        return {
            "sketch": repr(counting.empty),
            "field": ", ".join(counting.fields),
            "by": ", ".join(counting.by),
        }

    def expand(self, rows: beam.PCollection) -> beam.PCollection:
        windowing, counting = rows.windowing, self._counting
        schema = self._key_schema(rows.element_type) | self._columns
        # Sessions merge, and triggers fire, for each of Beam's keys. There each group must be one.
        shares_keys = (
            isinstance(windowing.triggerfn, trigger.DefaultTrigger)
            and not windowing.windowfn.is_merging()
        )
        fill = _FillTables(counting) if shares_keys else _FillEachGroup(counting)
        answer = beam.FlatMap(_as_rows, self._ask, schema)
        return (
            rows
            | "Sketch" >> beam.ParDo(fill).with_output_types(beam.typehints.KV[bytes, bytes])
            | "Merge" >> beam.CombinePerKey(MergeTablesFn())
            | "Answer" >> answer.with_output_types(_row_type(schema))
        )

    def _key_schema(self, element_type: Any) -> dict[str, Any]:
        try:
            known = dict(named_fields_from_element_type(element_type))
        except (TypeError, ValueError):  # The elements have no schema.
            known = {}
        for name in self._counting.names if known else ():
            if name not in known:
                raise no_such_field(name, list(known))
        return {name: (known | self._key_types).get(name, Any) for name in self._counting.by}


class _RowsWithAnyValues(GeneratedClassRowTypeConstraint):
    """A schema that Beam has no row coder for, and so codes as any Python object.

    A runner in Java, such as Flink, fails on the row coder of a field whose type is `Any`.
    """


def _row_type(schema: dict[str, Any]) -> RowTypeConstraint:
    fields = list(schema.items())
    return (
        _RowsWithAnyValues(fields)
        if Any in schema.values()
        else RowTypeConstraint.from_fields(fields)
    )


def _names(fields: Fields | By | None) -> tuple[str, ...]:
    if fields is None:
        return ()
    return (fields,) if isinstance(fields, str) else tuple(fields)


def _as_rows(
    pair: Any, ask: Callable[[SketchTable[Any]], pa.Table], schema: dict[str, Any]
) -> Iterator[Any]:
    _, table = pair
    if table is None:
        return
    answers = ask(table)
    columns = [to_python(from_arrow(answers[name].combine_chunks())) for name in schema]
    for at, kind in enumerate(schema.values()):
        if kind is float:  # A whole number has come back as an int.
            columns[at] = [None if value is None else float(value) for value in columns[at]]
    for values in zip(*columns, strict=True):
        yield beam.Row(**dict(zip(schema, values, strict=True)))


@dataclass
class _Window:
    """What a bundle has had for one window."""

    first: WindowedValue
    table: SketchTable[Any]
    waiting: list[tuple[Any, ...]]


class _FillTables(beam.DoFn):
    """Fills a table for each window of a bundle, and sends it on in parts."""

    def __init__(self, counting: _Counting) -> None:
        super().__init__()
        self._counting, self._names = counting, counting.names

    def start_bundle(self) -> None:
        self._windows: dict[Any, _Window] = {}

    def process(
        self,
        element: Any,
        timestamp: Any = beam.DoFn.TimestampParam,
        window: Any = beam.DoFn.WindowParam,
    ) -> Iterable[Any]:
        if (own := self._windows.get(window)) is None:
            first = WindowedValue(None, timestamp, (window,))
            own = self._windows[window] = _Window(first, SketchTable(self._counting.empty), [])
        if is_batch(element):
            self._counting.add(own.table, columns_of_batch(element, self._names))
        else:
            own.waiting.append(values_of_row(element, self._names))
            if len(own.waiting) < _WAITING_ROWS:
                return ()
            self._add_waiting(own)
        return self.finish_bundle() if len(own.table) > _MOST_GROUPS else ()

    def _add_waiting(self, own: _Window) -> None:
        if own.waiting:
            self._counting.add(own.table, columns_of_rows(own.waiting, self._names))
            own.waiting = []

    def finish_bundle(self) -> Iterator[Any]:
        while self._windows:
            _, own = self._windows.popitem()
            self._add_waiting(own)
            for number, part in enumerate(own.table.split(_PARTITIONS)):
                if len(part):
                    yield own.first.with_value((bytes([number]), pack_table(part)))


class _FillEachGroup(beam.DoFn):
    """Sends on a table of one group for each group that an element has."""

    def __init__(self, counting: _Counting) -> None:
        super().__init__()
        self._counting, self._names = counting, counting.names

    def process(self, element: Any) -> Iterator[Any]:
        table = SketchTable(self._counting.empty)
        if is_batch(element):
            columns = columns_of_batch(element, self._names)
        else:
            columns = columns_of_rows([values_of_row(element, self._names)], self._names)
        self._counting.add(table, columns)
        for key, group in table.by_key_hash():
            yield key, pack_table(group)
