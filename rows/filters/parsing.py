"""From the text of a `--where` to its condition."""

from functools import lru_cache

from .conditions import Condition


@lru_cache(maxsize=64)
def parse_condition(text: str | None, flag: str = "--where") -> Condition | None:
    """Raises a `UsageError` that says where the text goes wrong."""
    if text is None:
        return None
    from .grammar import parse  # A job with no filter does not pay for the parser.

    return parse(text, flag)
