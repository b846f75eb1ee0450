"""CombineFns whose outputs have a schema type, for `aggregate_field`, Beam YAML and sinks."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import apache_beam as beam

from beamsketch.sketches import Sketch
from beamsketch.sketches.distinct.base import DistinctSketch
from beamsketch.sketches.quantiles.base import QuantileSketch

from .beam_internals import TypeHint
from .combine_fn import SketchCombineFn
from .sketch_arguments import (
    checked_quantiles,
    distinct_sketch,
    heavy_hitters_sketch,
    quantile_sketch,
)


class HeavyHitter(NamedTuple):
    item: str
    estimate: float
    lower: float
    upper: float


class _PlainFn(SketchCombineFn):
    def __init__(self, empty_sketch: Sketch, output_type: TypeHint, weighted: bool = False) -> None:
        super().__init__(empty_sketch, weighted=weighted)
        self.with_output_types(output_type)  # Beam YAML does not ask for `default_type_hints`.


class CountDistinctFn(_PlainFn):
    """Counts distinct items, and outputs an `int`. It is sized as `CountDistinct` is.

    Raises a `ParameterError` for a wrong argument.

    >>> from beamsketch.transforms import CountDistinctFn
    >>> CountDistinctFn().apply(["ann", "bo", "ann"])
    2
    """

    def __init__(
        self,
        sketch: DistinctSketch | None = None,
        *,
        error: float | None = None,
        confidence: float = 0.95,
    ) -> None:
        super().__init__(distinct_sketch(sketch, error, confidence), int)

    def extract_output(self, accumulator: Any) -> Any:
        return int(super().extract_output(accumulator).estimate())


class HeavyHittersFn(_PlainFn):
    """Lists the k most frequent items, as rows of `item` (text), `estimate`, `lower` and `upper`.

    Raises a `ParameterError` for a wrong argument.

    >>> from beamsketch.transforms import HeavyHittersFn
    >>> HeavyHittersFn(1).apply(["/", "/docs", "/"])
    [HeavyHitter(item='/', estimate=2.0, lower=2.0, upper=2.0)]
    """

    def __init__(self, k: int = 10, *, error: float = 1e-4, weighted: bool = False) -> None:
        rows = beam.typehints.List[HeavyHitter]
        super().__init__(heavy_hitters_sketch(k, error), rows, weighted)
        self._k = k

    def extract_output(self, accumulator: Any) -> Any:
        return [
            HeavyHitter(str(item), float(count.value), float(count.lower), float(count.upper))
            for item, count in super().extract_output(accumulator).top(self._k)
        ]


class QuantilesFn(_PlainFn):
    """Estimates quantiles of numbers, as a list of `float`s. It is empty if there were no numbers.

    Raises a `ParameterError` for a wrong argument.

    >>> from beamsketch.transforms import QuantilesFn
    >>> QuantilesFn([0.5]).apply([1.5, 2.5, 9.5])
    [2.5]
    """

    def __init__(
        self,
        quantiles: Iterable[float] = (0.5, 0.9, 0.99),
        sketch: QuantileSketch | None = None,
        *,
        weighted: bool = False,
    ) -> None:
        super().__init__(quantile_sketch(sketch), beam.typehints.List[float], weighted)
        self._quantiles = checked_quantiles(quantiles)

    def extract_output(self, accumulator: Any) -> Any:
        sketch = super().extract_output(accumulator)
        return [] if sketch.is_empty else [sketch.quantile(q).value for q in self._quantiles]
