"""Avro container files. A split is a range of bytes, and owns the blocks that start in it."""

import dataclasses
import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import IO, Any, ClassVar

import fastavro
import pyarrow as pa

from beamsketch.rows.batch import ReadLog, Rows
from beamsketch.rows.errors import DataError, UsageError
from beamsketch.rows.fields import MAX_DEPTH, WHOLE, Field, find_field, named_fields
from beamsketch.sketches.hashing.values import Values

from ..field_lookup import format_records, not_understood, resolve
from ..files.content import File
from ..read_spec import ReadSpec
from ..source import Misreading, Source, Split, byte_splits
from .avro_blocks import NANOSECOND_TYPES, SYNC_BYTES, is_for_polars, read_columns, read_records
from .columnar import rows_of_columns
from .records import rows_of

_READ_BYTES = 2**20
_MOST_HEADER_BYTES = 2**24
_BATCH_ROWS = 2**13
_LEAST_FOR_POLARS = 2**21  # Polars is ten times as fast as fastavro, but takes 0.2 s to load.
_NOT_UNDERSTOOD = ("duration", "big-decimal")  # fastavro gives their bytes.
_DAMAGE = (Exception,)  # On bad bytes, fastavro and its codecs raise errors of any kind.


@dataclass(frozen=True)
class Avro(Source):
    POSITION_UNIT: ClassVar[str] = "record"

    header: bytes  # It ends in the marker that also ends every block.
    paths: tuple[Field, ...]  # The path in a record of each field of the spec.
    is_for_polars: bool = dataclasses.field(default=False, compare=False)

    @classmethod
    def plan(cls, file: File, spec: ReadSpec) -> Source:
        with file.open() as stream, file.errors(*_DAMAGE):
            start = io.BytesIO(stream.read(_MOST_HEADER_BYTES))
            schema = fastavro.reader(start).writer_schema
            types = dict(_leaves(schema, "", {}))
        leaves = list(types)
        names = [leaf.removesuffix(".*") for leaf in leaves]
        maps = tuple(leaf[:-1] for leaf in leaves if leaf.endswith(".*"))

        def path_of(field: Field) -> Field:
            if isinstance(field, str) and field.startswith(maps):
                return field
            at = resolve(field, names, file.name, spec)
            if types[leaves[at]] in _NOT_UNDERSTOOD:
                raise UsageError(f"{field!r} in {file.name} {not_understood(types[leaves[at]])}")
            return names[at] or WHOLE  # A file of bare values.

        every_field = () if spec.fields else tuple(name or WHOLE for name in names)
        if spec.needs_no_values and every_field:
            every_field = (min(every_field, key=lambda name: "." in str(name)),)
        paths = tuple(map(path_of, spec.fields)) or every_field
        uses_polars = spec.input_bytes >= _LEAST_FOR_POLARS and is_for_polars(schema, paths)
        header = start.getvalue()[: start.tell()]
        return cls(file, header, paths, uses_polars, every_field=every_field)

    def misreading(self, field: Field) -> Misreading | None:
        types = dict(_leaves(fastavro.reader(io.BytesIO(self.header)).writer_schema, "", {}))
        found = find_field(field, list(types))
        kind = list(types.values())[found[0]] if found else ""
        if kind not in NANOSECOND_TYPES:
            return None
        return Misreading(
            f"Avro's {kind} as numbers", kind.startswith("local"), has_other_type=True
        )

    def splits(self, size: int) -> list[Split]:
        if self.file.is_raw:
            return byte_splits(len(self.header), self.file.size, size)
        return [Split(len(self.header), None)]

    def read(self, split: Split, fields: Sequence[Field], log: ReadLog) -> Iterator[Rows]:
        paths, report = dict(zip(fields, self.paths, strict=True)), log.report
        wanted = {path.split(".")[0] for path in named_fields(self.paths)}
        with self.file.open(log.on_read) as stream:
            for blocks in self._blocks(stream, split):
                table = self._decoded_by_polars(blocks, wanted) if self.is_for_polars else None
                if table is not None:
                    for batch in table.to_batches():
                        columns = {field: batch[path] for field, path in paths.items()}
                        yield rows_of_columns(columns, report.positions)
                        report.positions += len(batch)
                    continue
                records = self._records(blocks, wanted)
                while some := list(islice(records, _BATCH_ROWS)):
                    yield rows_of(
                        some, paths, range(report.positions, report.positions + len(some))
                    )
                    report.positions += len(some)

    def whole_rows(self) -> Iterator[Values]:
        """Leaves nanoseconds as numbers, since that is how stores have digested them."""
        with self.file.open() as stream, self.file.errors(*_DAMAGE):
            for blocks in self._blocks(stream, Split(len(self.header), None)):
                yield from format_records(read_records(self.header + blocks, parses_nanos=False))

    def _decoded_by_polars(self, blocks: bytes, wanted: set[str]) -> pa.Table | None:
        with self.file.errors(*_DAMAGE):
            return read_columns(self.header + blocks, sorted(wanted))

    def _records(self, blocks: bytes, wanted: set[str]) -> Iterator[Any]:
        """Yields records with only the wanted fields, or with all if none is named."""
        with self.file.errors(*_DAMAGE):
            for record in read_records(self.header + blocks, parses_nanos=True):
                yield {name: record[name] for name in wanted} if wanted else record

    def _blocks(self, stream: IO[bytes], split: Split) -> Iterator[bytes]:
        """Yields runs of whole blocks. A block starts just after a marker."""
        marker, at = self.header[-SYNC_BYTES:], split.start - SYNC_BYTES
        if split.end is None:
            stream.read(at)
        else:
            stream.seek(at)
        data, started = b"", False
        while more := stream.read(max(_READ_BYTES, len(data))):
            data += more
            if not started and (first := data.find(marker)) >= 0:
                started, at, data = True, at + first + SYNC_BYTES, data[first + SYNC_BYTES :]
            if started and split.end is not None:
                if at >= split.end:
                    return
                if (last := data.find(marker, max(0, split.end - at - SYNC_BYTES))) >= 0:
                    yield data[: last + SYNC_BYTES]
                    return
            if started and (last := data.rfind(marker)) >= 0:
                yield data[: last + SYNC_BYTES]
                at, data = at + last + SYNC_BYTES, data[last + SYNC_BYTES :]
        if started and data:
            raise DataError(f"cannot read {self.file.name}, which is cut short in its last block")


def _leaves(
    schema: Any, path: str, records: dict[str, Any], within: int = 0
) -> Iterator[tuple[str, str]]:
    """Yields the dotted path of every value, with any logical type. A map's path ends in `.*`."""
    if isinstance(schema, str) and schema in records:
        # A record that holds itself is followed once more.
        schema, within = records[schema], within + MAX_DEPTH // 2
    kind = schema["type"] if isinstance(schema, dict) else schema
    if within >= MAX_DEPTH or kind == "null":
        return
    if isinstance(kind, list):
        for branch in kind:
            yield from _leaves(branch, path, records, within)
    elif kind == "record":
        records[schema["name"]] = schema
        for field in schema["fields"]:
            yield from _leaves(
                field["type"], f"{path}.{field['name']}".lstrip("."), records, within
            )
    elif kind == "array":
        yield from _leaves(schema["items"], path, records, within)
    else:
        logical_type = schema.get("logicalType", "") if isinstance(schema, dict) else ""
        yield f"{path}.*" if kind == "map" else path, logical_type
