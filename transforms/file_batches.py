"""Reads a part of a file as Arrow batches, and finds the types that some files will give."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import pyarrow as pa

from beamsketch.readers.files.content import File
from beamsketch.readers.files.inputs import Inputs
from beamsketch.readers.read_spec import ReadSpec
from beamsketch.readers.source import WHOLE_FILE, Source, Split
from beamsketch.readers.splits import Planner
from beamsketch.rows.batch import ReadLog
from beamsketch.rows.errors import DataError, JobError, holding_notices
from beamsketch.rows.parallel import parallel_map
from beamsketch.rows.parse_spec import ParseSpec
from beamsketch.rows.row_parser import RowParser
from beamsketch.sketches.hashing.packing import to_arrow
from beamsketch.sketches.hashing.values import Values

GUESSED = b"guessed"  # In a field's metadata, if its type is only that of the first rows.
_MOST_SUFFIXES = 4


@dataclass(frozen=True)
class BatchReader:
    spec: ReadSpec
    parse_spec: ParseSpec
    numbers: tuple[str, ...]
    times: tuple[str, ...]

    def read(self, source: Source, split: Split, log: ReadLog) -> Iterator[pa.RecordBatch]:
        parser = RowParser(self.parse_spec, source.origin(self.spec), log)
        for rows in filter(len, source.rows(split, self.spec, log)):
            columns = parser.good_rows(rows, self.numbers, self.times).columns
            yield pa.RecordBatch.from_pydict(
                {str(field): _as_arrow(column, str(field)) for field, column in columns.items()}
            )

    def sample_types(self, planner: Planner, inputs: Sequence[Inputs]) -> dict[str, pa.Field]:
        """Returns the types on which the first and the last file of each suffix agree.

        A file that cannot be read yet says nothing. The workers will report it.
        """
        fields = {name: pa.field(name, pa.float64()) for name in self.numbers}
        fields |= {name: pa.field(name, pa.timestamp("us", "UTC")) for name in self.times}
        try:
            with holding_notices():
                sources, _ = replace(planner, filters=None).sources(
                    _sample_of(planner.files(inputs)), 0
                )
                samples = parallel_map(self._first_fields, sources)
        except JobError:
            return fields
        found: dict[str, list[pa.Field]] = {}
        for field in (field for sample in samples for field in sample):
            found.setdefault(field.name, []).append(field)
        agreed = (own for own in found.values() if len({field.type for field in own}) == 1)
        return {
            own[0].name: max(own, key=lambda field: bool(field.metadata)) for own in agreed
        } | fields

    def _first_fields(self, source: Source) -> list[pa.Field]:
        batch = next(self.read(source, source.splits(WHOLE_FILE)[0], ReadLog()), None)
        metadata = None if source.known_fields is None else {GUESSED: b""}
        return [
            pa.field(field.name, widest_type(field.type), metadata=metadata)
            for field in (batch.schema if batch is not None else ())
            if not pa.types.is_null(field.type)
        ]


def _sample_of(files: list[File]) -> list[File]:
    by_suffix: dict[str, list[File]] = {}
    for file in files:
        by_suffix.setdefault(file.suffix, []).append(file)
    ends = (file for own in list(by_suffix.values())[:_MOST_SUFFIXES] for file in (own[0], own[-1]))
    return list(dict.fromkeys(ends))


def widest_type(kind: pa.DataType) -> pa.DataType:
    """Returns one type for all the sizes and layouts that the same values may have."""
    types = pa.types
    if types.is_dictionary(kind):
        return widest_type(kind.value_type)
    if types.is_list(kind) or types.is_large_list(kind):
        return pa.list_(widest_type(kind.value_type))
    if types.is_integer(kind) and kind != pa.uint64():
        return pa.int64()
    if types.is_floating(kind):
        return pa.float64()
    return {pa.large_string(): pa.string(), pa.large_binary(): pa.binary()}.get(kind, kind)


def _as_arrow(column: Values, field: str) -> pa.Array:
    """Converts a column. Values of mixed types make a union."""
    is_nested = not isinstance(column, pa.Array) and any(
        type(one) in (list, dict) for one in column
    )
    try:
        return pa.array(column.tolist()) if is_nested else to_arrow(column)
    except pa.ArrowException as error:
        raise DataError(f"the lists or objects in {field!r} fit no one column: {error}") from None
