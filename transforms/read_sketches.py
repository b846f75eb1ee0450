"""`ReadSketches`: from whatever `query` reads to tables of sketches."""

import datetime as dt
import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import apache_beam as beam
import pyarrow as pa

from beamsketch.measures.base import Question
from beamsketch.measures.rollup.by_time import rows_in_range, selected_rows
from beamsketch.measures.rollup.merger import Merger, load_saved
from beamsketch.measures.rollup.range_cut import RangeCut
from beamsketch.measures.rollup.saved_rows import Saved, with_known_windows
from beamsketch.measures.rollup.selection import Selection
from beamsketch.measures.saved import SavedQuestion
from beamsketch.measures.tables import GroupSketches, GroupTables
from beamsketch.readers.files.content import File
from beamsketch.readers.files.finding import find_files
from beamsketch.readers.sizing import Sizes
from beamsketch.readers.splits import in_chunks
from beamsketch.rows.errors import DataError, JobError, UsageError, holding_notices
from beamsketch.rows.filters.parsing import parse_condition
from beamsketch.rows.groups import GroupRows
from beamsketch.rows.options import refuse_choice
from beamsketch.rows.times.flag_values import parse_time_flag
from beamsketch.rows.times.units import time_zone
from beamsketch.sketches import Sketch
from beamsketch.sketches.hashing.values import Values, is_arrow, to_python
from beamsketch.store.contents import Contents, note_pruning
from beamsketch.store.folders import SketchFolder
from beamsketch.store.query import SavedFiles, check_saved_files
from beamsketch.store.saved import StoredRows, read_saved, saved_files
from beamsketch.store.sqlite.levels import TimeRange

from .distribute import Workers, distribute
from .file_batches import widest_type
from .merge_tables import MergeTables, Partitioning
from .notes import SketchesNote, describe
from .partitions import Description, ValueTypes
from .read_batches import Paths, as_texts

_SAMPLED_FILES, _SAMPLED_ROWS = 8, 20


class ReadSketches(beam.PTransform):
    """Reads saved sketches: folders, stores, output files, or tables with a column of sketches.

    Sketches of one measure, key and window are merged. The output goes to `Answer`, `RollUp` or
    `WriteSketches`, and `Answer` asks what the job that saved them asked.

    `start` and `end` are `--from` and `--to`. `where` is a filter on the key's fields,
    `window_start` and `window_end`. Two inputs that were made from the same data are refused,
    unless `overlap="add"`.

    The inputs are listed, and a few of them opened, while the pipeline is built. That raises a
    `UsageError` for a wrong argument, and a `DataError` for a folder that is not whole.

    >>> import apache_beam as beam
    >>> from beamsketch.transforms import Answer, ReadSketches
    >>> with beam.Pipeline("FnApiRunner") as p:
    ...     rows = p | ReadSketches("configs/shards/*.sketch") | Answer()
    ...     _ = rows | beam.Map(lambda row: print(row.distinct))
    187.0
    """

    _merge: "MergeInputs | None" = None

    def __init__(
        self,
        paths: Paths,
        *,
        start: str | dt.date | None = None,
        end: str | dt.date | None = None,
        where: str | None = None,
        overlap: str | None = None,
    ) -> None:
        super().__init__()
        if overlap not in (None, "add", "stop"):
            refuse_choice("overlap", str(overlap), ("add", "stop"))
        self._paths, self._condition = as_texts(paths), parse_condition(where)
        self._start, self._end, self._adds_overlap = start, end, overlap == "add"

    @classmethod
    def for_merge(cls, inputs: "MergeInputs", overlap: str | None) -> "ReadSketches":
        # For the job `merge`, and not for users. Its launcher has listed the files.
        transform = cls((), overlap=overlap)
        transform._merge = inputs
        return transform

    def __getstate__(self) -> dict[str, object]:
        """Leaves the list of files out of the copy that Beam puts in the graph."""
        return vars(self) | {"_merge": None}

    def expand(self, start: Any) -> beam.PCollection:
        merge, workers = self._merge, Workers.of(start.pipeline)
        files = merge.files if merge else saved_files(find_files(self._paths), None)
        saved = SavedFiles.of(files, adds_overlap=self._adds_overlap)
        selection = self._selection(saved.contents.timezone)
        merges_all = merge is not None and bool(merge.question.save)
        if not self._adds_overlap:
            check_saved_files(files, saved.file_contents, selection, merges_keys=merges_all)
        note_pruning(saved.contents.pruned_before, selection.start)

        samples = _first_sketches(files, selection.name) if merge else _sample_sketches(saved)
        description = _describe(saved, samples, selection, merge.question if merge else None)
        if merges_all:
            names = description.key_fields
            description = replace(
                description,
                key_fields=dict.fromkeys(names, ()),
                has_windows=dict.fromkeys(names, False),
            )
        pieces = [piece for file in files for piece in _pieces(file, selection)]
        partitioning = Partitioning(Sizes.of(pieces, workers.count, workers.are_local).partitions)
        reader = _Reader(
            selection,
            description.empty_sketches,
            merges_all,
            partitioning,
            None if merge else description.contents,
        )
        shares = [
            chunk[at :: workers.count] for chunk in in_chunks(pieces) for at in range(workers.count)
        ]
        work = distribute(
            start.pipeline, list(filter(None, shares)), merge.scratch if merge else None
        )
        sketches = work | MergeTables(reader.add, same_stream=False)
        types = _types_of(samples, description)
        return describe(sketches, SketchesNote(description, lambda: types))

    def _selection(self, timezone: str) -> Selection:
        start, end = (
            None if edge is None else parse_time_flag(name, str(edge), timezone)
            for name, edge in (("start=", self._start), ("end=", self._end))
        )
        if start is not None and end is not None and start >= end:
            raise UsageError("start= must be before end=")
        name = self._merge.question.name if self._merge else ""
        return Selection(name, (), start, end, condition=self._condition, zone=time_zone(timezone))


