"""Parses the fields of some rows into the items of one sketch."""

import datetime as dt
from collections.abc import Callable, Collection
from functools import cache

import pyarrow as pa

from beamsketch.sketches.core.arrays import Array
from beamsketch.sketches.hashing.values import Values, is_arrow

from . import items as item_steps
from .batch import AMBIGUOUS_VALUES, NOTICES, WITHDRAWN_NOTICES, ReadLog, RowOrigin, Rows
from .converting import AmbiguousCause, Reject
from .fields import Field
from .nulls import without_nulls
from .numbers import NumberParser
from .parse_spec import ItemSpec
from .quantile_items import QuantileItemParser, as_durations


def row_rejecter(log: ReadLog, rows: Rows, field: Field, parents: Array | None = None) -> Reject:
    """Returns a function that marks a row as bad because of its value in a field.

    With `parents`, the function takes the index of an item, and marks the row that it came from.
    """

    def reject(index: int, cause: str) -> None:
        row = index if parents is None else int(parents[index])
        sentence = f"{field} {cause}"
        rows.bad.setdefault(row, sentence)
        if isinstance(cause, AmbiguousCause) and AMBIGUOUS_VALUES not in log.report.facts:
            log.note(AMBIGUOUS_VALUES, sentence)

    return reject


class ItemParser:
    """Applies a sketch's options, such as `pattern` and `type`, to the batches of one split."""

    def __init__(
        self,
        null: tuple[str, ...],
        numbers: NumberParser,
        zone_of: Callable[[Field], dt.tzinfo],
        origin: RowOrigin,
        log: ReadLog,
    ) -> None:
        self._null, self._numbers, self._zone_of = null, numbers, zone_of
        self._origin, self._log = origin, log
        self._quantile_reader = cache(self._new_quantile_reader)
        self._matched_patterns: set[str] = set()

    def parse(
        self, rows: Rows, sketch: ItemSpec, durations: Collection[Field]
    ) -> tuple[Values, Array | None]:
        """Returns the items, and the row of each, or None if item i is from row i.

        `durations` are the fields that held durations before they were normalized to seconds.
        """
        if sketch.counts_rows:
            return item_steps.row_marks([rows.columns[f] for f in sketch.fields], len(rows)), None
        columns, parents = [], None
        for field in sketch.fields:
            column = rows.columns[field]
            if len(sketch.fields) == 1:
                column, parents = item_steps.explode_lists(column)
                if parents is not None:
                    column = without_nulls(column, self._null)
            column = item_steps.validate_items(
                column, row_rejecter(self._log, rows, field, parents)
            )
            if sketch.pattern is not None:
                column, parents = item_steps.find_matches(
                    column, sketch.pattern, parents, sketch.ignores_case
                )
                self._note_if_unmatched(sketch.pattern, column)
            if sketch.type is not None:
                reject = row_rejecter(self._log, rows, field, parents)
                column = item_steps.convert_type(column, sketch.type, self._numbers, reject)
            if sketch.are_amounts:
                amounts = self._numbers.amounts(
                    column, row_rejecter(self._log, rows, field, parents)
                )
                return amounts, parents
            if sketch.are_numbers:
                if field in durations and is_arrow(column, pa.types.is_decimal):
                    column = as_durations(column)
                else:
                    reject = row_rejecter(self._log, rows, field, parents)
                    column = self._quantile_reader(field).read(column, reject)
            columns.append(item_steps.fold_case(column) if sketch.ignores_case else column)
        if len(columns) == 1:
            return columns[0], parents
        return item_steps.combine_fields(columns, sketch.keeps_partial), parents

    def _note_if_unmatched(self, pattern: str, matches: Values) -> None:
        """Keeps a notice in the split's report for as long as a pattern has found nothing."""
        if pattern in self._matched_patterns:
            return
        message = f"--pattern '{pattern}' found nothing; a match of empty text is not counted"
        self._log.note(NOTICES, message)
        if any(match is not None for match in matches):
            self._matched_patterns.add(pattern)
            self._log.report.facts[NOTICES].remove(message)
            # This cancels the same notice from the job's other splits.
            self._log.note(WITHDRAWN_NOTICES, message)

    def _new_quantile_reader(self, field: Field) -> QuantileItemParser:
        return QuantileItemParser(self._numbers, self._zone_of(field), self._origin, self._log)
