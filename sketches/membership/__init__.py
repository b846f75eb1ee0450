"""Sketches that answer whether an item was seen."""

from . import bloom_column  # Importing a column registers it.

__all__ = ["bloom_column"]
