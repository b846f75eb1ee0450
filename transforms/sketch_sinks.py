"""The three sinks of `WriteSketches` for a bounded input: a folder, one file and a store.

Workers write parts in parallel. One last step, which runs only if all went well, commits them.
"""

import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import apache_beam as beam
import pyarrow as pa

from beamsketch.measures.base import BaseMeasure
from beamsketch.measures.saved import SavedQuestion
from beamsketch.measures.selection_bias import count_candidates
from beamsketch.readers.files.paths import folder_of
from beamsketch.readers.files.storage import create_file, open_file, remove_folder
from beamsketch.rows.groups import GroupRows
from beamsketch.rows.parallel import parallel_imap
from beamsketch.store.contents import Contents
from beamsketch.store.folders import Shard, commit_folder, write_shards
from beamsketch.store.merging import add_sketches
from beamsketch.store.outputs.writing import OutputLayout, output_format

from .ask_measures import Ask
from .partitions import Description


class Staging(NamedTuple):
    """Where a run's output waits until it is committed."""

    run: str  # The run's id, which is in the names of its shards and temporary files.
    path: str | None = None  # In a job: `commit` writes here, and the launcher finishes the work.


@dataclass(frozen=True)
class Sink(ABC):
    path: str
    description: Description
    staging: Staging

    @abstractmethod
    def write_parts(self, sketches: beam.PCollection) -> beam.PCollection:
        """Writes the parts, and returns an element for each, which `commit` is then given."""

    @abstractmethod
    def commit(self, parts: Iterable[Any], contents: Contents) -> None:
        """Makes the parts visible to readers. A runner may call it more than once."""

    def clean_up(self) -> None:  # noqa: B027
        """Removes temporary files, once `commit` will not be called again."""


@dataclass(frozen=True)
class FolderSink(Sink):
    """Writes a folder of Parquet shards."""

    key_types: Mapping[str, pa.DataType]

    def write_parts(self, sketches: beam.PCollection) -> beam.PCollection:
        return sketches | "Shards" >> beam.FlatMap(self._write).with_output_types(Any)

    def _write(self, partition: Any) -> Iterator[Any]:
        names_by_key: dict[tuple[str, ...], list[str]] = {}
        for name, fields in self.description.key_fields.items():
            names_by_key.setdefault(fields, []).append(name)
        shards = write_shards(
            self.path,
            self.staging.run,
            partition.number,
            partition.tables,
            names_by_key,
            self.key_types,
        )
        return map(tuple, shards)

    def commit(self, parts: Iterable[Any], contents: Contents) -> None:
        if self.staging.path is None:
            commit_folder(self.path, self.staging.run, (Shard(*one) for one in parts), contents)
            return
        with create_file(self.staging.path, durable=False) as stream:
            stream.write(json.dumps([list(parts), contents.to_json()]).encode())


def commit_staged_folder(folder: str, staging: Staging) -> None:
    """Commits a job's folder on the launcher, from what `FolderSink.commit` staged."""
    assert staging.path is not None
    shards, about = json.loads(_read_whole(staging.path))
    commit_folder(folder, staging.run, (Shard(*one) for one in shards), Contents.from_json(about))


class _FilePart(NamedTuple):
    order: str  # Parts are joined in the order of this text.
    name: str  # Of its sketch.
    path: str
    candidates: int | None  # If its keys are ranked: how many they were picked from.


@dataclass(frozen=True)
class FileSink(Sink):
    """Writes one file, by joining parts that the workers encode into temporary files."""

    sketch_format: str

    @property
    def _target(self) -> str:
        return self.staging.path or self.path

    @property
    def _parts_folder(self) -> str:
        return f"{folder_of(self._target)}/_beamsketch-parts-{self.staging.run}"

    @property
    def _layout(self) -> OutputLayout:
        description = self.description
        saved = [one for one in description.questions.values() if isinstance(one, SavedQuestion)]
        labels = [one.label_columns for one in (*saved, *description.measures.values())]
        file_format = output_format(self.path) or ""
        return OutputLayout.of(file_format, description.schemas, labels, self.sketch_format)

    def write_parts(self, sketches: beam.PCollection) -> beam.PCollection:
        write = beam.FlatMap(self._write, self._layout, self._parts_folder).with_output_types(Any)
        return sketches | Ask(self.description) | "Parts" >> write

    def _write(self, answered: Any, layout: OutputLayout, folder: str) -> Iterator[Any]:
        for table, answers, is_ranked in answered.tables:
            label = repr((answered.part, table.groups.schema)).encode()
            path = f"{folder}/{hashlib.sha256(label).hexdigest()[:32]}"
            table = replace(table, groups=self.description.cut.of_rows(table.groups))
            with create_file(path, durable=False) as stream:
                stream.write(layout.encode(table, answers, keeps_order=is_ranked))
            candidates = count_candidates(table) if is_ranked else None
            yield layout.part_name(table), table.groups.grouping.name, path, candidates

    def commit(self, parts: Iterable[Any], contents: Contents) -> None:
        listed = sorted(_FilePart(*part) for part in parts)
        questions = self.description.questions.values()
        if self.description.answer_windows is not None:
            contents = contents.with_windows(self.description.answer_windows)
        if any(isinstance(one, BaseMeasure) and one.may_rank for one in questions):
            contents = contents.with_candidates({})
        for part in listed:
            if part.candidates is not None:
                picked = {part.name: part.candidates} if part.candidates > 1 else {}
                contents = contents.with_candidates(picked)
        layout = replace(self._layout, about=contents.to_json())
        with create_file(self._target) as stream:
            layout.write(parallel_imap(_read_whole, [part.path for part in listed]), stream)

    def clean_up(self) -> None:
        remove_folder(self._parts_folder)


@dataclass(frozen=True)
class StoreSink(Sink):
    """Adds the sketches to a SQLite store. The parts are the packed sketches themselves."""

    adds_overlap: bool

    def write_parts(self, sketches: beam.PCollection) -> beam.PCollection:
        panes = beam.FlatMap(
            lambda partition: (one.serialized().pack() for one in partition.tables)
        )
        return sketches | "Panes" >> panes.with_output_types(bytes)

    def commit(self, parts: Iterable[Any], contents: Contents) -> None:
        panes = (GroupRows.unpack(data)[0] for data in parts)
        origin = "the pipeline's sketches"
        add_sketches(self.path, contents, panes, origin=origin, adds_overlap=self.adds_overlap)


def _read_whole(path: str) -> bytes:
    with open_file(path) as stream:
        return stream.read()
