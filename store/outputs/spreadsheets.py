"""Keeps users' text from being run as a formula, when a CSV file is opened in a spreadsheet."""

import re

# Text that a spreadsheet would run. Empty text is guarded too, so that it differs from a null.
NEEDS_GUARD = r"^'*([-=+@\t\r]|$)"
GUARD = "'"

_GUARDED = re.compile(GUARD + NEEDS_GUARD[1:].replace("$", r"\Z"))


def unguarded(cell: str) -> str:
    """Removes the guard that writing a CSV cell put before its text."""
    return cell.removeprefix(GUARD) if _GUARDED.match(cell) else cell
