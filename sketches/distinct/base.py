"""What the distinct counters have in common."""

from abc import abstractmethod

from ..base.hashing_sketch import HashingSketch
from ..core.estimate import Estimate
from ..stats.sizing import check_error, meets_error, smallest


class DistinctSketch(HashingSketch):
    """Counts distinct items. Any split of a stream, merged in any order, gives the same state."""

    idempotent = True

    def estimate(self, confidence: float = 0.95) -> Estimate:
        """Returns the number of distinct items, with bounds that hold at this `confidence`.

        Raises a `ParameterError` unless `confidence` is above 0 and below 1.

        >>> from beamsketch.sketches import HyperLogLog
        >>> users = HyperLogLog()
        >>> users.add_many(["ann", "bo", "ann"])
        >>> users.estimate(confidence=0.99)
        Estimate(value=2, lower=2, upper=2, confidence=0.99)
        """
        self._flush()
        return self._estimate(confidence)

    @abstractmethod
    def _estimate(self, confidence: float) -> Estimate: ...


def precision_for(
    epsilon: float, delta: float, proven: bool, variance: float, precisions: range
) -> int:
    """Returns the least p for a sketch of 2^p cells whose relative variance is `variance` / 2^p."""
    epsilon, delta = check_error(epsilon, delta)

    def is_enough(precision: int) -> bool:
        return meets_error(2**precision / variance, epsilon, delta, proven)

    return smallest(is_enough, precisions[0], precisions[-1], "a precision")
