"""`BuildSketch` and `MergeSketches`, whose output is a sketch.

Released pickles hold this module's name, so it must stay.
"""

from typing import Any

import apache_beam as beam

from beamsketch.sketches import Sketch

from .combine_fn import MergeCombineFn, SketchCombineFn
from .combine_transforms import CombineGlobally, CombinePerKey, Fanout, GloballyOrPerKey, keyed
from .input_fields import By
from .per_group import Fields, GroupedAnswers, MergedGroups, stored_bytes


class BuildSketch(GloballyOrPerKey):
    """Builds any sketch from items or columns of items; see `SketchCombineFn`.

    `fanout` spreads a hot key over that many partial combines. It may be a function of the key.

    `sketch` must be empty, and with `weighted=True` take weights; else this raises a
    `ParameterError`.

    >>> import apache_beam as beam
    >>> from beamsketch.sketches import KMinValues
    >>> from beamsketch.transforms import BuildSketch
    >>> with beam.Pipeline("FnApiRunner") as p:
    ...     found = p | beam.Create(["ann", "bo"]) | BuildSketch.Globally(KMinValues())
    ...     _ = found | beam.Map(lambda sketch: print(int(sketch.estimate())))
    2
    """

    @beam.typehints.with_input_types(Any)
    class Globally(CombineGlobally):
        """Items in; a sketch for each window out."""

        def __init__(
            self, sketch: Sketch, *, weighted: bool = False, fanout: Fanout = None
        ) -> None:
            super().__init__(SketchCombineFn(sketch, weighted=weighted), fanout)
            self.with_output_types(type(sketch))

    @beam.typehints.with_input_types(keyed(Any))
    class PerKey(CombinePerKey):
        """(key, item) in; (key, sketch) for each window out."""

        def __init__(
            self, sketch: Sketch, *, weighted: bool = False, fanout: Fanout = None
        ) -> None:
            super().__init__(SketchCombineFn(sketch, weighted=weighted), fanout)

    class PerGroup(GroupedAnswers):
        """Rows or batches in; rows of the `by` fields and `sketch`, which is its bytes, out."""

        def __init__(
            self, sketch: Sketch, field: Fields, by: By = (), *, weight: str | None = None
        ) -> None:
            super().__init__(sketch, field, by, weight, self._ask, ["sketch"])

        _ask = staticmethod(stored_bytes)


class MergeSketches(GloballyOrPerKey):
    """Merges sketches, or their bytes: ours, DataSketches' or BigQuery's, raw or in base64.

    None and empty bytes stand for no data. Where there is nothing else, nothing comes out.

    The pipeline fails with a `MergeError` if they differ in kind, seed or shape, and with a
    `FormatError` for damaged bytes.

    >>> import apache_beam as beam
    >>> from beamsketch.sketches import HyperLogLog
    >>> from beamsketch.transforms import MergeSketches
    >>> monday, tuesday = HyperLogLog(), HyperLogLog()
    >>> monday.add_many(["ann", "bo"])
    >>> tuesday.add_many(["bo", "cy"])
    >>> with beam.Pipeline("FnApiRunner") as p:
    ...     found = p | beam.Create([monday.to_bytes(), tuesday]) | MergeSketches.Globally()
    ...     _ = found | beam.Map(lambda both: print(int(both.estimate())))
    3
    """

    @beam.typehints.with_output_types(Sketch)
    class Globally(CombineGlobally):
        """Sketches in; a sketch for each window out."""

        def __init__(self, *, fanout: Fanout = None) -> None:
            super().__init__(MergeCombineFn(), fanout)

        def expand(self, sketches: beam.PCollection) -> beam.PCollection:
            return super().expand(sketches) | beam.Filter(lambda sketch: sketch is not None)

    @beam.typehints.with_input_types(keyed(Any))
    @beam.typehints.with_output_types(keyed(Sketch))
    class PerKey(CombinePerKey):
        """(key, sketch) in; (key, sketch) for each window out."""

        def __init__(self, *, fanout: Fanout = None) -> None:
            super().__init__(MergeCombineFn(), fanout)

        def expand(self, pairs: beam.PCollection) -> beam.PCollection:
            return super().expand(pairs) | beam.Filter(lambda pair: pair[1] is not None)

    class PerGroup(MergedGroups):
        """Rows or batches with a column of sketches in; rows of `by` and `sketch` out."""
