"""The grid of counters that CountMin and CountSketch share."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Self

import numpy as np

from ..core.arrays import Array, check_memory
from ..core.errors import check_integer
from ..core.wire import Reader, Writer
from ..hashing.batches import BATCH_ROWS, Batch
from ..hashing.families import Pairwise
from ..stats.sizing import round_up
from .base import FrequencySketch
from .counters import Counters

_MAX_DEPTH = 1024
_CELLS_PER_BATCH = 2**17  # A batch has a cell for each item in each row, so deep grids take fewer.


class GridSketch(FrequencySketch):
    """`depth` rows of `width` counters. An item has one counter in each row.

    The state is linear in the weights, so any split of a stream, merged in any order, gives the
    same state, and adding the opposite weights undoes an update.
    """

    _PARAMETERS = ("width", "depth", "seed")

    def __init__(self, width: int, depth: int, seed: int) -> None:
        super().__init__(seed)
        self.width = check_integer("width", width, 1, 2**63)
        self.depth = check_integer("depth", depth, 1, _MAX_DEPTH)
        check_memory(repr(self), 8 * self.width * self.depth)
        self._counters = Counters(self.width * self.depth)
        self._batch_rows = min(BATCH_ROWS, _CELLS_PER_BATCH // self.depth)

    def _cells(self, hashes: Array) -> Array:
        return Pairwise("cells", self.seed, self.depth).cells(hashes, self.width)

    def _update(self, batch: Batch) -> None:
        cells = self._cells(batch.hashes)
        amounts = self._signs(batch.hashes)
        if batch.weights is not None:
            amounts *= batch.weights
        self._counters.add(cells.reshape(-1), amounts.reshape(-1), self._may_overflow)

    def _readings(self, hashes: Array) -> Array:
        """Returns each row's estimate of each item."""
        readings: Array = self._counters.get(self._cells(hashes)) * self._signs(hashes)
        return readings

    @abstractmethod
    def _signs(self, hashes: Array) -> Array:
        """Returns a new (depth, items) int64 array of what a weight is multiplied by."""

    def _merge(self, other: Self) -> None:
        self._counters.merge(other._counters, self._may_overflow)

    def _is_empty(self) -> bool:
        return not self._counters.values.any()

    def _largest(self) -> int:
        return int(np.abs(self._counters.values).max(initial=0))

    def _scale(self, factor: int) -> None:
        self._counters.values = self._counters.values * factor

    def _write_counters(self, writer: Writer) -> None:
        self._counters.write(writer)

    def _read_counters(self, reader: Reader) -> None:
        self._counters.read(reader)


def smallest_grid(width_for: Callable[[int], float], step: int) -> tuple[int, int]:
    """Returns the width and depth with the fewest counters, given the width that each depth needs.

    Depths are tried from 1 in steps of `step`. A step of 2 keeps them odd, for a median.
    """
    depth = 1
    while (depth + step) * width_for(depth + step) < depth * width_for(depth):
        depth += step
    return round_up(width_for(depth)), depth
