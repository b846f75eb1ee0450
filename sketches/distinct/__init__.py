"""Sketches that answer how many different items there were."""
