"""The two combiners: one builds a sketch from items, the other merges sketches."""

from collections.abc import Iterable
from functools import reduce
from typing import Any

import apache_beam as beam

from beamsketch.sketches import ParameterError, Sketch
from beamsketch.sketches.base.sketch import PLAIN_TYPES, check_empty
from beamsketch.sketches.core.envelope import MAGIC
from beamsketch.sketches.hashing.batches import is_column
from beamsketch.sketches.interop.detect import is_spark_state, load

from .coders import AccumulatorCoder, SketchCoder

# An accumulator starts as a list of its elements. Where keys are many and small, that saves
# building, coding and merging a sketch for each element or two.
_MOST_LISTED = 64
_MOST_SENT = 8  # A longer list crosses the shuffle as a sketch.


class SketchCombineFn(beam.CombineFn):
    """Combines items into a copy of `empty_sketch`, and outputs that sketch.

    An element is an item, or a whole numpy, pandas or Arrow column of items. With `weighted=True`
    it is a pair: an item and its weight, or a column of items and a column of weights.

    Raises a `ParameterError` if the sketch is not empty, or takes no weights and is to get them.

    >>> from beamsketch.sketches import CountMin
    >>> from beamsketch.transforms import SketchCombineFn
    >>> fn = SketchCombineFn(CountMin.for_error(0.01, 0.05), weighted=True)
    >>> int(fn.apply([("tea", 2), ("tea", 3)]).frequency("tea"))
    5
    """

    def __init__(self, empty_sketch: Sketch, *, weighted: bool = False) -> None:
        super().__init__()
        check_empty(
            empty_sketch,
            "every bundle would count its items again; start from an empty one, and add the old "
            "one with MergeSketches",
        )
        if weighted and not empty_sketch.takes_weights:
            raise ParameterError(f"weighted=True, but {empty_sketch!r} takes no weights")
        self._empty: Any = empty_sketch.copy()
        self._weighted = weighted

    def create_accumulator(self) -> Any:
        return []

    def add_input(self, accumulator: Any, element: Any) -> Any:
        if self._weighted:
            return self._add_pair(accumulator, element)
        if type(element) not in PLAIN_TYPES:
            accumulator = self._as_sketch(accumulator)
            add = accumulator.add_many if is_column(element) else accumulator.add
            add(element)
        elif type(accumulator) is not list:
            accumulator.add(element)
        elif len(accumulator) < _MOST_LISTED:
            accumulator.append(element)
        else:
            return self._as_sketch([*accumulator, element])
        return accumulator

    def _add_pair(self, accumulator: Any, pair: Any) -> Any:
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise TypeError(f"a weighted element is a pair (item, weight), not {pair!r:.80}")
        item, weight = pair
        is_plain = type(item) in PLAIN_TYPES and type(weight) is int and 0 <= weight < 2**32
        if is_plain and type(accumulator) is list and len(accumulator) < _MOST_LISTED:
            accumulator.append((item, weight))
        else:
            accumulator = self._as_sketch(accumulator)
            add = accumulator.add_many if is_column(item) else accumulator.add
            add(item, weight)
        return accumulator

    def _as_sketch(self, accumulator: Any) -> Any:
        """Turns an accumulator that is still a list into a sketch."""
        if type(accumulator) is not list:
            return accumulator
        sketch = self._empty.copy()
        if accumulator and self._weighted:
            items, weights = zip(*accumulator, strict=True)
            sketch.add_many(items, weights)
        elif accumulator:
            sketch.add_many(accumulator)
        return sketch

    def merge_accumulators(self, accumulators: Iterable[Any]) -> Any:
        merged: Any = []
        for accumulator in accumulators:
            if type(accumulator) is list:
                merged = reduce(self.add_input, accumulator, merged)
            else:
                merged = self._as_sketch(merged)
                merged.merge(accumulator, same_stream=True)
        has_nothing = type(merged) is list and not merged
        return self._empty.copy() if has_nothing else merged

    def compact(self, accumulator: Any) -> Any:
        if type(accumulator) is not list or len(accumulator) > _MOST_SENT:
            accumulator = self._as_sketch(accumulator)
        return accumulator

    def extract_output(self, accumulator: Any) -> Any:
        if type(accumulator) is list:
            return self._as_sketch(accumulator)
        # A copy, since an accumulating trigger goes on adding to the accumulator.
        return self.compact(accumulator).copy()

    def get_accumulator_coder(self) -> SketchCoder:
        return AccumulatorCoder()

    def default_type_hints(self) -> Any:
        hints = beam.typehints.decorators.IOTypeHints.empty()
        return hints.with_input_types(Any).with_output_types(type(self._empty))

    def display_data(self) -> dict[str, Any]:
        sketch = self._empty
        return {"sketch": type(sketch).__name__, "weighted": self._weighted, **sketch.parameters}


class MergeCombineFn(beam.CombineFn):
    """Merges sketches, or their bytes in any format. Outputs None if there were none.

    With `same_stream=True` they are known to be parts of one stream, whose items may be of mixed
    types without a warning.
    """

    def __init__(self, *, same_stream: bool = False) -> None:
        super().__init__()
        self._same_stream = same_stream

    def create_accumulator(self) -> None:
        return None

    def add_input(self, accumulator: Sketch | None, element: Any) -> Sketch | None:
        if accumulator is not None and type(element) is bytes and element.startswith(MAGIC):
            accumulator.merge(element, same_stream=self._same_stream)
            return accumulator
        sketch = as_sketch(element)
        if sketch is None:
            return accumulator
        if accumulator is None:
            return sketch.copy()
        accumulator.merge(sketch, same_stream=self._same_stream)
        return accumulator

    def merge_accumulators(self, accumulators: Iterable[Sketch | None]) -> Sketch | None:
        merged = None
        for accumulator in accumulators:
            merged = self.add_input(merged, accumulator)
        return merged

    def extract_output(self, accumulator: Sketch | None) -> Any:
        return self.add_input(None, accumulator)  # A copy, since a trigger may go on adding.

    def get_accumulator_coder(self) -> SketchCoder:
        return SketchCoder()


def as_sketch(value: Any) -> Sketch | None:
    """Loads a sketch from any format. Returns None for SQL's NULL and Beam Java's empty bytes."""
    if value is None or isinstance(value, Sketch):
        return value
    if is_spark_state(value):
        sketch: Sketch = load(value)
        return sketch
    if not isinstance(value, bytes | bytearray | memoryview | str):
        raise TypeError(f"expected a sketch or its bytes, not a {type(value).__name__}")
    return load(value if isinstance(value, str) else bytes(value)) if len(value) else None
