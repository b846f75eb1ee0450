"""The job behind `inspect` on data, which summarizes each field in one pass."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from beamsketch.measures.answers import Answer, as_columns, rounded_bounds
from beamsketch.measures.measure import Measure
from beamsketch.measures.tables import GroupSketches
from beamsketch.readers.read_spec import ReadSpec
from beamsketch.rows.every_field import COMMONEST, DISTINCT, TYPES, EveryFieldParser
from beamsketch.rows.formatting import to_json_value, to_json_values
from beamsketch.rows.groups import Grouping, GroupRows
from beamsketch.rows.parse_spec import ParserFactory, ParseSpec

from .job import Job

_COMMONEST_SHOWN = 3
_LEAST_COMMON_SHARE = 0.005
_SKETCHES = (
    Measure(name=DISTINCT, compute="distinct", by="field"),
    Measure(name=COMMONEST, compute="top", by="field", error=0.001),
    Measure(name=TYPES, compute="top", by="field"),
)


@dataclass(frozen=True, kw_only=True)
class FieldSummaryJob(Job):
    inputs: tuple[str, ...]
    sketches: tuple[Measure, ...] = _SKETCHES
    confidence: float = 0.95

    @cached_property
    def parse_spec(self) -> ParseSpec:
        return ParseSpec(sketches=())

    @cached_property
    def read_spec(self) -> ReadSpec:
        return replace(super().read_spec, searches_lines=False)

    @property
    def make_parser(self) -> ParserFactory:
        nulls = tuple(self.null)
        return lambda _, log: EveryFieldParser(nulls, log)

    def describe(self, parts: Iterable[GroupRows], rows: int, order: list[str]) -> GroupRows:
        """Returns a row for each field, from the job's sketches. Fields in `order` come first."""
        by_field: dict[str, dict[str, Any]] = {}
        for part in parts:
            sketches = GroupSketches.load(part).sketches.sketches()
            for field, sketch in zip(to_json_values(part.keys[0]), sketches, strict=True):
                by_field.setdefault(field, {})[part.grouping.name] = sketch
        fields = [
            field for field in dict.fromkeys([*order, *sorted(by_field)]) if field in by_field
        ]
        answers = [self._describe(field, by_field[field], rows) for field in fields]
        return GroupRows(Grouping(), len(answers), values=as_columns(answers))

    def _describe(self, field: str, sketches: dict[str, Any], rows: int) -> Answer:
        types = {name: count.value for name, count in sketches[TYPES].top(100) if name}
        empty = {question.name: question.empty_sketch() for question in self.data_measures}
        distinct = sketches.get(DISTINCT, empty[DISTINCT])
        commonest = sketches.get(COMMONEST, empty[COMMONEST])
        listed = commonest.certainly_above(_LEAST_COMMON_SHARE)[:_COMMONEST_SHOWN]
        return {
            "field": field,
            "type": _type_name(set(types)),
            "missing": float(f"{1 - sum(types.values()) / max(rows, 1):.4g}"),
            **rounded_bounds(distinct.estimate(self.confidence)),
            "commonest": tuple(to_json_value(item) for item, _ in listed),
        }


def _type_name(types: set[str]) -> str:
    """Returns one name for a field's types. Batches are typed apart, so the widest wins."""
    if "number" in types:
        types.discard("integer")
    if "text" in types:
        types -= {"integer", "number", "boolean", "time"}
    return " or ".join(sorted(types)) or "none"
