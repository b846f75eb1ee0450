"""Saved sketches: the SQLite store, reading any saved form, and rolling up."""
