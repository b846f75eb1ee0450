"""The combiner that merges one part of a table of sketches from every worker."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import apache_beam as beam

from beamsketch.sketches import SketchTable
from beamsketch.sketches.base.table import pack_table, unpack_table

# A table stays packed until a second one comes, and is empty bytes until the first does.
Accumulator: TypeAlias = bytes | SketchTable[Any]

_USUAL_BYTES_PER_KEY = 100


class MergeTablesFn(beam.CombineFn):
    """Packed tables of one kind in; the merged table out.

    `PerGroup` uses it as it is. Jobs, whose tables also hold windows, pack them in their own way.
    """

    def create_accumulator(self) -> Accumulator:
        return b""

    def add_input(self, accumulator: Accumulator, element: Accumulator) -> Accumulator:
        if _is_nothing(element):
            return accumulator
        if _is_nothing(accumulator):
            return element if isinstance(element, bytes) else element.copy()
        table = self.unpack(accumulator) if isinstance(accumulator, bytes) else accumulator
        self.merge_into(table, element)
        return table

    def merge_accumulators(self, accumulators: Iterable[Accumulator]) -> Accumulator:
        merged = self.create_accumulator()
        for accumulator in accumulators:
            merged = self.add_input(merged, accumulator)
        return merged

    def compact(self, accumulator: Accumulator) -> bytes:
        return accumulator if isinstance(accumulator, bytes) else self.pack(accumulator)

    def extract_output(self, accumulator: Accumulator) -> Any:
        """None for a firing that had nothing."""
        if isinstance(accumulator, bytes):
            return self.unpack(accumulator) if accumulator else None
        return accumulator.copy()  # An accumulating trigger goes on adding to it.

    def get_accumulator_coder(self) -> beam.coders.Coder:
        return _AccumulatorCoder(self)

    def pack(self, table: Any) -> bytes:
        return pack_table(table)

    def unpack(self, packed: bytes) -> SketchTable[Any]:
        return unpack_table(packed)

    def merge_into(self, table: Any, other: Any) -> None:
        table.merge(self.unpack(other) if isinstance(other, bytes) else other, same_stream=True)


def _is_nothing(accumulator: Accumulator) -> bool:
    return isinstance(accumulator, bytes) and not accumulator


class _AccumulatorCoder(beam.coders.Coder):
    def __init__(self, fn: MergeTablesFn) -> None:
        self._fn = fn

    def encode(self, value: Accumulator) -> bytes:
        return self._fn.compact(value)

    def estimate_size(self, value: Accumulator) -> int:
        """Beam asks this for its statistics, and would otherwise pack the table to find out."""
        return len(value) if isinstance(value, bytes) else _USUAL_BYTES_PER_KEY * len(value)

    def decode(self, encoded: bytes) -> bytes:
        return encoded
