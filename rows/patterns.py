"""Users' regular expressions, run so that none can go on for ever."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache

import regex

from .errors import DataError, UsageError

_MOST_SECONDS = 2  # Of the processor's time, for one value.
_MOST_PLAIN_REPEATS = 2


class Pattern:
    r"""A user's pattern, always run by the `regex` package.

    Python's own `re` cannot be stopped, and its \w leaves out the vowel signs of many scripts.
    """

    def __init__(self, flag: str, pattern: str, ignores_case: bool = False) -> None:
        self._flag = flag
        try:
            self._compiled = regex.compile(pattern, regex.IGNORECASE if ignores_case else 0)
        except regex.error as error:
            raise UsageError(f"{flag} is not a regular expression: {error}") from None
        # Only a risky pattern gets a timeout: checking the clock is slow, and a simple pattern may
        # rightly take long on a huge value.
        self._timeout = _MOST_SECONDS if _may_backtrack_far(pattern) else None

    @property
    def group_names(self) -> tuple[str, ...]:
        numbers = self._compiled.groupindex
        return tuple(sorted(numbers, key=lambda name: numbers[name]))

    def find_all(self, text: str) -> list[str]:
        """Returns every match that is not empty."""
        if self._compiled.groups:
            found = [match[0] for match in self._compiled.finditer(text, timeout=self._timeout)]
        else:
            found = self._compiled.findall(text, timeout=self._timeout)
        return list(filter(None, found))

    def groups_in(self, text: str) -> dict[str, str | None] | None:
        """Returns the named groups of the first match, or None if there is no match."""
        match = self._compiled.search(text, timeout=self._timeout)
        return None if match is None else dict(match.groupdict())

    @contextmanager
    def reporting_timeout(self) -> Iterator[None]:
        """Turns a timeout inside the block into a `DataError` that explains it."""
        try:
            yield
        except TimeoutError:
            raise DataError(
                f"{self._flag} took over {_MOST_SECONDS} s on one value; a repeat inside a repeat, "
                "as in (a+)+, can take for ever, so write it without one"
            ) from None


@lru_cache
def _may_backtrack_far(pattern: str) -> bool:
    """Tells whether a pattern repeats a group, or has several repeats or alternatives."""
    # Replace each escape and each character class by one ordinary letter.
    bare = re.sub(r"\\.|\[\^?\]?(\\.|[^\]])*\]", "x", pattern).replace("(?", "(")
    return (
        bool(re.search(r"\)[*+{]", bare)) or len(re.findall(r"[*+?{|]", bare)) > _MOST_PLAIN_REPEATS
    )
