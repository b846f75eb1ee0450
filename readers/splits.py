"""From inputs to tasks: paths → chunks of files → sources → splits, grouped into tasks."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

from beamsketch.rows.parse_spec import ParseSpec

from .files.content import File
from .files.inputs import Inputs
from .files.logged_table import Listing
from .read_spec import ReadSpec
from .sizing import FILES_PER_CHUNK, OPENING_BYTES, Sizes
from .skipping import plan_all, plan_unless_ruled_out
from .source import WHOLE_FILE, Source, Split

T = TypeVar("T")


class PartId(NamedTuple):
    chunk: int
    source: int  # The source's index in the chunk.
    start: int  # The start of its split.


class Part(NamedTuple):
    """One split of one source."""

    id: PartId
    source: Source
    split: Split
    is_first: bool


class Task(NamedTuple):
    """What one worker reads at a time: a part of a large file, or several small files."""

    parts: list[Part]
    partitions: int


class Chunk(NamedTuple):
    number: int
    files: list[File]
    sizes: Sizes


@dataclass(frozen=True, kw_only=True)
class Planner:
    """Lists files, and cuts them into tasks.

    It holds no path of an input, so a pipeline's graph does not grow with their number.
    """

    spec: ReadSpec
    filters: ParseSpec | None  # Its conditions let whole files and folders be skipped.
    workers: int
    is_local: bool = True
    scratch: str | None = None  # For copies of what cannot be read in place.
    outputs: Mapping[str, str] = field(default_factory=dict)  # As `check_outputs` gives them.
    can_split: bool = True
    verifies_splits: bool = False  # For a pipeline that cannot be run again after a wrong guess.
    unsplit: frozenset[str] = frozenset()  # The names of files that must be read in one piece.

    def files(self, inputs: Sequence[Inputs]) -> list[File]:
        return [file for one in inputs for file in self.listing(one).files]

    def listing(self, inputs: Inputs) -> Listing:
        filtered = self.filters.fields_filtered if self.filters else ()
        return inputs.listing(self.scratch, self.outputs, filtered)

    def chunks(self, files: list[File]) -> list[Chunk]:
        sizes = Sizes.of(files, self.workers, self.is_local)
        return [Chunk(number, chunk, sizes) for number, chunk in enumerate(in_chunks(files))]

    def sources(self, files: list[File], input_bytes: int) -> tuple[list[Source], int]:
        """Reads the top of each file. Also returns how many files the filters rule out."""
        spec = replace(self.spec, input_bytes=input_bytes)
        if self.filters is None:
            return plan_all(files, spec), 0
        return plan_unless_ruled_out(files, spec, self.filters)

    def tasks(self, chunk: int, sources: list[Source], sizes: Sizes) -> list[Task]:
        tasks: list[Task] = []
        room = 0.0
        for part, work in self._parts(chunk, sources, sizes.split_bytes):
            if work > room:
                tasks.append(Task([], sizes.partitions))
                room = sizes.split_bytes
            tasks[-1].parts.append(part)
            room -= work
        return tasks

    def _parts(self, chunk: int, sources: list[Source], size: int) -> Iterator[tuple[Part, float]]:
        """Yields each part with the work of reading it, in bytes."""
        for number, source in enumerate(sources):
            is_whole = source.file.name in self.unsplit or not self.can_split
            splits = source.splits(WHOLE_FILE if is_whole else size)
            if self.verifies_splits and not source.are_splits_right(splits, self.spec):
                splits = source.splits(WHOLE_FILE)
            for at, split in enumerate(splits):
                part = Part(PartId(chunk, number, split.start), source, split, at == 0)
                yield part, (source.file.size + OPENING_BYTES) / len(splits)


def in_chunks(files: list[T]) -> list[list[T]]:
    return [files[at : at + FILES_PER_CHUNK] for at in range(0, len(files), FILES_PER_CHUNK)]
