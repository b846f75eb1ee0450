"""Sketches that answer whether an item was seen."""
