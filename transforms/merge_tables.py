"""The one shuffle of the engine: workers fill tables, cut them by key, and merge the parts."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import apache_beam as beam
import numpy as np
from apache_beam.transforms.window import IntervalWindow
from apache_beam.utils.timestamp import Timestamp

from beamsketch.measures.tables import (
    GroupSketches,
    GroupTables,
    group_hashes,
    pack_tables,
    split_tables,
    unpack_tables,
)
from beamsketch.rows.times.windows import TimeSpans, Windows
from beamsketch.sketches.core.arrays import Array

from .beam_internals import WindowedValue
from .distribute import Workers
from .partitions import BYTES_PER_GROUP, Partition
from .window_fns import fires_by_key, into_windows

_MOST_GROUPS = 2**22  # A worker sends its tables on when they have this many, and starts again.
_PARTITIONS_PER_LOCAL_WORKER, _PARTITIONS_ON_A_CLUSTER = 2, 64
_LAST_MILLISECOND = 1000  # Before a pane's end, in microseconds. Runners keep no finer times.
_PARTS = beam.typehints.KV[int, bytes]

# Tables stay packed until a second part comes, and are empty bytes until the first does.
Accumulator: TypeAlias = bytes | GroupTables


@dataclass(frozen=True)
class Partitioning:
    """How tables are cut for the shuffle. All workers must cut them in the same way."""

    count: int | None = None  # None chooses by the runner.
    # Sliding windows, and a store's coarser levels, need all the panes of a key together.
    keeps_keys_together: bool = False


class MergeTables(beam.PTransform):
    """Takes any elements, and gives a `Partition` for each part of the merged tables.

    `add` puts an element into a worker's tables, and may return how to cut them. `windows` are
    given if those tables have panes as columns. In a stream they then become Beam's windows, so
    that they fire. With `adds_windows`, Beam's windows become columns of the result.

    With `same_stream` the tables are parts of one input, whose items may be of mixed types. With
    `takes_firings` the elements are partitions, each of which replaces its earlier firings.
    """

    def __init__(
        self,
        add: Callable[[GroupTables, Any], Partitioning | None],
        *,
        windows: Windows | None = None,
        adds_windows: bool = False,
        same_stream: bool = True,
        takes_firings: bool = False,
    ) -> None:
        super().__init__()
        self._add, self._windows, self._adds_windows = add, windows, adds_windows
        self._same_stream, self._takes_firings = same_stream, takes_firings

    def expand(self, elements: beam.PCollection) -> beam.PCollection:
        windows, workers = self._windows, Workers.of(elements.pipeline)
        stamps_panes = windows is not None and not elements.is_bounded
        local_count = _PARTITIONS_PER_LOCAL_WORKER * workers.count
        cutter = _Cutter(
            Partitioning(
                local_count if workers.are_local else _PARTITIONS_ON_A_CLUSTER,
                keeps_keys_together=windows is not None and windows.overlap,
            ),
            by_group=fires_by_key(elements),
            stamps_panes=stamps_panes,
        )
        fill = beam.ParDo(_FillTables(self._add, cutter, self._takes_firings))
        merge = MergeTablesFn(
            same_stream=self._same_stream,
            may_fire_again=not elements.windowing.is_default() or stamps_panes,
        )
        hint = beam.typehints.KV[int, Any] if self._takes_firings else _PARTS
        parts = elements | "Fill" >> fill.with_output_types(hint)
        if windows is not None and stamps_panes:
            parts = parts | "Window" >> into_windows(windows, like=elements)
        combine = beam.CombinePerKey(_LatestFiringsFn(merge) if self._takes_firings else merge)
        label = beam.FlatMap(_as_partition, adds_windows=self._adds_windows or stamps_panes)
        return parts | "Merge" >> combine | "Label" >> label.with_output_types(Partition)


def _as_partition(
    pair: Any,
    window: Any = beam.DoFn.WindowParam,
    pane: Any = beam.DoFn.PaneInfoParam,
    adds_windows: bool = False,
) -> Iterator[Any]:
    number, tables = pair
    if adds_windows and isinstance(window, IntervalWindow):
        edges = window.start.micros, window.end.micros
        tables = [
            table.with_windows(TimeSpans(*(np.full(len(table), edge) for edge in edges)))
            for table in tables
        ]
    if tables:  # A trigger may fire with nothing.
        yield Partition(tables, number, repr(window), pane.index)


@dataclass(frozen=True)
class _Cutter:
    default: Partitioning
    by_group: bool  # Whether each key must be a key of Beam's by itself.
    stamps_panes: bool

    def cut(
        self, tables: GroupTables, given: Partitioning | None
    ) -> Iterator[tuple[int, bytes, Timestamp | None]]:
        """Yields each part's number and bytes, with a time if it is to have a new one."""
        count = (given.count if given else None) or self.default.count
        by_key = (given or self.default).keeps_keys_together or self.default.keeps_keys_together
        sketches = [table.view() for table in tables]
        if not self.stamps_panes:
            hashes = [table.hashes(of_keys_alone=by_key) for table in tables]
            yield from ((*part, None) for part in self._numbered(sketches, hashes, count))
            return
        ends = [table.groups.windows.ends for table in sketches if table.groups.windows]
        for end, in_pane in split_tables(sketches, ends).items():
            untimed = [table.with_windows(None) for table in in_pane]
            hashes = [group_hashes(table.groups) for table in untimed]
            time = Timestamp(micros=end - _LAST_MILLISECOND)
            yield from ((*part, time) for part in self._numbered(untimed, hashes, count))

    def _numbered(
        self, tables: list[GroupSketches], hashes: list[Array], count: int | None
    ) -> Iterator[tuple[int, bytes]]:
        if self.by_group:
            numbers = [own.astype(np.int64) for own in hashes]
        else:
            numbers = [(own % (count or 1)).astype(np.uint16) for own in hashes]
        return (
            (number, pack_tables(part)) for number, part in split_tables(tables, numbers).items()
        )


