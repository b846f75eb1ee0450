"""Apache and nginx access logs, in the common and the combined format, under any prefix."""

import re
from dataclasses import dataclass
from typing import ClassVar

import pyarrow as pa
import pyarrow.compute as pc

from beamsketch.sketches.core.arrays import Array
from beamsketch.sketches.hashing.values import Values

from ..formats.text import TextSample
from ..read_spec import ReadSpec
from ..source import Source
from .line_records import (
    QUOTED,
    LineRecords,
    blanks_to_null,
    extract_group,
    matches_of,
    most_lines_match,
    resolve_names,
)

FIELDS = ("ip", "time", "method", "path", "status", "bytes", "referrer", "agent")

# A request that is not `METHOD path`, as scanners send, leaves those two missing. A line that is
# cut short leaves the referrer or the agent missing.
_FROM_THE_TIME = (
    r" \[(?P<time>[^\[\]]+)\] "
    rf'"(?:(?P<method>[A-Z]+) (?P<path>{QUOTED}?)(?: HTTP/[\d.]+)?|{QUOTED})" '
    r"(?P<status>\d{3}|-) (?P<bytes>\d+|-)"
    rf'(?: "(?P<referrer>{QUOTED})"(?: "(?P<agent>{QUOTED})")?)?'
)
_IPV4 = r"\d{1,3}\.\d{1,3}\.\d{1,3}\.\d{1,3}"
_IPV6 = r"(?i:(?:[23f][0-9a-f]{3}|0|64)?:[0-9a-f]*:[0-9a-f:.]*(?:%\w+)?)"
_CLIENT = rf"(?:^|[ :|\t])\[?(?P<ip>{_IPV4}|{_IPV6})\]?(?::\d+)?(?: ?, *[^ ,]+)*"
_ADDRESS = rf"\[?(?:{_IPV4}|{_IPV6})\]?(?::\d+)?"
# Replacements that bring a forwarded-for list to the form that `_CLIENTS` know.
_FORWARDED_FOR = (
    # The address after such a list is the last proxy's.
    (rf'(^|[ :|\t])("{_ADDRESS}[^"]*"|{_ADDRESS}(?:, ?{_ADDRESS})+) {_ADDRESS} ', r"\1\2 "),
    (rf'(^|[ :|\t])"((?:{_ADDRESS}|unknown)[^"]*)"( |$)', r"\1\2\3"),
    (r'(^|[ :|\t])"-?"( |$)', r"\1-\2"),
)
_USUAL_START = rf"^{_IPV4} [^ ]+ [^ ]+ \["
# Patterns that find the client in the text before the time. The first that matches wins. A virtual
# host, or a prefix from syslog, a container or grep, may stand before the client.
_CLIENTS = (
    rf"{_CLIENT} [^ ]+ [^ ]+$",
    rf"{_CLIENT} - ",  # A user's name may have spaces.
    r"(?:^|[ :|\t])(?P<ip>[^ ,:]+:?)(?:, ?[^ ,]+)* - -$",  # A host's name, or `-`.
    rf"{_CLIENT}(?: |$)",
    r"(?:^|[ :|\t])(?P<ip>[^ ,:]+:?)(?:, ?[^ ,]+)* - [^ ]+$",
    r"^(?P<ip>[^ ,]+)(?:, ?[^ ,]+)* (?:- .*|[^ ]+ [^ ]+)$",
)
# From `grep -n`, after any file's name. It could be taken for the start of an IPv6 address.
_LINE_NUMBER = r"^(?:[^ :]*[^ :\d][^ :]*:)?\d+:"


@dataclass(frozen=True)
class AccessLog(LineRecords):
    MISMATCH_CAUSE: ClassVar[str] = (
        "it is not a line of an access log; --line-pattern reads any other"
    )

    has_line_numbers: bool = False

    @classmethod
    def recognises(cls, sample: TextSample) -> bool:
        return most_lines_match(sample, _FROM_THE_TIME)

    @classmethod
    def plan(cls, sample: TextSample, spec: ReadSpec) -> Source:
        numbered = f"{_LINE_NUMBER}{_IPV4} ".encode()
        has_line_numbers = any(re.match(numbered, line) for line in sample.lines(200))
        names = resolve_names(FIELDS, sample, spec)
        return cls(sample.file, sample.text, names, has_line_numbers, every_field=FIELDS)

    def parse(self, lines: pa.Array, names: list[str]) -> tuple[dict[str, Values], Array]:
        # Groups that are not needed do not capture, which makes the match several times faster.
        others = [name for name in names if name != "ip"]
        unused = "|".join(name for name in FIELDS if name not in others)
        pattern = re.sub(rf"\?P<({unused})>", "?:", _FROM_THE_TIME)
        is_record, columns = matches_of(lines, pattern), {}
        if others:
            parts = pc.extract_regex(lines, pattern)
            columns = {name: pc.struct_field(parts, name) for name in others}
        if "ip" in names:
            columns["ip"] = self._clients(lines)
            is_record &= columns["ip"].is_valid().to_numpy(zero_copy_only=False)
        return {name: blanks_to_null(column, "-") for name, column in columns.items()}, is_record

    def _clients(self, lines: pa.Array) -> pa.Array:
        clients = pc.list_element(pc.split_pattern(lines, " ", max_splits=1), 0)
        is_left = pa.array(~matches_of(lines, _USUAL_START))
        if not is_left.true_count:
            return clients
        heads = extract_group(lines.filter(is_left), r'^(?P<head>.*?) \[[^\[\]]+\] "')
        if self.has_line_numbers:
            heads = pc.replace_substring_regex(heads, _LINE_NUMBER, "", max_replacements=1)
        if matches_of(heads, '[",]').any():
            for pattern, replacement in _FORWARDED_FOR:
                heads = pc.replace_substring_regex(heads, pattern, replacement)
        found = pa.nulls(len(heads), pa.string())
        for pattern in _CLIENTS:
            is_open = found.is_null()
            found = pc.replace_with_mask(
                found, is_open, extract_group(heads.filter(is_open), pattern)
            )
        return pc.replace_with_mask(clients, is_left, found)
