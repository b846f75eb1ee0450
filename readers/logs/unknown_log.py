"""Notices a log of no known format that was taken for a table, and says how to read it."""

import re

from beamsketch.rows.errors import UsageError

from ..formats.delimiters import TABLE_SUFFIXES
from ..formats.text import TextSample, decode_line
from ..read_spec import ReadSpec

# Patterns for how a log's lines start, each with a simpler one to show to the user.
_STARTS = {
    r"\d{4}-\d\d-\d\dT\d\d:\d\d[\d:.,Z+-]* ": r"(?P<time>\S+)",
    r"\d{4}[-/]\d\d[-/]\d\d \d\d:\d\d[\d:.,Z+-]* ": r"(?P<time>\S+ \S+)",
    r"[A-Z][a-z]{2} +\d\d? \d\d:\d\d:\d\d ": r"(?P<time>\S+ +\S+ \S+)",
    r"\[[^\]]*\d\d:\d\d:\d\d[^\]]*\] ": r"\[(?P<time>[^\]]+)\]",
}


def check_is_not_an_unknown_log(sample: TextSample, spec: ReadSpec) -> None:
    """Raises a `UsageError` if the lines start with a time, and have unequal numbers of words.

    No delimiter can make a table of those, so the error gives a `--line-pattern` to start from.
    """
    if spec.format or spec.delimiter not in (None, " ") or sample.file.suffix in TABLE_SUFFIXES:
        return
    lines = list(map(decode_line, sample.lines(20)))
    start = next((start for start in _STARTS if lines and re.match(start, lines[0])), None)
    if start is None or len({len(line.split()) for line in lines}) == 1:
        return
    numbers = [int(str(field)) for field in spec.fields] if spec.is_by_number else []
    if numbers and min(numbers) >= 1 and max(numbers) <= len(lines[0].split()):
        words = (rf"(?P<f{n}>\S+)" if n in numbers else r"\S+" for n in range(1, max(numbers) + 1))
        pattern, field = " +".join(words), f"f{numbers[0]}"
    else:
        pattern, field = rf"{_STARTS[start]} +(?P<word>\S+) *(?P<message>.*)", "message"
    raise UsageError(
        f"{sample.file.name} looks like a log, and not like a table; name its fields in a pattern"
        f"{', without --delimiter' if spec.delimiter else ''}, such as "
        f"--line-pattern '^{pattern}' --field {field}"
    ) from None