class _FillTables(beam.DoFn):
    """Fills tables for each of Beam's windows in a bundle, and sends them on in parts."""

    def __init__(
        self,
        add: Callable[[GroupTables, Any], Partitioning | None],
        cutter: _Cutter,
        takes_firings: bool,
    ) -> None:
        super().__init__()
        self._add, self._cutter, self._takes_firings = add, cutter, takes_firings

    def start_bundle(self) -> None:
        self._open: dict[object, tuple[Timestamp, GroupTables]] = {}
        self._partitioning: Partitioning | None = None

    def process(
        self,
        element: Any,
        timestamp: Any = beam.DoFn.TimestampParam,
        window: Any = beam.DoFn.WindowParam,
    ) -> Iterable[Any]:
        _, tables = self._open.setdefault(window, (timestamp, GroupTables()))
        self._partitioning = self._add(tables, element)
        if self._takes_firings:
            label = (element.number, element.window), element.firing
            parts = self.finish_bundle()
            return (one.with_value((one.value[0], (*label, one.value[1]))) for one in parts)
        is_full = tables.group_count > _MOST_GROUPS
        return self.finish_bundle() if is_full or self._cutter.by_group else ()

    def finish_bundle(self) -> Iterator[Any]:
        while self._open:
            window, (timestamp, tables) = self._open.popitem()
            for number, data, time in self._cutter.cut(tables, self._partitioning):
                yield WindowedValue((number, data), timestamp if time is None else time, (window,))


class MergeTablesFn(beam.CombineFn):
    """Takes what `pack_tables` gave, and outputs the merged tables."""

    def __init__(self, *, same_stream: bool = True, may_fire_again: bool = True) -> None:
        super().__init__()
        self._same_stream, self._may_fire_again = same_stream, may_fire_again

    def create_accumulator(self) -> Accumulator:
        return b""

    def add_input(self, accumulator: Accumulator, element: Accumulator) -> Accumulator:
        if element == b"":
            return accumulator
        if accumulator == b"" and isinstance(element, bytes):
            return element
        if isinstance(accumulator, bytes):
            first, accumulator = unpack_tables(accumulator), GroupTables()
            accumulator.merge(first, same_stream=True)
        accumulator.merge(_tables_in(element), same_stream=self._same_stream)
        return accumulator

    def merge_accumulators(self, accumulators: Iterable[Accumulator]) -> Accumulator:
        merged = self.create_accumulator()
        for accumulator in accumulators:
            merged = self.add_input(merged, accumulator)
        return merged

    def compact(self, accumulator: Accumulator) -> bytes:
        return _packed(accumulator)

    def extract_output(self, accumulator: Accumulator) -> Any:
        """Returns a copy if a trigger may go on adding to the accumulator."""
        return _tables_in(_packed(accumulator) if self._may_fire_again else accumulator)

    def get_accumulator_coder(self) -> beam.coders.Coder:
        return _AccumulatorCoder()


def _tables_in(accumulator: Accumulator) -> list[GroupSketches]:
    if isinstance(accumulator, bytes):
        return unpack_tables(accumulator)
    return [table.view() for table in accumulator]


def _packed(accumulator: Accumulator) -> bytes:
    return accumulator if isinstance(accumulator, bytes) else pack_tables(_tables_in(accumulator))


class _AccumulatorCoder(beam.coders.Coder):
    def encode(self, value: Accumulator) -> bytes:
        return _packed(value)

    def estimate_size(self, value: Accumulator) -> int:
        return len(value) if isinstance(value, bytes) else BYTES_PER_GROUP * value.group_count

    def decode(self, encoded: bytes) -> bytes:
        return encoded


_Firings: TypeAlias = dict[object, tuple[int, bytes]]  # The index and the tables, by their source.


class _LatestFiringsFn(beam.CombineFn):
    """Merges the latest firing of each source. An accumulating firing repeats the earlier ones."""

    def __init__(self, merge: MergeTablesFn) -> None:
        super().__init__()
        self._merge = merge

    def create_accumulator(self) -> _Firings:
        return {}

    def add_input(self, accumulator: _Firings, element: Any) -> _Firings:
        source, index, data = element
        if source not in accumulator or accumulator[source][0] < index:
            accumulator[source] = index, data
        return accumulator

    def merge_accumulators(self, accumulators: Iterable[_Firings]) -> _Firings:
        merged = self.create_accumulator()
        for firings in accumulators:
            for source, (index, data) in firings.items():
                self.add_input(merged, (source, index, data))
        return merged

    def extract_output(self, accumulator: _Firings) -> Any:
        return self._merge.apply(data for _, data in accumulator.values())
