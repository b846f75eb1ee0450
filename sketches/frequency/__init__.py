"""Sketches of weighted items: frequencies, heavy hitters and moments."""

# Importing a column's class is what makes tables of its sketch use it.
from . import grid_columns, misra_gries_column

__all__ = ["grid_columns", "misra_gries_column"]
