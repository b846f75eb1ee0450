"""Selects saved sketches, and merges them into fewer keys or longer windows."""
