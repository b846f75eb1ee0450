"""Transforms that look items up in a sketch, which comes as a side input."""

from collections.abc import Callable, Iterable, Iterator
from itertools import compress
from typing import Any

import apache_beam as beam
import numpy as np
from apache_beam.transforms import trigger

from beamsketch.sketches import BloomFilter, Estimate, ParameterError
from beamsketch.sketches.core.errors import check_between
from beamsketch.sketches.frequency.base import FrequencySketch
from beamsketch.sketches.hashing.batches import as_columns, is_column
from beamsketch.sketches.hashing.columns import values_at

from .beam_internals import WindowedValue
from .combine_fn import MergeCombineFn, as_sketch

_BUFFERED_ELEMENTS = 2048

# Takes a window's sketch, or None, and some elements. Returns (element's index, output) pairs.
Lookup = Callable[[Any, list[Any]], Iterable[tuple[int, Any]]]


class _LookUp(beam.DoFn):
    """Looks elements up many at a time, and gives each output its element's time and window."""

    def __init__(self, lookup: Lookup, kind: type, wanted: str, accumulates: bool) -> None:
        super().__init__()
        self._accumulates = accumulates
        self._lookup, self._kind, self._wanted = lookup, kind, wanted

    def start_bundle(self) -> None:
        self._waiting: dict[Any, tuple[list[Any], list[WindowedValue]]] = {}
        self._count = 0
        self._loaded: tuple[Any, Any] = (None, None)  # The last side input, and its sketch.

    def process(
        self,
        element: Any,
        sketches: list[Any],
        timestamp: Any = beam.DoFn.TimestampParam,
        window: Any = beam.DoFn.WindowParam,
        firing: Any = beam.DoFn.PaneInfoParam,
    ) -> Iterable[Any]:
        _, waiting = self._waiting.setdefault(window, (sketches, []))
        waiting.append(WindowedValue(element, timestamp, (window,), firing))
        self._count += _BUFFERED_ELEMENTS if is_column(element) else 1
        return self.finish_bundle() if self._count >= _BUFFERED_ELEMENTS else ()

    def finish_bundle(self) -> Iterator[Any]:
        windows, self._waiting, self._count = self._waiting, {}, 0
        for sketches, waiting in windows.values():
            elements = [windowed.value for windowed in waiting]
            for at, output in self._lookup(self._sketch(sketches), elements):
                yield waiting[at].with_value(output)

    def _sketch(self, firings: list[tuple[int, Any]]) -> Any:
        """Returns a window's sketch, from its (firing's index, sketch) pairs.

        It is the latest if firings accumulate, and otherwise the merge of all.
        """
        if len(dict(firings)) < len(firings):  # Two sketches came in one firing.
            raise ParameterError(
                f"a window has {len(firings)} sketches, and must have one; use MergeSketches"
            )
        if firings is not self._loaded[0]:
            sketches = [sketch for _, sketch in sorted(firings, key=lambda firing: firing[0])]
            used = sketches[-1:] if self._accumulates else sketches
            is_one = len(used) == 1
            self._loaded = firings, as_sketch(used[0]) if is_one else MergeCombineFn().apply(used)
        sketch = self._loaded[1]
        if sketch is not None and not isinstance(sketch, self._kind):
            raise ParameterError(f"the side input must be {self._wanted}, not {sketch!r}")
        return sketch


def _validate_side_input(sketches: beam.PCollection) -> beam.PCollection:
    if not isinstance(sketches, beam.PCollection):
        raise TypeError(
            f"expected a PCollection of one sketch, not a {type(sketches).__name__}; "
            "wrap a sketch in beam.Create([sketch])"
        )
    if isinstance(sketches.windowing.windowfn, beam.window.Sessions):
        raise ParameterError(
            "a look-up cannot tell which session's sketch an element belongs to; build the sketch "
            "under fixed, sliding or global windows"
        )
    return sketches


def _look_up_step(
    sketches: beam.PCollection, lookup: Lookup, kind: type, wanted: str
) -> beam.ParDo:
    """Returns the step that looks elements up, with `sketches` as its side input.

    A trigger gives a window several sketches, so each is sent with the index of its firing. They
    must be instances of `kind`, which `wanted` names in an error.
    """
    mode = sketches.windowing.accumulation_mode
    fn = _LookUp(lookup, kind, wanted, mode == trigger.AccumulationMode.ACCUMULATING)
    numbered = beam.Map(lambda sketch, firing=beam.DoFn.PaneInfoParam: (firing.index, sketch))
    firings = sketches | "Firings" >> numbered.with_output_types(tuple[int, Any])
    return beam.ParDo(fn, beam.pvalue.AsList(firings))


