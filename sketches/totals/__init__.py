"""Exact counts and sums, which merge as sketches do."""

from . import exact_sum_column as exact_sum_column  # Importing a column registers it.
from .exact_count import ExactCount as ExactCount
from .exact_sum import ExactSum as ExactSum
