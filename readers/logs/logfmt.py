"""logfmt: lines of `key=value` and `key="a value"`."""

import json
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import ClassVar

import pyarrow as pa
import pyarrow.compute as pc

from beamsketch.rows.fields import WHOLE, find_field
from beamsketch.rows.formatting import reformat_where
from beamsketch.sketches.core.arrays import Array
from beamsketch.sketches.hashing.values import Values

from ..field_lookup import no_such_field
from ..formats.text import TextSample, decode_line
from ..read_spec import ReadSpec
from ..source import Source
from .line_records import (
    QUOTED,
    LineRecords,
    blanks_to_null,
    extract_group,
    matches_of,
    most_lines_match,
)

_KEY = r"[\w.@/-]+"
_WORDS = rf'(?:(?:[^\s"]|"{QUOTED}")*\s)*?'  # A key inside quotes is no key.
_PAIR = rf"^{_WORDS}{_KEY}="


@dataclass(frozen=True)
class Logfmt(LineRecords):
    MISMATCH_CAUSE: ClassVar[str] = "it has no key=value"

    @classmethod
    def recognises(cls, sample: TextSample) -> bool:
        """Detects logfmt.

        A file that starts with a table's header is not, whatever its cells hold.
        """
        first = sample.lines(1)[0]
        is_header = re.search(rb"[,;|\t]", first) and not re.search(rb"(^|\s)[\w.]+=", first)
        return not is_header and most_lines_match(sample, _PAIR)

    @classmethod
    def plan(cls, sample: TextSample, spec: ReadSpec) -> Source:
        text = decode_line(b"\n".join(sample.lines(2000)))
        found = re.findall(rf'"{QUOTED}"|(?<!\S)({_KEY})=', text)
        keys = tuple(dict.fromkeys(filter(None, found)))
        if WHOLE in spec.fields and not spec.searches_lines:
            raise no_such_field(WHOLE, keys, sample.file.name, spec)
        names = (
            keys[indices[0]] if (indices := find_field(field, keys)) else field
            for field in spec.fields
        )
        return cls(sample.file, sample.text, tuple(names) or keys, every_field=keys)

    @property
    def known_fields(self) -> list[str]:
        return list(map(str, self.every_field))

    def parse(self, lines: pa.Array, names: list[str]) -> tuple[dict[str, Values], Array]:
        columns = {}
        for name in names:
            value = rf'^{_WORDS}\Q{name}\E=(?P<value>"{QUOTED}"|\S*)'
            columns[name] = blanks_to_null(_unquoted(extract_group(lines, value)))
        return columns, matches_of(lines, _PAIR)


def _unquoted(values: pa.Array) -> pa.Array:
    return reformat_where(values, pc.starts_with(values, '"'), _text_of)


def _text_of(quoted: str) -> str:
    with suppress(ValueError):
        return str(json.loads(quoted, strict=False))
    return quoted.removeprefix('"').removesuffix('"').replace('\\"', '"')
