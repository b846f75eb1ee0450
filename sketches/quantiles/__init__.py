"""Quantiles and ranks of numbers."""

from . import histogram_column  # Importing a column registers it.

__all__ = ["histogram_column"]