class EstimateFrequencies(beam.PTransform):
    """Looks up items, or columns of items, and gives (item, `Estimate`) for each.

    `sketch` holds one CountSketch, CountMin or MisraGries for each window, or its bytes. In a
    window that has none, every frequency is 0.

    Raises a `TypeError` unless the sketch is in a PCollection, and a `ParameterError` if that has
    session windows.

    >>> import apache_beam as beam
    >>> from beamsketch.transforms import CountMinCombineFn, EstimateFrequencies
    >>> with beam.Pipeline("FnApiRunner") as p:
    ...     sales = p | "Sales" >> beam.Create(["tea", "tea", "jam"])
    ...     sketch = sales | beam.CombineGlobally(CountMinCombineFn())
    ...     found = p | beam.Create(["tea"]) | EstimateFrequencies(sketch)
    ...     _ = found | beam.MapTuple(lambda item, count: print(item, int(count)))
    tea 2
    """

    def __init__(self, sketch: beam.PCollection, *, confidence: float = 0.95) -> None:
        super().__init__()
        self._sketch = _validate_side_input(sketch)
        self._confidence = check_between("confidence", confidence)

    def display_data(self) -> dict[str, Any]:
        return {"confidence": self._confidence}

    def expand(self, items: beam.PCollection) -> beam.PCollection:
        confidence = self._confidence

        def lookup(sketch: Any, elements: list[Any]) -> Iterable[tuple[int, Any]]:
            found = [(at, item) for at, element in enumerate(elements) for item in _items(element)]
            if sketch is None:
                answers = [Estimate(0, 0, 0, confidence)] * len(found)
            else:
                answers = sketch.frequency_many([item for _, item in found], confidence)
            return ((at, (item, a)) for (at, item), a in zip(found, answers, strict=True))

        wanted = "a CountSketch, a CountMin or a MisraGries"
        look_up = _look_up_step(self._sketch, lookup, FrequencySketch, wanted)
        return items | look_up.with_output_types(tuple[Any, Estimate])


def _items(element: Any) -> list[Any]:
    if not is_column(element):
        return [element]
    return [item for part in as_columns(element) for item in values_at(part, np.arange(len(part)))]


class FilterByMembership(beam.PTransform):
    """Keeps each element whose item, `key(element)` or else itself, may be in a Bloom filter.

    `bloom` holds one BloomFilter for each window, or its bytes. In a window that has none, nothing
    is kept. Where the item is a column, the element (a column or a table) has its rows filtered.

    Raises a `TypeError` unless the sketch is in a PCollection, and a `ParameterError` if that has
    session windows.

    >>> import apache_beam as beam
    >>> from beamsketch.transforms import BloomFilterCombineFn, FilterByMembership
    >>> with beam.Pipeline("FnApiRunner") as p:
    ...     buyers = p | "Buyers" >> beam.Create(["bo"])
    ...     bloom = buyers | beam.CombineGlobally(BloomFilterCombineFn())
    ...     _ = p | beam.Create(["ann", "bo"]) | FilterByMembership(bloom) | beam.Map(print)
    bo
    """

    def __init__(self, bloom: beam.PCollection, key: Callable[[Any], Any] | None = None) -> None:
        super().__init__()
        if key is not None and not callable(key):
            raise TypeError(f"key must be a function of the element, not {key!r}")
        self._bloom, self._key = _validate_side_input(bloom), key

    def expand(self, elements: beam.PCollection) -> beam.PCollection:
        key = self._key

        def lookup(bloom: Any, waiting: list[Any]) -> Iterable[tuple[int, Any]]:
            if bloom is None:
                return
            items = waiting if key is None else list(map(key, waiting))
            singles = [None if is_column(item) else item for item in items]
            yield from compress(enumerate(waiting), bloom.contains_many(singles))
            for at, item in enumerate(items):
                if is_column(item):
                    yield at, _filter_rows(waiting[at], bloom.contains_many(item))

        look_up = _look_up_step(self._bloom, lookup, BloomFilter, "a BloomFilter")
        return elements | look_up.with_output_types(elements.element_type or Any)


def _filter_rows(rows: Any, mask: Any) -> Any:
    by_index = isinstance(rows, np.ndarray) or hasattr(rows, "loc")  # numpy and pandas.
    return rows[mask] if by_index else rows.filter(mask)
