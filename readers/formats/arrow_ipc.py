"""Arrow's own format, also called Feather: as a file, which can be split, or as a stream."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import pyarrow as pa

from ..files.content import File
from ..read_spec import ReadSpec
from ..source import Source, Split
from .columnar import Batch, ColumnarSource, in_batches, open_for_arrow

_FILE_MAGIC = b"ARROW1"


@dataclass(frozen=True)
class ArrowIpc(ColumnarSource):
    column_indices: tuple[int, ...] = ()  # The indices of the wanted columns.
    is_stream: bool = False

    @classmethod
    def plan(cls, file: File, spec: ReadSpec) -> Source:
        is_stream = file.sample(len(_FILE_MAGIC)) != _FILE_MAGIC
        with file.open() if is_stream else open_for_arrow(file) as stream:
            reader = pa.ipc.open_stream(stream) if is_stream else pa.ipc.open_file(stream)
            parts = 1 if is_stream else reader.num_record_batches
            source = cls.of(file, reader.schema, parts, spec)
            column_indices = tuple(map(reader.schema.names.index, source.schema.names))
        return replace(source, column_indices=column_indices, is_stream=is_stream)

    def batches(self, split: Split) -> Iterator[Batch]:
        options = pa.ipc.IpcReadOptions(
            included_fields=list(self.column_indices), use_threads=False
        )
        for batch in self._read(split, options):
            yield from in_batches(batch, 0 if self.is_stream else 1 / self.parts)

    def whole_batches(self) -> Iterator[pa.RecordBatch]:
        return self._read(Split(0, self.parts), None)

    def _read(
        self, split: Split, options: pa.ipc.IpcReadOptions | None
    ) -> Iterator[pa.RecordBatch]:
        """Yields a split's batches, fully validated.

        The format has no checksum, and its offsets are used as they are.
        """
        with self.file.open() if self.is_stream else open_for_arrow(self.file) as stream:
            if self.is_stream:
                batches = iter(pa.ipc.open_stream(stream, options=options))
            else:
                reader = pa.ipc.open_file(stream, options=options)
                batches = map(reader.get_batch, range(split.start, split.end or 0))
            for batch in batches:
                batch.validate(full=True)
                yield batch
