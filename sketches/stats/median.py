"""The median trick: the median of r copies fails only if at least half of them do."""

import math
from functools import lru_cache

from .sizing import smallest

MAX_COPIES = 2**14


def median_failure(copies: int, failure: float) -> float:
    """Returns the chance that at least half of `copies` fail, each with chance `failure`."""
    if not 0 < failure < 1:
        return min(max(failure, 0.0), 1.0)
    log_fail, log_hold, log_all = math.log(failure), math.log1p(-failure), math.lgamma(copies + 1)
    return math.fsum(
        math.exp(
            log_all
            - math.lgamma(failed + 1)
            - math.lgamma(copies - failed + 1)
            + failed * log_fail
            + (copies - failed) * log_hold
        )
        for failed in range((copies + 1) // 2, copies + 1)
    )


def copies_for(failure: float, delta: float) -> int:
    """Returns the least odd number of copies whose median fails with probability at most δ."""
    pairs = smallest(
        lambda n: median_failure(2 * n + 1, failure) <= delta, 0, MAX_COPIES // 2 - 1, "copies"
    )
    return 2 * pairs + 1


@lru_cache(maxsize=1024)
def failure_allowed(copies: int, delta: float) -> float:
    """Returns how often each copy may fail, if their median may fail with probability δ."""
    low, high = delta / copies, 1.0
    for _ in range(50):  # A bisection of the logarithm, to about the precision of a float.
        middle = math.sqrt(low * high)
        low, high = (middle, high) if median_failure(copies, middle) <= delta else (low, middle)
    return low
