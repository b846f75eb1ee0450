"""Sketches of weighted items: frequencies, heavy hitters and moments."""
