"""Batches of typed rows: fields, parsing of numbers and times, windows, filters and bad rows."""
