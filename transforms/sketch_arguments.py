"""Validates the arguments that answers.py and plain_combine_fns.py share, and picks the sketch.

Each function raises a `ParameterError` for a wrong argument.
"""

from collections.abc import Iterable

from beamsketch.sketches import ExponentialHistogram, HyperLogLog, MisraGries, ParameterError
from beamsketch.sketches.core.errors import check_between, check_integer
from beamsketch.sketches.distinct.base import DistinctSketch
from beamsketch.sketches.quantiles.base import QuantileSketch, check_quantile


def distinct_sketch(
    sketch: DistinctSketch | None, error: float | None, confidence: float
) -> DistinctSketch:
    """Returns the given sketch, or a `HyperLogLog` sized for `error`, or the default one."""
    confidence = check_between("confidence", confidence)
    if sketch is None and error is None:
        sketch = HyperLogLog()
    elif sketch is None:
        sketch = HyperLogLog.for_error(check_between("error", error), 1 - confidence)
    elif error is not None:
        raise ParameterError(f"give a sketch or an error, not both {sketch!r} and {error!r}")
    elif not isinstance(sketch, DistinctSketch):
        raise ParameterError(
            f"sketch must count distinct items, as HyperLogLog() does, and {sketch!r} does "
            "not; to choose the accuracy, pass error="
        )
    return sketch


def heavy_hitters_sketch(k: int, error: float) -> MisraGries:
    """Returns a `MisraGries` with enough counters for both `k` and `error`."""
    counters = MisraGries.for_error(check_between("error", error)).counters
    return MisraGries(max(check_integer("k", k, 1, 2**24), counters))


def quantile_sketch(sketch: QuantileSketch | None) -> QuantileSketch:
    """Returns the given sketch, or the default one."""
    if not isinstance(sketch, QuantileSketch | None):
        raise ParameterError(f"sketch must be an ExponentialHistogram or a KLL, not {sketch!r}")
    return ExponentialHistogram() if sketch is None else sketch


def checked_quantiles(quantiles: Iterable[float]) -> tuple[float, ...]:
    if not isinstance(quantiles, Iterable):
        raise ParameterError(f"quantiles must be a list, such as [0.5, 0.99], not {quantiles!r}")
    wanted = tuple(quantiles)
    for q in wanted:
        check_quantile(q)
    return wanted
