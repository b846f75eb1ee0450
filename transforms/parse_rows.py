"""Parses a pipeline's own rows and batches, with the parser that a job uses on files."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter, itemgetter
from typing import Any, NamedTuple, Optional

import apache_beam as beam
import pyarrow as pa
from apache_beam.pvalue import TaggedOutput
from apache_beam.transforms.window import GlobalWindow
from apache_beam.utils.timestamp import MIN_TIMESTAMP, Timestamp

from beamsketch.readers.formats.columnar import rows_of_columns
from beamsketch.rows.batch import NOTICES, ReadLog, RowOrigin
from beamsketch.rows.errors import DataError, notice
from beamsketch.rows.fields import WHOLE, Field, named_fields, value_at_path
from beamsketch.rows.groups import GroupRows
from beamsketch.rows.parse_spec import ParseSpec
from beamsketch.rows.row_parser import RowParser
from beamsketch.sketches import ItemTypeWarning, ParameterError
from beamsketch.sketches.core.envelope import MAGIC
from beamsketch.sketches.hashing.values import Values, is_arrow
from beamsketch.sketches.profile.records import flattened

from .beam_internals import WindowedValue, arrow_fields_of, attach_note
from .element_columns import as_column, as_datetime, column_of_values, find_column, is_batch
from .merge_tables import Partitioning
from .notes import CheckNote, ReadNote
from .partitions import TransientCoder
from .window_fns import UNTIMED, fires_by_key, in_global_window, is_untimed

BAD, FIELDS_SEEN = "bad", "fields seen"  # The tags of the side outputs.
_BUFFERED_ROWS = 2**14
_NAME_THE_TIME = "If the time is in another field, pass time_field="


@dataclass(frozen=True)
class ParsedRows:
    """A batch of parsed rows: for each measure, its items with their keys, panes and weights."""

    by_measure: list[GroupRows]
    partitioning: Partitioning | None = None  # Set by a job, which knows the input's size.
    is_seed: bool = False  # A seed has no rows, and makes an empty sketch of each measure.


beam.coders.registry.register_coder(ParsedRows, TransientCoder)


class BadRow(NamedTuple):
    """A row that could not be used. One that did not come from `ReadBatches` has no file."""

    file: str
    # Its line or row, from 1. None in the later parts of a file that is split.
    place: Optional[int]  # noqa: UP045 - Beam can write only this form to Parquet.
    cause: str
    text: str


@dataclass(frozen=True, kw_only=True)
class RowParsing:
    """The options of `ParseRowsFn`."""

    spec: ParseSpec
    optional_time_field: str | None = None  # A row that lacks it has its element's timestamp.
    gives_bad_rows: bool = False  # If not, the first one fails the pipeline.
    compares_key_values: bool = False  # See `Grouping.compares_values`.
    expects_sketches: bool = False  # Whether the items are stored sketches.

    @property
    def names(self) -> list[str]:
        return named_fields(self.spec.fields_read)

    @property
    def needed_names(self) -> list[str]:
        return [name for name in self.names if name != self.optional_time_field]


def parse_rows(
    rows: beam.PCollection, parsing: RowParsing, reads: list[ReadNote]
) -> tuple[beam.PCollection, beam.PCollection]:
    """Returns a collection of `ParsedRows` and one of `BadRow`s.

    A field that no row has is an error. It is raised now if the rows' fields are known, and
    otherwise by a step that runs after a bounded input has been parsed.
    """
    known = list(reads[0].fields) if len(reads) == 1 else arrow_fields_of(rows)
    if known:
        for name in parsing.needed_names:
            if name not in known and name.partition(".")[0] not in known:
                raise no_such_field(name, known)
    needs_times = not rows.windowing.is_default() or parsing.optional_time_field is not None
    kind = ParseRowsFn if needs_times or not rows.is_bounded else _ParseUnwindowedRowsFn
    if parsing.spec.reads_every_field:
        kind = _ParseWholeRowsFn
    parse = beam.ParDo(kind(parsing, parses_at_once=fires_by_key(rows)))
    parse = parse.with_output_types(ParsedRows).with_outputs(BAD, FIELDS_SEEN, main="parsed")
    outputs = rows | "Parse" >> parse
    outputs[BAD].element_type = BadRow
    outputs[FIELDS_SEEN].element_type = beam.typehints.List[str]
    if not known and rows.is_bounded:
        # The bundle-based runner may give a side input all the outputs of the step before it.
        seen = in_global_window(outputs[FIELDS_SEEN] | "Fields" >> beam.Map(list), "UnwindowFields")
        check = beam.Map(
            lambda _, own: check_fields_were_seen(own, parsing.needed_names),
            beam.pvalue.AsIter(seen),
        )
        verdict = rows.pipeline | "StartCheck" >> beam.Impulse() | "CheckFields" >> check
        attach_note(outputs["parsed"], CheckNote(verdict))
    return outputs["parsed"], outputs[BAD]


def no_such_field(name: str, available: Iterable[object]) -> ParameterError:
    return ParameterError(f"the rows have no field {name!r}; theirs are {list(available)}")


def check_fields_were_seen(seen: Iterable[list[str]], needed: list[str]) -> None:
    """Raises an error for a field that no dict had, so that a misspelt name is not missing data."""
    batches = list(seen)
    if not batches:
        return
    available = {name for names in batches for name in names}
    for name in needed:
        if name not in available:
            raise no_such_field(name, sorted(available))


class ParseRowsFn(beam.DoFn):
    """Parses Arrow batches and tables, DataFrames, rows with a schema, and dicts.

    Single rows are buffered for each window and parsed together, unless `parses_at_once`.
    """

    def __init__(self, parsing: RowParsing, *, parses_at_once: bool) -> None:
        super().__init__()
        self._parsing, self._names = parsing, parsing.names
        self._width = max(1, len(self._names))  # Rows that are only counted have one None.
        self._most_cells = self._width * (1 if parses_at_once else _BUFFERED_ROWS)

    def setup(self) -> None:
        self._notices_given: set[str] = set()

    def start_bundle(self) -> None:
        # For each window, the first row's timestamp and the values of all rows, end to end.
        self._buffers: dict[object, tuple[Timestamp, list[object]]] = {}
        self._bad: list[tuple[int, str, str]] = []
        self._log = ReadLog(lambda *row: self._bad.append(row))
        spec = self._parsing.spec
        counts_every_row = any(one.counts_rows and not one.fields for one in spec.sketches)
        self._parser = RowParser(
            spec, RowOrigin(may_have_blank_rows=not counts_every_row), self._log
        )
        self._fields_seen: set[str] = set()  # The fields of the rows that lacked some.
        self._has_seen_all_fields = False
        self._from_dict = _tuple_getter(itemgetter, self._names)
        self._from_object = _tuple_getter(attrgetter, self._names)
        # The type and the window of the last row that had all the fields, with its getter and its
        # buffer. The next row is usually like it.
        self._last_type: type | None = None
        self._last_window: object = None
        self._last_getter = self._from_dict
        self._last_cells: list[object] = []

    def process(
        self,
        element: Any,
        timestamp: Any = beam.DoFn.TimestampParam,
        window: Any = beam.DoFn.WindowParam,
    ) -> Iterable[Any] | None:
        is_added = window is self._last_window and self._add_like_last(element)
        return None if is_added else self._add(element, timestamp, window)

    def finish_bundle(self) -> Iterator[Any]:
        for window in list(self._buffers):
            yield from self._parse_buffer(window)

    def _add_like_last(self, row: Any) -> bool:
        """Buffers a row if it is like the last one and does not fill the buffer."""
        cells = self._last_cells
        if type(row) is not self._last_type or len(cells) + self._width >= self._most_cells:
            return False
        try:
            cells += self._last_getter(row)
        except (KeyError, AttributeError):
            return False
        return True

    def _add(self, element: Any, timestamp: Timestamp, window: object) -> Iterable[Any] | None:
        if (buffer := self._buffers.get(window)) is None:
            if is_untimed(timestamp, window):
                raise DataError(UNTIMED)
            buffer = self._buffers[window] = timestamp, []
        is_like_last = type(element) is self._last_type
        if not is_like_last and type(element) is not dict and is_batch(element):
            columns = self._columns_of_batch(element, timestamp)
            return self._parse(columns, len(element), timestamp, window)
        getter, (_, cells) = self._last_getter, buffer
        if not is_like_last:
            if self._names and isinstance(element, str | bytes):
                raise ParameterError(
                    f"the rows must be dicts, rows with a schema or batches, and {element!r:.60} "
                    "is plain text; parse it first, as with beam.Map(json.loads)"
                )
            getter = self._from_dict if isinstance(element, Mapping) else self._from_object
        try:
            cells += getter(element)
        except (KeyError, AttributeError):
            cells += [self._value_or_default(element, name, timestamp) for name in self._names]
        else:
            self._has_seen_all_fields = True
            self._last_type, self._last_window = type(element), window
            self._last_getter, self._last_cells = getter, cells
        return self._parse_buffer(window) if len(cells) >= self._most_cells else None

    def _parse_buffer(self, window: object) -> Iterator[Any]:
        timestamp, cells = self._buffers.pop(window)
        self._last_type = None
        if cells:
            columns = {
                name: column_of_values(cells[at :: self._width])
                for at, name in enumerate(self._names)
            }
            yield from self._parse(columns, len(cells) // self._width, timestamp, window)

    def _value_or_default(self, row: Any, name: str, timestamp: Timestamp) -> object:
        """Returns a field's value, or None if a dict lacks it. Other rows must have it."""
        is_optional_time = name == self._parsing.optional_time_field
        if isinstance(row, Mapping):
            self._fields_seen.update(map(str, row))
            value = value_at_path(dict(row), name)
        else:
            try:
                value = attrgetter(name)(row)
            except AttributeError:
                if not is_optional_time and not hasattr(row, name.partition(".")[0]):
                    raise no_such_field(name, getattr(row, "_fields", ())) from None
                value = None
        if value is not None or not isinstance(row, Mapping):
            self._fields_seen.add(name)
        if is_optional_time and value is None and not _has_field(row, name):
            return as_datetime(timestamp)
        return value

    def _columns_of_batch(self, batch: Any, timestamp: Timestamp) -> dict[str, Values]:
        index_names = getattr(getattr(batch, "index", None), "names", ())
        if any(index_names):  # pandas' `groupby` leaves the keys in a DataFrame's index.
            batch = batch.reset_index(drop=set(batch.index.names) <= set(batch.columns))
        available = list(getattr(batch, "column_names", None) or batch.columns)
        columns = {}
        for name in self._names:
            if (column := find_column(batch, available, name)) is not None:
                columns[name] = column
            elif name == self._parsing.optional_time_field:
                if timestamp <= MIN_TIMESTAMP:
                    raise ParameterError(f"{no_such_field(name, available)}. {_NAME_THE_TIME}")
                time = pa.scalar(as_datetime(timestamp), pa.timestamp("us", "UTC"))
                columns[name] = pa.repeat(time, len(batch))
            else:
                raise no_such_field(name, available)
        self._has_seen_all_fields = True
        return columns

    def _parse(
        self,
        columns: dict[str, Values],
        size: int,
        timestamp: Timestamp,
        window: object,
        own_fields: list[str] | None = None,
    ) -> Iterator[Any]:
        def output(value: object) -> WindowedValue:
            return WindowedValue(value, timestamp, (window,))

        fields: dict[Field, Values] = dict(columns.items())
        if not fields:  # The rows are only counted.
            fields[WHOLE] = pa.nulls(size)
        parsed = list(filter(len, self._parser.parse(rows_of_columns(fields, 0), own_fields)))
        for _, cause, text in self._bad:
            if not self._parsing.gives_bad_rows:
                lacks_time = cause.startswith(f"{self._parsing.optional_time_field} is missing")
                raise DataError(f"in the row {text}, {cause}" + f". {_NAME_THE_TIME}" * lacks_time)
            yield TaggedOutput(BAD, output(BadRow("", None, cause, text)))
        self._report(size)
        if not self._parsing.expects_sketches:
            for rows in parsed:
                _warn_if_items_are_sketches(rows.values["item"])
        if self._parsing.compares_key_values:
            parsed = [
                replace(one, grouping=replace(one.grouping, compares_values=True)) for one in parsed
            ]
        seen = self._names if self._has_seen_all_fields else sorted(self._fields_seen)
        yield TaggedOutput(FIELDS_SEEN, output(seen))
        yield output(ParsedRows(parsed))

    def _report(self, size: int) -> None:
        """Counts a batch in Beam's metrics, and logs any new notices."""
        report = self._log.report
        count_metrics(
            rows_grouped=size, bad_rows=len(self._bad), values_missing=sum(report.missing.values())
        )
        self._bad.clear()
        report.missing.clear()
        for message in set(report.facts.get(NOTICES, ())) - self._notices_given:
            self._notices_given.add(message)
            notice(message)


