"""Apache and nginx access logs, in the common and the combined format."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..jobs.job import WHOLE, Job
from .base import Ledger, Rows, Source, Split
from .fields import resolve
from .lines import Lines
from .text import TextSample

FIELDS = ("ip", "time", "method", "path", "status", "bytes", "referrer", "agent")

_QUOTED = r'(?:[^"\\]|\\.)*'
# A request that is not `METHOD path`, as scanners send, leaves those two missing. So does an end
# that is cut short leave the referrer or the agent. The virtual host may come first.
_LINE = (
    r"^(?:[^ ]+:\d+ )?(?P<ip>[^ ,]+)(?:, ?[^ ,]+)* [^ ]+ [^\[]* "
    r"\[(?P<time>[^\]]+)\] "
    rf'"(?:(?P<method>[A-Z]+) (?P<path>{_QUOTED}?)(?: HTTP/[\d.]+)?|{_QUOTED})" '
    r"(?P<status>\d{3}|-) (?P<bytes>\d+|-)"
    rf'(?: "(?P<referrer>{_QUOTED})"(?: "(?P<agent>{_QUOTED})")?)?'
)


def looks_like_log(sample: TextSample) -> bool:
    lines = sample.lines(20)
    return 2 * sum(bool(re.match(_LINE.encode(), line[:8192])) for line in lines) >= len(lines) > 0


@dataclass(frozen=True)
class AccessLog(Lines):
    names: tuple[str, ...] = ()  # For each of the job's fields.

    @classmethod
    def plan(cls, sample: TextSample, job: Job) -> Source:
        by_pattern = all(measure.field or measure.pattern for measure in job.sketches)
        names = [
            WHOLE
            if field == WHOLE and by_pattern
            else FIELDS[resolve(field, FIELDS, sample.file.name, job)]
            for field in job.fields
        ]
        return cls(sample.file, sample.text, tuple(names))

    def read(self, split: Split, fields: list[str], ledger: Ledger) -> Iterator[Rows]:
        # Groups that are not needed do not capture, which makes the match several times faster.
        unused = "|".join(name for name in FIELDS if name not in self.names and name != "ip")
        pattern = re.sub(rf"\?P<({unused})>", "?:", _LINE)
        for rows in super().read(split, fields, ledger):
            lines = rows.columns.pop(WHOLE)
            parts = pc.extract_regex(lines, pattern)
            for row in np.flatnonzero(parts.is_null().to_numpy(zero_copy_only=False)).tolist():
                if (lines[row].as_py() or "").strip():
                    rows.bad[row] = "it is not a line of an access log"
            for field, name in zip(fields, self.names, strict=True):
                rows.columns[field] = lines if name == WHOLE else _present(parts, name)
            yield rows


def _present(parts: pa.StructArray, name: str) -> pa.Array:
    values = pc.struct_field(parts, name)
    absent = pc.match_substring_regex(values, "^-?$")
    return pc.if_else(absent, pa.nulls(len(values), pa.string()), values)
