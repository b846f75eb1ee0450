"""ORC. A split is a run of stripes, and only the columns needed are read."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import pyarrow as pa
from pyarrow import orc

from ..files.content import File
from ..read_spec import ReadSpec
from ..source import Source, Split
from .columnar import Batch, ColumnarSource, in_batches, open_for_arrow


@contextmanager
def _open(file: File) -> Iterator[orc.ORCFile]:
    with open_for_arrow(file) as stream:
        yield orc.ORCFile(stream)


@dataclass(frozen=True)
class Orc(ColumnarSource):
    @classmethod
    def plan(cls, file: File, spec: ReadSpec) -> Source:
        with _open(file) as reader:
            return cls.of(file, reader.schema, reader.nstripes, spec)

    def batches(self, split: Split) -> Iterator[Batch]:
        with _open(self.file) as reader:
            for number in range(split.start, split.end or 0):
                stripe = reader.read_stripe(number, self.schema.names)
                yield from in_batches(stripe, 1 / self.parts)

    def whole_batches(self) -> Iterator[pa.RecordBatch]:
        with _open(self.file) as reader:
            yield from map(reader.read_stripe, range(reader.nstripes))
