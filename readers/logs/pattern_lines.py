"""`--line-pattern`: each line is a row, whose fields are the named groups of a pattern."""

import re
from contextlib import suppress
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beamsketch.rows.errors import UsageError
from beamsketch.rows.patterns import Pattern
from beamsketch.sketches.base.column_wire import binary_parts
from beamsketch.sketches.core.arrays import Array
from beamsketch.sketches.hashing.values import Values, to_mask

from ..formats.text import TextSample
from ..read_spec import ReadSpec
from ..source import Source
from .line_records import LineRecords, blanks_to_null, resolve_names

_FLAG = "--line-pattern"
# An escape, a character class, or the opening of a group. Only the last is to be changed.
_GROUP = re.compile(r"\\.|\[\^?\]?(?:\\.|[^\]])*\]|(\((?:\?P?<(\w+)>|(?!\?)))", re.DOTALL)
# RE2 takes as plain text a repeat such as {,3}, and the limits of a fuzzy match such as {e<2}.
_DIFFERS_IN_RE2 = re.compile(r"\{,\d*\}|(?<!\\[pP])\{[^}]*[deis][^}]*\}")


def check_line_pattern(pattern: str) -> None:
    if not Pattern(_FLAG, to_python_syntax(pattern)).group_names:
        raise UsageError(rf"{_FLAG} needs a named group for each field, such as (?P<user>\S+)")


def to_python_syntax(pattern: str) -> str:
    """Rewrites named groups from `(?<name>`, as other languages have them, to `(?P<name>`."""
    return _GROUP.sub(lambda found: f"(?P<{found[2]}>" if found[2] else found[0], pattern)


@dataclass(frozen=True)
class PatternLines(LineRecords):
    MISMATCH_CAUSE: ClassVar[str] = f"it does not match {_FLAG}"

    pattern: str = ""

    @classmethod
    def plan(cls, sample: TextSample, spec: ReadSpec) -> Source:
        pattern = to_python_syntax(spec.line_pattern or "")
        groups = Pattern(_FLAG, pattern).group_names
        names = resolve_names(groups, sample, spec)
        return cls(sample.file, sample.text, names, pattern, every_field=groups)

    def parse(self, lines: pa.Array, names: list[str]) -> tuple[dict[str, Values], Array]:
        """Parses with RE2, which is fast, those lines that it reads just as `Pattern` does."""
        columns = dict.fromkeys(names, pa.nulls(len(lines), pa.string()))
        is_record, is_left = np.zeros(len(lines), np.bool_), np.ones(len(lines), np.bool_)
        if not _DIFFERS_IN_RE2.search(self.pattern):
            with suppress(pa.ArrowInvalid):  # RE2 lacks look-arounds, among other things.
                parts = pc.extract_regex(lines, _capturing_only(names, self.pattern))
                columns = {name: pc.struct_field(parts, name) for name in names}
                is_record, is_left = to_mask(parts.is_valid()), _has_unusual_characters(lines)
        if is_left.any():
            regex, mask = Pattern(_FLAG, self.pattern), pa.array(is_left)
            with regex.reporting_timeout():
                found = [regex.groups_in(line or "") for line in lines.filter(mask).to_pylist()]
            is_record[is_left] = [groups is not None for groups in found]
            for name in names:
                values = pa.array(
                    [groups[name] if groups else None for groups in found], pa.string()
                )
                columns[name] = pc.replace_with_mask(columns[name], mask, values)
        return {name: blanks_to_null(column) for name, column in columns.items()}, is_record


def _has_unusual_characters(lines: pa.Array) -> Array:
    r"""Marks the lines beyond RE2's \w and \s, which know only ASCII and no vertical tab."""
    is_unusual = ~to_mask(pc.string_is_ascii(lines))
    if (binary_parts(lines.cast(pa.large_string()))[0] == ord("\v")).any():
        is_unusual |= to_mask(pc.match_substring(lines, "\v"))
    return is_unusual


def _capturing_only(names: list[str], pattern: str) -> str:
    """Makes all groups but the named ones non-capturing.

    Arrow takes no group without a name, and is faster with fewer groups.
    """
    return _GROUP.sub(
        lambda found: "(?:" if found[1] and found[2] not in names else found[0], pattern
    )
