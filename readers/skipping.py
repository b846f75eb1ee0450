"""Plans how to read some files, and skips those in which no row can pass a filter."""

import datetime as dt
from collections.abc import Mapping
from decimal import Decimal

import pyarrow as pa
import pyarrow.compute as pc

from beamsketch.rows.column_ops import constant_column
from beamsketch.rows.fields import Field
from beamsketch.rows.filters import conditions as sql
from beamsketch.rows.filters.evaluator import Filter
from beamsketch.rows.parallel import parallel_map
from beamsketch.rows.parse_spec import ParseSpec

from .detect import plan_sources
from .files.content import File
from .files.paths import is_url
from .files.table_facts import ValueRange
from .folder_fields import folder_values
from .read_spec import ReadSpec
from .source import Source


def plan_all(files: list[File], spec: ReadSpec) -> list[Source]:
    # With only local files, threads would just wait for the GIL.
    if not any(is_url(file.path) for file in files):
        return [source for file in files for source in plan_sources(file, spec)]
    plans = parallel_map(lambda file: list(plan_sources(file, spec)), files)
    return [source for sources in plans for source in sources]


def plan_unless_ruled_out(
    files: list[File], spec: ReadSpec, filters: ParseSpec
) -> tuple[list[Source], int]:
    """Returns the sources, and how many files were skipped."""
    wanted, skipped = [], []
    deciding: set[Field] = set()
    for file in files:
        if not (fields := _fields_that_rule_out(file, spec, filters)):
            wanted.append(file)
        elif file.table is None:
            skipped.append(file)
            deciding |= fields
    sources = plan_all(wanted, spec)
    if not skipped:
        return sources, len(files) - len(wanted)
    # A file's own column wins over a folder of the same name. If files have such columns, the
    # folders prove nothing, and the skipped files must be read after all.
    outside_tables = [source for source in sources if source.file.table is None]
    for source in outside_tables or plan_all(skipped[:1], spec):
        if folder_values(source.file, tuple(deciding)).keys() - source.constants.keys():
            return sources + plan_all(skipped, spec), len(files) - len(wanted) - len(skipped)
    return sources, len(files) - len(wanted)


def _fields_that_rule_out(file: File, spec: ReadSpec, filters: ParseSpec) -> set[Field]:
    """Returns the fields that prove that no row of a file passes any sketch's filter, if any do."""
    conditions = [sketch.condition for sketch in filters.sketches if sketch.condition]
    if len(conditions) < len(filters.sketches):
        return set()
    values, ranges = folder_values(file, spec.fields), file.table.ranges if file.table else {}
    if not (values or ranges):
        return set()
    check = _FileCheck(Filter.for_single_values(filters.zone, filters.null), values, ranges)
    return check.fields_that_fail(sql.Junction("OR", tuple(conditions)))


class _FileCheck:
    """Tests a condition on what is known of a file before it is opened."""

    def __init__(
        self, row_filter: Filter, values: Mapping[Field, object], ranges: Mapping[str, ValueRange]
    ) -> None:
        self._filter, self._ranges = row_filter, ranges
        self._row = {field: constant_column(value, 1) for field, value in values.items()}

    def fields_that_fail(self, condition: sql.Condition) -> set[Field]:
        """Returns the fields that keep a condition from being true in any row, if some do."""
        if condition.fields and self._row.keys() >= set(condition.fields):
            truth = self._filter.run(condition, self._row, 1)
            return set() if truth.is_true[0] or truth.causes else set(condition.fields)
        match condition:
            case sql.Junction("AND", parts):
                return next(filter(None, map(self.fields_that_fail, parts)), set())
            case sql.Junction("OR", parts):
                failures = list(map(self.fields_that_fail, parts))
                return set[Field]().union(*failures) if all(failures) else set()
            case sql.Compare(sql.Column(name), operator, literals) if name in self._ranges:
                if all(self._is_outside(name, operator, literal) for literal in literals):
                    return {name}
        return set()

    def _is_outside(self, name: str, operator: str, literal: sql.Operand) -> bool:
        if operator == "=":
            return self._is_outside(name, "<=", literal) or self._is_outside(name, ">=", literal)
        least, most = self._ranges[name]
        if not _keeps_order(least.type, literal):
            return False
        is_below = operator.startswith("<")
        bound = pa.array([least if is_below else most], least.type)
        if pa.types.is_timestamp(bound.type) and bound.type.tz is None:
            # Local times are out of order round a change of the clocks.
            day = dt.timedelta(days=-1 if is_below else 1)
            bound = pc.add(bound, pa.scalar(day, pa.duration(bound.type.unit)))
        test = sql.Compare(sql.Column(name), operator, (literal,))
        return bool(self._filter.run(test, {name: bound}, 1).is_false[0])


def _keeps_order(kind: pa.DataType, literal: sql.Operand) -> bool:
    """Tells whether a filter compares a column with a literal in the column's own order."""
    if pa.types.is_integer(kind):
        return isinstance(literal, Decimal)
    if pa.types.is_temporal(kind):
        return isinstance(literal, str | sql.Time)
    return isinstance(literal, str) and not literal[:4].isdigit()  # It would be read as a date.
