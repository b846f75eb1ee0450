"""What flows between the transforms: partitions of tables of sketches, and their description."""

import pickle
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import apache_beam as beam
import pyarrow as pa

from beamsketch.measures.answers import Answers
from beamsketch.measures.base import BaseMeasure, Question
from beamsketch.measures.rollup.range_cut import RangeCut
from beamsketch.measures.rollup.sliding import in_windows
from beamsketch.measures.saved import SavedQuestion
from beamsketch.measures.selection_bias import mark_as_picked
from beamsketch.measures.tables import GroupSketches, pack_tables, unpack_tables
from beamsketch.rows.errors import holding_notices
from beamsketch.rows.groups import TableSchema
from beamsketch.rows.times.windows import Windows
from beamsketch.sketches import Sketch, SketchTable
from beamsketch.store.contents import Contents
from beamsketch.store.outputs.answer_arrow import as_sketch_table

BYTES_PER_GROUP = 100  # A guess, for Beam's statistics. Finding out would mean packing the table.


@dataclass(frozen=True, kw_only=True)
class Description:
    """What some tables of sketches hold. It is known while the pipeline is built."""

    questions: Mapping[str, Question]  # By the sketch's name. That of "" serves any other name.
    empty_sketches: Mapping[str, Sketch]
    key_fields: Mapping[str, tuple[str, ...]]
    has_windows: Mapping[str, bool]
    contents: Contents  # Its `windows` are those of the tables' rows.
    sliding: Windows | None = None  # If the rows are panes: the windows that answers are for.
    cut: RangeCut = field(default_factory=RangeCut)  # The range of time that was read.

    def question_for(self, table: GroupSketches) -> Question:
        name = table.groups.grouping.name
        return self.questions.get(name) or self.questions.get("") or SavedQuestion()

    @property
    def measures(self) -> dict[str, BaseMeasure]:
        """Returns, for each sketch, the measure that answers from it."""
        measures = {}
        for name, empty in self.empty_sketches.items():
            question = self.questions.get(name) or self.questions[""]
            with holding_notices():
                measure = (
                    question.for_sketch(empty) if isinstance(question, SavedQuestion) else question
                )
            assert isinstance(measure, BaseMeasure)
            measures[name] = measure
        return measures

    @property
    def schemas(self) -> list[TableSchema]:
        return [
            TableSchema(name, self.has_windows[name], len(fields))
            for name, fields in self.key_fields.items()
        ]

    @property
    def may_rank(self) -> bool:
        return any(question.may_rank for question in self.questions.values())


@dataclass(frozen=True)
class ValueTypes:
    """The types of keys and items, as far as they are known while the pipeline is built."""

    keys: Mapping[str, pa.Field] = field(default_factory=dict)
    items: Mapping[str, pa.DataType] = field(default_factory=dict)  # By the sketch's name.


class AnsweredTable(NamedTuple):
    sketches: GroupSketches
    answers: Answers
    is_ranked: bool  # Whether it has only the keys with the largest answers, in that order.


@dataclass(frozen=True)
class Answered:
    part: str  # Tells it from the others of its collection, and is the same if a step is retried.
    tables: list[AnsweredTable]
    notices: dict[str, str]  # By topic.


def ask(
    tables: list[GroupSketches], description: Description, *, part: str, are_ranked: bool
) -> Answered:
    answered = []
    with holding_notices() as notices:
        for table in tables:
            table = mark_as_picked(
                table, description.contents.candidates_of(table.groups.grouping.name)
            )
            answered.append(
                AnsweredTable(table, description.question_for(table).ask(table), are_ranked)
            )
    return Answered(part, answered, notices)


class Partition(Mapping[str, SketchTable[Sketch]]):
    """The sketches of some keys. It maps each measure's name to a `SketchTable`.

    Every key and window is in one partition, with all its measures.
    """

    def __init__(self, tables: list[GroupSketches], number: int, window: str, firing: int) -> None:
        self.tables = tables
        self.number, self.window = number, window  # Together they tell partitions apart.
        self.firing = firing  # A trigger may give the same partition again, with a higher index.
        self._answered: Answered | None = None

    def __getitem__(self, name: str) -> SketchTable[Sketch]:
        by_name = {table.groups.grouping.name: table for table in self.tables}
        return as_sketch_table(by_name[name])

    def __iter__(self) -> Iterator[str]:
        return (table.groups.grouping.name for table in self.tables)

    def __len__(self) -> int:
        return len(self.tables)

    def windowed(self, description: Description, *, are_ranked: bool) -> list[GroupSketches]:
        """Returns the tables whose keys are to be ranked, or the others, in their final windows."""
        return [
            in_windows(table, description.sliding)
            for table in self.tables
            if (description.question_for(table).key_limit(table) is not None) == are_ranked
        ]

    def answered(self, description: Description) -> Answered:
        """Answers for the tables that need no ranking. Consumers in one stage share the work."""
        if self._answered is None:
            tables = self.windowed(description, are_ranked=False)
            self._answered = ask(tables, description, part=str(self.number), are_ranked=False)
        return self._answered


class _PartitionCoder(beam.coders.Coder):
    def encode(self, value: Partition) -> bytes:
        return pickle.dumps((pack_tables(value.tables), value.number, value.window, value.firing))

    def decode(self, encoded: bytes) -> Partition:
        packed, *labels = pickle.loads(encoded)
        return Partition(unpack_tables(packed), *labels)

    def estimate_size(self, value: Partition) -> int:
        return BYTES_PER_GROUP * sum(map(len, value.tables))


class TransientCoder(beam.coders.Coder):
    """For large values that pass between steps of one stage, and so are seldom encoded.

    Beam measures a sample of all elements, and would pickle each of those to do so.
    """

    def encode(self, value: object) -> bytes:
        return pickle.dumps(value)

    def decode(self, encoded: bytes) -> object:
        return pickle.loads(encoded)

    def estimate_size(self, value: object) -> int:
        return 0


beam.coders.registry.register_coder(Partition, _PartitionCoder)
beam.coders.registry.register_coder(Answered, TransientCoder)
