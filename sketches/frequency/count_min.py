"""The Count-Min sketch (Cormode and Muthukrishnan, 2005)."""

import math
from typing import Any, Self

import numpy as np

from ..core.arrays import Array, exact_sum
from ..core.errors import WeightError
from ..core.estimate import Estimate
from ..hashing.items import DEFAULT_SEED
from ..stats.sizing import check_error, round_up
from .counter_grid import GridSketch, smallest_grid


class CountMin(GridSketch, kind=10):
    """Estimates any item's weight, and never answers too low.

    An item adds its weight to one counter in each row, and the answer is the least of them. A row
    is too high by total / width on average, so by Markov's inequality all rows are too high by ε ×
    total with probability at most (ε × width)^−depth.

    A weight may be negative, as long as no item's total is when the sketch is asked.

    `width` is at least 1, and `depth` from 1 to 1,024. `seed` picks the hash function, and is from
    0 to 2³² − 1. An argument out of range, or a size that would not fit in memory, raises a
    `ParameterError`.

    >>> from beamsketch.sketches import CountMin
    >>> pages = CountMin()
    >>> pages.add_many(["/", "/docs", "/"])
    >>> pages.frequency("/").value, pages.total
    (2, 3)
    """

    def __init__(self, width: int = 4096, depth: int = 5, *, seed: int = DEFAULT_SEED) -> None:
        super().__init__(width, depth, seed)

    @classmethod
    def for_error(
        cls, epsilon: float, delta: float, *, seed: int = DEFAULT_SEED, proven: bool = False
    ) -> Self:
        """Returns the smallest sketch within ε × the total weight, except with probability δ.

        With `proven=True` it has the paper's width of e / ε and depth of ln(1 / δ). Raises a
        `ParameterError` unless `epsilon` and `delta` are above 0 and below 1, or if no allowed size
        is enough.
        """
        epsilon, delta = check_error(epsilon, delta)
        if proven:
            return cls(round_up(math.e / epsilon), round_up(-math.log(delta)), seed=seed)
        return cls(*smallest_grid(lambda depth: delta ** (-1 / depth) / epsilon, step=1), seed=seed)

    @property
    def total(self) -> float:
        """Returns the weight of all items, exactly."""
        self._flush()
        return self._amount(self._total())

    def _shown_answers(self) -> list[tuple[Any, Estimate]]:
        return [("total", Estimate(self.total, self.total, self.total))]

    def _total(self) -> int:
        return exact_sum(self._counters.values) // self.depth

    def _signs(self, hashes: Array) -> Array:
        return np.ones((self.depth, len(hashes)), np.int64)

    def _frequencies(self, hashes: Array, confidence: float) -> list[Estimate]:
        self._check_counters(self._counters.values)
        excess = math.floor(self._total() / self.width * self._excess_factor(confidence))
        return [
            self._answer(least, max(0, least - excess), least, confidence)
            for least in self._readings(hashes).min(axis=0).tolist()
        ]

    def _excess_factor(self, confidence: float) -> float:
        """Returns by how many times a row's mean excess an answer may be too high."""
        return float((1 - confidence) ** (-1 / self.depth))

    @staticmethod
    def _check_counters(values: Array) -> None:
        if values.min(initial=0) < 0:
            raise WeightError(
                "some item's total weight is negative, and then CountMin's bounds do not hold; "
                "use CountSketch"
            )