class _ParseUnwindowedRowsFn(ParseRowsFn):
    """Parses rows whose window and timestamp do not matter.

    Beam takes several times as long to call a `process` that asks for either.
    """

    def process(self, element: Any) -> Iterable[Any] | None:  # type: ignore[override]
        is_added = self._add_like_last(element)
        return None if is_added else self._add(element, MIN_TIMESTAMP, GlobalWindow())


class _ParseWholeRowsFn(ParseRowsFn):
    """Parses rows for a profile, which takes all of their fields."""

    def start_bundle(self) -> None:
        super().start_bundle()
        self._rows: dict[object, list[tuple[Any, Timestamp]]] = {}  # By window.

    def process(
        self,
        element: Any,
        timestamp: Any = beam.DoFn.TimestampParam,
        window: Any = beam.DoFn.WindowParam,
    ) -> Iterator[Any]:
        if is_untimed(timestamp, window):
            raise DataError(UNTIMED)
        if is_batch(element):
            names = getattr(element, "column_names", None) or element.columns
            own = {str(name): as_column(element[name]) for name in names}
            columns = own | self._columns_of_batch(element, timestamp)
            yield from self._parse(columns, len(element), timestamp, window, list(own))
            return
        waiting = self._rows.setdefault(window, [])
        waiting.append((element, timestamp))
        if len(waiting) * self._width >= self._most_cells:
            yield from self._parse_buffer(window)

    def finish_bundle(self) -> Iterator[Any]:
        for window in list(self._rows):
            yield from self._parse_buffer(window)

    def _parse_buffer(self, window: object) -> Iterator[Any]:
        rows = self._rows.pop(window)
        flat = [flattened(row) for row, _ in rows]
        own = list(dict.fromkeys(name for row in flat for name in row))
        cells = {name: [row.get(name) for row in flat] for name in own}
        for name in self._names:
            cells[name] = [self._value_or_default(row, name, time) for row, time in rows]
        columns = {name: column_of_values(values) for name, values in cells.items()}
        yield from self._parse(columns, len(rows), rows[0][1], window, own)


def count_metrics(**counts: int) -> None:
    """Adds to Beam's counters in the namespace `beamsketch`."""
    for name, count in counts.items():
        if count:
            beam.metrics.Metrics.counter("beamsketch", name).inc(count)


def _tuple_getter(kind: Any, names: Sequence[str]) -> Any:
    """Returns an `itemgetter` or `attrgetter` that gives a tuple even for one name.

    For no names it gives one None.
    """
    if len(names) > 1:
        return kind(*names)
    get = kind(*names) if names else lambda _: None
    return lambda row: (get(row),)


def _has_field(row: object, name: str) -> bool:
    return name in row if isinstance(row, Mapping) else hasattr(row, name)


def _warn_if_items_are_sketches(items: Values) -> None:
    if is_arrow(items, pa.types.is_binary, pa.types.is_large_binary):
        first = next(iter(items[:100].drop_null()[:1].to_pylist()), b"")
        if first.startswith(MAGIC):
            message = (
                "the items are stored sketches, and each is counted as one item; to merge them, "
                "use MergeSketches.PerGroup"
            )
            warnings.warn(message, ItemTypeWarning, stacklevel=1)
