"""Logs of values in a fixed order with spaces between, as Amazon's services write them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import pyarrow as pa
import pyarrow.compute as pc

from beamsketch.sketches.core.arrays import Array
from beamsketch.sketches.hashing.values import Values

from ..formats.text import TextSample
from ..read_spec import ReadSpec
from .line_records import LineRecords, blanks_to_null, extract_group, matches_of, resolve_names

# A quoted value may hold quotes that are not escaped, so it ends only at one before a space.
_VALUE = r'(?:"(?:[^"]|"+[^ "])*"+|\[[^\]]*\]|[^ "][^ ]*)'

Parts = Mapping[str, tuple[str, str]]
"""Further fields, each as the field that it is part of and a pattern with one named group."""


@dataclass(frozen=True)
class SpacedLog(LineRecords):
    """A log of values with spaces between.

    A line may have fewer or more, as services add fields.
    """

    order: tuple[str, ...] = ()
    parts: tuple[tuple[str, tuple[str, str]], ...] = ()
    start: str = ""  # A pattern for as much as every record has.

    @classmethod
    def of(
        cls, sample: TextSample, spec: ReadSpec, order: Sequence[str], parts: Parts, start: str
    ) -> Self:
        """Plans how to read a log whose fields come in `order`.

        Names are matched by `name_key`, since Amazon's documents write one field as `Remote IP`,
        `remote_ip` and `remoteip`.
        """
        known = (*order, *parts)
        by_key = {name_key(name): name for name in known}
        fields = tuple(by_key.get(name_key(str(field)), field) for field in spec.fields)
        names = resolve_names(known, sample, replace(spec, fields=fields))
        return cls(
            sample.file,
            sample.text,
            names,
            tuple(order),
            tuple(parts.items()),
            start,
            every_field=known,
        )

    def parse(self, lines: pa.Array, names: list[str]) -> tuple[dict[str, Values], Array]:
        columns = {}
        for name in names:
            whole, pattern = dict(self.parts).get(name, (name, ""))
            before = rf"(?:{_VALUE} ){{{self.order.index(whole)}}}"
            values = _strip_enclosure(extract_group(lines, rf"^{before}(?P<value>{_VALUE})(?: |$)"))
            columns[name] = blanks_to_null(
                extract_group(values, pattern) if pattern else values, "-"
            )
        return columns, matches_of(lines, self.start)


def _strip_enclosure(values: pa.Array) -> pa.Array:
    is_enclosed = pa.array(matches_of(values, r'^(".*"|\[.*\])$'))
    if not is_enclosed.true_count:
        return values
    return pc.if_else(is_enclosed, pc.utf8_slice_codeunits(values, 1, -1), values)


def name_key(name: str) -> str:
    """Normalizes a field's name to its letters and digits."""
    return re.sub(r"[\W_]", "", name.lower())


def more_values(count: int) -> str:
    """Returns a pattern for `count` more values."""
    return rf"(?: {_VALUE}){{{count}}}"
