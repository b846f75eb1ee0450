"""Finds the smallest sketch that meets an error."""

import math
from bisect import bisect_left
from collections.abc import Callable

from ..core.errors import ParameterError, check_between
from .bounds import gamma_miss


def check_error(epsilon: float, delta: float) -> tuple[float, float]:
    """Checks the two arguments of `for_error`."""
    return check_between("epsilon", epsilon, 1e-12), check_between("delta", delta, 1e-100)


def smallest(is_enough: Callable[[int], bool], least: int, most: int, name: str) -> int:
    """Returns the least size that is enough, given that every larger one is too."""
    # A binary search for the first True, since False sorts before it.
    size = least + bisect_left(range(least, most + 1), True, key=is_enough)
    if size > most:
        raise ParameterError(
            f"that error needs {name} above {most}, which is the most this sketch takes; "
            "allow a larger error or a lower confidence"
        )
    return size


def meets_error(shape: float, epsilon: float, delta: float, proven: bool) -> bool:
    """Tells whether a count of relative variance 1 / shape is within ε, except with chance δ.

    That chance comes from Chebyshev's inequality if `proven`, and else from a gamma distribution.
    """
    miss = 1 / (shape * epsilon**2) if proven else gamma_miss(shape, epsilon)
    return miss <= delta


def round_up(size: float) -> int:
    """Rounds up, ignoring what floating point adds to a whole number such as 12 / 0.1²."""
    return math.ceil(size * (1 - 1e-12))
