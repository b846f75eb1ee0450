"""Runs a condition on columns."""

import datetime as dt
import operator
import re
from collections.abc import Callable, Mapping
from decimal import Decimal
from functools import lru_cache, partial, reduce
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beamsketch.sketches.core.arrays import INT64_MAX, Array
from beamsketch.sketches.hashing.columns import fixed_values
from beamsketch.sketches.hashing.values import (
    Values,
    concat,
    is_arrow,
    is_text,
    missing,
    objects,
    take,
    to_mask,
)

from ..batch import ReadLog
from ..column_ops import is_text_dictionary, normalize_column
from ..converting import Reject
from ..errors import UsageError
from ..fields import Field
from ..nulls import without_nulls
from ..numbers import NumberParser
from ..times.flag_values import parse_time_literal
from ..times.parser import TimeParser, always_equivalent
from . import conditions as sql
from .cells import TRUTH_WORDS, CellParser, Kind, partition_by_kind, reject_all
from .comparing import Instants, Numbers, compare
from .like import is_like
from .truth import Truth

_KINDS_OF_LITERALS = {Decimal: Kind.NUMBER, bool: Kind.TRUTH, sql.Time: Kind.TIME}
_PATTERNS_BY_KIND = {Kind.NUMBER: r"^[-+]?[\d.,]+([eE][-+]?\d+)?$", Kind.TIME: r"^\d+[-/]\w+[-/]\d"}
_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ].*)?", re.ASCII)
_NUMBER = re.compile(r"\s*[-+]?(\d{1,99}\.?\d*|\.\d+)(e[-+]?\d\d?)?\s*", re.ASCII | re.IGNORECASE)


class Filter:
    """Evaluates conditions on columns.

    `reader_for` gives the parser of a field's cells. `nulls` are the values that mean missing.
    """

    def __init__(
        self, reader_for: Callable[[str], CellParser], zone: dt.tzinfo, nulls: tuple[str, ...] = ()
    ) -> None:
        self._reader_for, self._zone, self._nulls = reader_for, zone, nulls

    @classmethod
    def for_single_values(cls, zone: dt.tzinfo, nulls: tuple[str, ...] = ()) -> "Filter":
        """Returns a filter for values that come from no file, such as keys and folder names."""
        log = ReadLog()
        times = TimeParser(None, zone, None, log, always_equivalent)
        reader = CellParser(NumberParser(None, None, log), times)
        return cls(lambda _: reader, zone, nulls)

    def run(self, condition: sql.Condition, columns: Mapping[Field, Values], size: int) -> Truth:
        """Evaluates a condition on each of `size` rows."""
        match condition:
            case sql.Not(part):
                return ~self.run(part, columns, size)
            case sql.Junction(word, parts):
                truths = (self.run(part, columns, size) for part in parts)
                return reduce(operator.and_ if word == "AND" else operator.or_, truths)
            case sql.Compare(sql.Column(left), comparator, (sql.Column(right),)):
                cells = (self._normalize(columns[name]) for name in (left, right))
                return _test_by_kind(partial(self._compare_fields, left, comparator, right), *cells)
            case sql.Compare(value, comparator, literals):
                test: Callable[..., Truth] = partial(self._compare, comparator, literals)
            case sql.IsNull(value):
                test = _is_null
            case sql.Like(value):
                test = partial(self._match, partial(is_like, like=condition))
            case sql.Search(value, pattern):
                test = partial(self._match, partial(pc.match_substring_regex, pattern=pattern))
        if not isinstance(value, sql.Column):
            truth = _test_by_kind(partial(test, "a value"), self._constant(value))
            return truth.take(np.zeros(size, np.int64))
        column, test = columns[value.name], partial(test, value.name)
        if not (is_arrow(column) and is_text_dictionary(column)):
            return _test_by_kind(test, self._normalize(column))
        # Each value of a dictionary is tested once. A missing one is added at its end.
        values = concat([column.dictionary, pa.nulls(1)])
        indices = fixed_values(column.indices.cast(pa.int32()).fill_null(len(values) - 1), np.int32)
        return _test_by_kind(test, self._normalize(values)).take(indices)

    def _normalize(self, column: Values) -> Values:
        return without_nulls(normalize_column(column), self._nulls)

    def _constant(self, literal: sql.Literal) -> Values:
        if isinstance(literal, sql.Time):
            micros, nanos = _parse_time(literal.text, self._zone)
            if nanos and abs(ticks := int(micros * 1000 + nanos)) <= INT64_MAX:
                return pa.array([ticks], pa.timestamp("ns", "UTC"))
            return pa.array([micros], pa.timestamp("us", "UTC"))
        return objects([literal])

    def _match(
        self, matches: Callable[..., pa.Array], field: str, kind: Kind, cells: Values
    ) -> Truth:
        causes = _Causes()
        texts = self._reader_for(field).read(cells, kind, Kind.TEXT, causes.of(field))
        return causes.truth(texts.is_absent, lambda: to_mask(matches(texts.values)))

    def _compare(
        self, comparator: str, literals: tuple[Any, ...], field: str, kind: Kind, cells: Values
    ) -> Truth:
        """Compares cells with literals of one type. Quoted text is parsed as the cells' kind."""
        if literals[0] is None:
            return Truth.unknown(len(cells))
        by_kind: dict[Kind | None, list[Any]] = {}
        for literal in literals:
            wanted, value = _coerce_literal(literal, kind, comparator, self._zone)
            by_kind.setdefault(wanted, []).append(value)
        truths = (
            self._compare_as(wanted, comparator, values, field, kind, cells)
            for wanted, values in by_kind.items()
        )
        truth = reduce(operator.or_, truths)
        dates = [one for one in literals if isinstance(one, str) and _is_date(one, self._zone)]
        if dates and kind is Kind.TEXT and comparator == "=":
            # A date literal also equals text that is the same time in another format. Text that is
            # no time is simply unequal, and is not a bad row.
            times = [_parse_time(text, self._zone) for text in dates]
            is_same = self._compare_as(Kind.TIME, "=", times, field, kind, cells).is_true
            return truth | Truth(is_same, ~is_same)
        return truth

    def _compare_as(
        self,
        wanted: Kind | None,
        comparator: str,
        values: list[Any],
        field: str,
        kind: Kind,
        cells: Values,
    ) -> Truth:
        causes = _Causes()
        if wanted is None:
            cause = f"cannot be compared with {sql.as_sql(values[0])}"
            read = reject_all(cells, cause, causes.of(field))
        else:
            read = self._reader_for(field).read(cells, kind, wanted, causes.of(field))

        def holds() -> Array:
            if wanted is Kind.TEXT and len(values) > 1:
                return to_mask(pc.is_in(read.values, pa.array(values, read.values.type)))
            return reduce(operator.or_, (compare(read.values, comparator, one) for one in values))

        return causes.truth(read.is_absent, holds)

    def _compare_fields(
        self,
        left: str,
        comparator: str,
        right: str,
        left_kind: Kind,
        left_cells: Values,
        right_kind: Kind,
        right_cells: Values,
    ) -> Truth:
        def compare_as(wanted: Kind, lefts: Values, rights: Values) -> Truth:
            causes = _Causes()
            a = self._reader_for(left).read(lefts, left_kind, wanted, causes.of(left))
            b = self._reader_for(right).read(rights, right_kind, wanted, causes.of(right))
            is_absent = a.is_absent | b.is_absent
            return causes.truth(is_absent, lambda: compare(a.values, comparator, b.values))

        for wanted in (Kind.TIME, Kind.NUMBER, Kind.TRUTH):
            if wanted in (left_kind, right_kind):
                return compare_as(wanted, left_cells, right_cells)
        truth = compare_as(Kind.TEXT, left_cells, right_cells)
        if not (is_text(left_cells) and is_text(right_cells)):
            return truth
        # A CSV file's cells are all text, yet 9 must come before 10. So compare pairs that look
        # like numbers or times again as such.
        for wanted, pattern in _PATTERNS_BY_KIND.items():
            are_matches = (
                pc.match_substring_regex(cells, pattern) for cells in (left_cells, right_cells)
            )
            rows = np.flatnonzero(to_mask(pc.and_(*are_matches)))
            as_kind = compare_as(wanted, take(left_cells, rows), take(right_cells, rows))
            known = np.flatnonzero(as_kind.is_true | as_kind.is_false)
            truth.put(rows[known], as_kind.take(known))
        return truth


