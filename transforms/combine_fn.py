"""The two combiners: one builds a sketch from items, the other merges sketches."""

from collections.abc import Iterable
from typing import Any

import apache_beam as beam

from ..sketches import ParameterError, Sketch
from ..sketches.base import PLAIN_TYPES
from ..sketches.formats.detect import load
from ..sketches.frequency.base import WeightedSketch
from ..sketches.hashing.batches import is_column
from .coders import SketchCoder


class SketchCombineFn(beam.CombineFn):
    """Combines items into a copy of `empty_sketch`, and outputs that sketch.

    An element is an item, or a whole numpy, pandas or Arrow column of items. With `weighted=True`
    it is a pair: an item and its weight, or a column of items and a column of weights.
    """

    def __init__(self, empty_sketch: Sketch, *, weighted: bool = False) -> None:
        super().__init__()
        if not isinstance(empty_sketch, Sketch):
            raise TypeError(f"expected a sketch such as HyperLogLog(), not {empty_sketch!r}")
        if not empty_sketch.is_empty:
            raise ParameterError(
                f"this {empty_sketch!r} is not empty, and every bundle would count its items "
                "again; start from an empty one, and add the old one with MergeSketches"
            )
        if weighted and not isinstance(empty_sketch, WeightedSketch):
            raise ParameterError(f"weighted=True, but {empty_sketch!r} takes no weights")
        self._empty: Any = empty_sketch.copy()
        self._weighted = weighted

    def create_accumulator(self) -> Any:
        return self._empty.copy()

    def add_input(self, accumulator: Any, element: Any) -> Any:
        if self._weighted:
            if not isinstance(element, tuple | list) or len(element) != 2:
                raise TypeError(f"a weighted element is a pair (item, weight), not {element!r:.80}")
            (accumulator.add_many if is_column(element[0]) else accumulator.add)(*element)
        elif type(element) in PLAIN_TYPES or not is_column(element):
            accumulator.add(element)
        else:
            accumulator.add_many(element)
        return accumulator

    def merge_accumulators(self, accumulators: Iterable[Sketch]) -> Sketch:
        merged: Sketch = self.create_accumulator()
        for accumulator in accumulators:
            merged._absorb(accumulator)
        return merged

    def compact(self, accumulator: Sketch) -> Sketch:
        accumulator._flush()
        return accumulator

    def extract_output(self, accumulator: Sketch) -> Any:
        # A copy, since an accumulating trigger goes on adding to the accumulator.
        return self.compact(accumulator).copy()

    def get_accumulator_coder(self) -> SketchCoder:
        return SketchCoder()

    def default_type_hints(self) -> Any:
        hints = beam.typehints.decorators.IOTypeHints.empty()
        return hints.with_input_types(Any).with_output_types(type(self._empty))

    def display_data(self) -> dict[str, Any]:
        sketch = self._empty
        return {"sketch": type(sketch).__name__, "weighted": self._weighted, **sketch._parameters()}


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
        sketch = as_sketch(element)
        if sketch is None:
            return accumulator
        if accumulator is None:
            return sketch.copy()
        (accumulator._absorb if self._same_stream else accumulator.merge)(sketch)
        return accumulator

    def merge_accumulators(self, accumulators: Iterable[Sketch | None]) -> Sketch | None:
        merged = None
        for accumulator in accumulators:
            merged = self.add_input(merged, accumulator)
        return merged

    def extract_output(self, accumulator: Sketch | None) -> Any:
        return self.add_input(None, accumulator)

    def get_accumulator_coder(self) -> SketchCoder:
        return SketchCoder()


def as_sketch(value: Any) -> Sketch | None:
    """None for what stands for no data: SQL's NULL, and Beam Java's empty bytes."""
    if value is None or isinstance(value, Sketch):
        return value
    if not isinstance(value, bytes | bytearray | memoryview | str):
        raise TypeError(f"expected a sketch or its bytes, not a {type(value).__name__}")
    return load(value if isinstance(value, str) else bytes(value)) if len(value) else None
