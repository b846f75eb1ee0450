"""From the text of a `--where` to its condition."""

from functools import lru_cache

from .conditions import Condition


@lru_cache(maxsize=64)
def parse_condition(text: str | None, flag: str = "--where") -> Condition | None:
    """Parses a condition. Raises a `UsageError` that says where the text goes wrong."""
    if text is None:
        return None
    from .grammar import parse  # Imported late, so that a job with no filter does not load lark.

    return parse(text, flag)