class _Causes:
    """Collects why cells could not be read."""

    def __init__(self) -> None:
        self._by_row: dict[int, tuple[str, str]] = {}

    def of(self, field: str) -> Reject:
        def reject(row: int, cause: str) -> None:
            self._by_row.setdefault(row, (field, cause))

        return reject

    def truth(self, is_absent: Array, test: Callable[[], Array]) -> Truth:
        holds = np.zeros(len(is_absent), np.bool_) if is_absent.all() else test()
        return Truth(holds & ~is_absent, ~(holds | is_absent), self._by_row)


def _test_by_kind(test: Callable[..., Truth], *columns: Values) -> Truth:
    """Calls `test` with each column's kind and cells, once for each combination of kinds."""
    whole = Truth.unknown(len(columns[0]))
    for rows, parts in partition_by_kind(*columns):
        truth = test(*(argument for part in parts for argument in part))
        if rows is None:
            return truth
        whole.put(rows, truth)
    return whole


def _is_null(field: str, kind: Kind, cells: Values) -> Truth:
    is_missing = missing(cells)
    return Truth(is_missing, ~is_missing)


def _coerce_literal(
    literal: Any, cells: Kind, comparator: str, zone: dt.tzinfo
) -> tuple[Kind | None, Any]:
    """Returns the kind in which to compare a literal with cells, and the literal in that kind."""
    if isinstance(literal, sql.Time):
        return Kind.TIME, _parse_time(literal.text, zone)
    if not isinstance(literal, str):
        kind = _KINDS_OF_LITERALS[type(literal)]
        return kind, Numbers.of_literal(literal) if kind is Kind.NUMBER else literal
    if cells is Kind.TIME:
        time = _time_or_none(literal, zone)
        return (None, literal) if time is None else (Kind.TIME, time)
    if _is_date(literal, zone) and (cells is Kind.NUMBER or comparator != "="):
        return Kind.TIME, _parse_time(literal, zone)
    if cells is Kind.NUMBER and _NUMBER.fullmatch(literal):
        return Kind.NUMBER, Numbers.of_literal(Decimal(literal))
    if cells is Kind.TRUTH and literal.lower() in TRUTH_WORDS:
        return Kind.TRUTH, TRUTH_WORDS[literal.lower()]
    if cells is Kind.TEXT or comparator == "=":
        return Kind.TEXT, literal
    return None, literal


_time_or_none = lru_cache(maxsize=4096)(parse_time_literal)


def _is_date(text: str, zone: dt.tzinfo) -> bool:
    return _DATE.fullmatch(text) is not None and _time_or_none(text, zone) is not None


def _parse_time(text: str, zone: dt.tzinfo) -> Instants:
    time = _time_or_none(text, zone)
    if time is None:
        raise UsageError(f"in the filter, {sql.as_sql(text)} is not a time such as '2024-05-17'")
    return time
