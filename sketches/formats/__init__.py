"""Sketches as bytes: our own format, and those of other systems."""
