"""Exact counts and sums, which merge as sketches do."""

from . import exact_sum_column  # Importing a column registers it.
from .exact_count import ExactCount
from .exact_sum import ExactSum

__all__ = ["ExactCount", "ExactSum", "exact_sum_column"]
