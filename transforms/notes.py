"""Notes: what a transform tells later ones about its output, while the pipeline is built.

A note is attached to a `PCollection` with `attach_note`, and `find_notes` looks for it upstream.
It is how `Answer()` and `WriteSketches` know the measures and keys without being given them.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import apache_beam as beam
import pyarrow as pa

from beamsketch.measures.rollup.range_cut import RangeCut
from beamsketch.measures.settings import StoreSettings
from beamsketch.rows.errors import UsageError
from beamsketch.store.contents import Contents

from .beam_internals import attach_note, find_notes
from .partitions import Description, Partition, ValueTypes


class ReadNote(NamedTuple):
    """What later transforms may know of the rows that a reader gives."""

    tasks: beam.PCollection
    # It gets its element once all rows have been read and judged. A job has none.
    verdict: beam.PCollection | None = None
    fields: tuple[str, ...] = ()
    find_types: Callable[[], dict[str, pa.Field]] = dict
    is_untimed: bool = False  # Whether the batches have no event time.
    settings: StoreSettings | None = None  # A job's, which say more than `SketchRows` knows.


class CheckNote(NamedTuple):
    """Tells later transforms of a check that may yet fail the pipeline."""

    verdict: beam.PCollection  # It is complete once the check has passed.


class SketchesNote(NamedTuple):
    description: Description
    find_types: Callable[[], ValueTypes]  # It may read the top of some files.


def describe(sketches: beam.PCollection, note: SketchesNote) -> beam.PCollection:
    attach_note(sketches, note)
    return sketches


def notes_of(sketches: beam.PCollection, transform: beam.PTransform) -> list[SketchesNote]:
    """Returns the note of each collection that was flattened into one, or of that one alone."""
    notes = find_notes(sketches, SketchesNote)
    if not notes or sketches.element_type not in (Partition, beam.typehints.Any):
        raise UsageError(
            f"{type(transform).__name__} takes the output of SketchRows, ReadSketches or RollUp"
        )
    return notes


def joint_note(notes: list[SketchesNote]) -> SketchesNote:
    """Describes the merge of several collections. Where they differ, the first one holds."""
    if len(notes) == 1:
        return notes[0]
    parts = [note.description for note in notes]

    def union(name: str) -> dict[str, object]:
        return {key: value for part in parts[::-1] for key, value in getattr(part, name).items()}

    for name in union("key_fields"):
        layouts = {(p.key_fields[name], p.has_windows[name]) for p in parts if name in p.key_fields}
        if len(layouts) > 1:
            raise UsageError(
                f"the sketches named {name!r} differ in their keys or windows; use RollUp on each "
                "collection before you flatten them"
            )
    if len({part.contents.windows for part in parts}) > 1 and not all(
        part.contents.are_disjoint for part in parts
    ):
        raise UsageError("sliding windows can be flattened only with others of the same length")
    joint = replace(
        parts[0],
        contents=Contents.merged([part.contents for part in parts]),
        cut=RangeCut(min(p.cut.start for p in parts), max(p.cut.end for p in parts)),
        **{name: union(name) for name in _BY_NAME},  # type: ignore[arg-type]
    )

    def find_types() -> ValueTypes:
        first, *others = (note.find_types() for note in notes)
        return ValueTypes(
            {n: key for n, key in first.keys.items() if all(o.keys.get(n) == key for o in others)},
            {
                n: kind
                for n, kind in first.items.items()
                if all(o.items.get(n) == kind for o in others)
            },
        )

    return SketchesNote(joint, find_types)


_BY_NAME = ("questions", "empty_sketches", "key_fields", "has_windows")
