"""From the fields of some rows to (key, window, column of items)."""