@dataclass(frozen=True)
class MergeInputs:
    files: list[File]
    question: Question  # It is put to the sketches of every name. With `save`, all merge into one.
    scratch: str


def _pieces(file: File, selection: Selection) -> Sequence[File]:
    if not isinstance(file, SketchFolder):
        return [file]
    return [
        one for one in file.by_shard() if one.shards[0][0].overlaps(selection.start, selection.end)
    ]


def _first_sketches(files: Sequence[File], name: str) -> list[Saved]:
    """Returns some rows of each sketch in the first file that has any."""
    for file in files:
        with holding_notices():
            found = [
                one for one in read_saved(file, StoredRows(name, is_sample=True)) if len(one.rows)
            ]
        if found:
            return found
    return []


def _sample_sketches(saved: SavedFiles) -> list[Saved]:
    """Returns some rows from a few of the files, and from each job that wrote any."""
    by_job: dict[str, list[File]] = {}
    for file, contents in zip(saved.files, saved.file_contents, strict=True):
        by_job.setdefault(json.dumps(contents.settings and contents.settings.described), []).append(
            file
        )
    spread = [[file] for file in saved.files[:: -max(1, len(saved.files) // _SAMPLED_FILES)]]
    return [one for files in (*by_job.values(), *spread) for one in _first_sketches(files, "")]


def _describe(
    saved: SavedFiles, samples: list[Saved], selection: Selection, question: Question | None
) -> Description:
    firsts = {one.rows.grouping.name: one for one in samples[::-1]}
    names = [name for part in saved.file_contents if part.settings for name in part.settings.names]
    names = [name for name in dict.fromkeys([*names, *firsts]) if name in firsts]
    questions = (
        {"": question} if question else {name: _saved_question(saved, name) for name in names}
    )
    contents = saved.contents if question else _with_known_windows(saved, samples)
    if contents.settings and selection.condition:
        contents = replace(
            contents, settings=contents.settings.regrouped(None, selection.condition)
        )
    if selection.is_by_time and any(one.rows.windows is None for one in samples):
        raise UsageError("the sketches have no windows, so they cannot be read by time")
    return Description(
        questions=questions,
        empty_sketches={name: _example_of(firsts[name]).sketches.empty for name in names},
        key_fields={name: firsts[name].rows.grouping.fields for name in names},
        has_windows={name: firsts[name].rows.windows is not None for name in names},
        contents=contents,
        cut=RangeCut(*contents.windows.widened(selection.start, selection.end))
        if contents.windows and contents.are_disjoint
        else RangeCut(),
    )


def _example_of(saved: Saved, rows: int = 1) -> GroupSketches:
    return load_saved([replace(saved, rows=saved.rows.slice(0, rows))])


def _saved_question(saved: SavedFiles, name: str) -> SavedQuestion:
    """Returns what the first job that saved a sketch asked of it."""
    for part in saved.file_contents:
        if part.settings and name in part.settings.names:
            asked = part.settings.query_options()[name]
            return SavedQuestion(query_options=asked, ignore_case=part.settings.ignores_case(name))
    return SavedQuestion()


def _with_known_windows(saved: SavedFiles, samples: list[Saved]) -> Contents:
    """Describes the files together, with the windows of those that do not describe their own."""
    layouts = {(one.windows, one.are_disjoint) for one in with_known_windows(samples)}
    layouts |= {(part.windows, part.are_disjoint) for part in saved.file_contents if part.settings}
    windows = {own for own, _ in layouts}
    are_disjoint = not any(own is not None and own.overlap for own in windows)
    shared = windows.pop() if len(windows) == 1 else None
    return replace(saved.contents, windows=shared, are_disjoint=are_disjoint)


def _types_of(samples: list[Saved], description: Description) -> ValueTypes:
    """Returns the types of keys and items on which all samples agree."""
    keys: dict[str, set[pa.DataType | None]] = {}
    items: dict[str, set[pa.DataType | None]] = {}

    def note(types: set[pa.DataType | None], values: Values) -> None:
        if not is_arrow(values) or values.null_count < len(values):
            types.add(widest_type(values.type) if is_arrow(values) else None)

    for saved in samples:
        rows = saved.rows
        for field, key in zip(rows.grouping.fields, rows.keys, strict=True):
            note(keys.setdefault(field, set()), key)
        example = _example_of(saved, _SAMPLED_ROWS)
        with holding_notices(), suppress(JobError):  # A worker will say why there is no answer.
            answers = description.question_for(example).answer(example.sketches).values
            if "item" in answers:
                note(items.setdefault(rows.grouping.name, set()), answers["item"])
            elif "quantile" in answers and any(
                isinstance(one, dt.date) for one in to_python(answers["estimate"])
            ):
                items[rows.grouping.name] = {pa.timestamp("us", "UTC")}
    return ValueTypes(
        {
            name: pa.field(name, *own)
            for name, own in keys.items()
            if len(own) == 1 and None not in own
        },
        {name: own.pop() for name, own in items.items() if len(own) == 1 and None not in own},
    )


@dataclass(frozen=True)
class _Reader:
    selection: Selection
    examples: Mapping[str, Sketch]  # All sketches of each name must merge with it.
    merges_all: bool
    partitioning: Partitioning
    described: Contents | None  # What later transforms take the windows to be.

    def add(self, tables: GroupTables, files: list[File]) -> Partitioning:
        merger, selection = Merger(keeps_windows=True, examples=self.examples), self.selection
        wanted = StoredRows(
            selection.name, times=TimeRange(selection.start, selection.end), keeps_panes=True
        )
        for file in files:
            for saved in with_known_windows(read_saved(file, wanted)):
                for rows in self._selected(saved):
                    merger.add(replace(saved, rows=rows))
        tables.adopt(merger.tables())
        return self.partitioning

    def _selected(self, saved: Saved) -> list[GroupRows]:
        if self.merges_all:
            selected = selected_rows(saved, self.selection)
            return [rows.with_key_fields([]).with_windows(None) for rows in selected]
        slides = saved.windows is not None and saved.windows.overlap
        if slides and self.described is not None and self.described.are_disjoint:
            raise DataError(
                f"{saved.origin} holds sliding windows, and the others do not; read it apart"
            )
        return [rows_in_range(saved.rows, self.selection)]
