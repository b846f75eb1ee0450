"""What becomes of each merged partition on its worker, and how the launcher gets the results."""

import hashlib
import json
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import apache_beam as beam

from beamsketch.measures.base import Question
from beamsketch.measures.picked import mark_as_picked
from beamsketch.measures.ranking import (
    candidates_by_name,
    candidates_for,
    count_keys,
    largest,
    with_most,
)
from beamsketch.measures.rollup.sliding import in_windows
from beamsketch.measures.tables import GroupSketches, GroupTable, pack_sketches, unpack_sketches
from beamsketch.readers.files.storage import create_file
from beamsketch.rows.errors import holding_notices, notice
from beamsketch.rows.groups import GroupRows, in_order
from beamsketch.rows.times.windows import Windows
from beamsketch.store.contents import Contents
from beamsketch.store.duplicates.fingerprints import marks_of_run
from beamsketch.store.outputs.writing import OutputLayout

from .plan_records import PlanRecords
from .scratch import read_results, write_result


@dataclass(frozen=True)
class Output:
    layout: OutputLayout
    staged_path: str  # Where the workers write it.
    # Its own path, if it is to name the files that the workers have planned, and their marks.
    described_path: str | None = None

    def write(self, folder: str) -> None:
        layout = self.layout
        if self.described_path is not None:
            plan = PlanRecords(folder).read()
            marks = marks_of_run(plan.marks, self.described_path) if plan.marks else []
            contents = replace(Contents.from_json(layout.about), marks=marks, files=plan.file_names)
            layout = replace(layout, about=contents.to_json())
        for picks in read_results(folder, "candidates"):
            contents = Contents.from_json(layout.about).with_candidates(json.loads(picks))
            layout = replace(layout, about=contents.to_json())
        with create_file(self.staged_path) as stream:
            layout.write(read_results(folder, "output"), stream)


@dataclass(frozen=True)
class RequestedOutputs:
    """Which results a run is to give."""

    panes: bool = False  # The sketches, for a store or for --save.
    answers: bool = False
    marks: bool = False  # Those by which an output or a store knows its data.
    output: Output | None = None
    # By the sketch's name, how many keys an earlier -k picked the inputs' keys from.
    candidates: Mapping[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Results:
    """The files that a run's workers have left in its scratch folder."""

    folder: str

    def panes(self) -> Iterator[GroupRows]:
        """Some at a time, with their bytes as the value `sketch`."""
        return (GroupRows.unpack(data)[0] for data in read_results(self.folder, "panes"))

    def answers(self) -> list[GroupRows]:
        """In order. Whatever the workers noticed about them is told now."""
        parts, ranked = [], set()
        notices: dict[str, str] = {}
        for data in read_results(self.folder, "answers"):
            rows, about = GroupRows.unpack(data)
            parts.append(rows)
            if about["is_ranked"]:
                ranked.add(rows.schema)
            notices = about["notices"] | notices
        for topic, message in notices.items():
            notice(message, topic)
        return [
            rows.take(largest(rows, len(rows), by_window=True)) if rows.schema in ranked else rows
            for rows in in_order(parts)
        ]


def write_results(
    partitions: beam.PCollection,
    questions: Mapping[str, Question],
    windows: Windows | None,
    wanted: RequestedOutputs,
    folder: str,
) -> None:
    """A question that has no name is put to the sketches of every name."""

    def question_for(sketched: GroupSketches) -> Question:
        return questions.get(sketched.groups.grouping.name) or questions[""]

    def with_earlier_pick(sketched: GroupSketches) -> GroupSketches:
        return mark_as_picked(sketched, wanted.candidates.get(sketched.groups.grouping.name, 1))

    def finish(partition: Any) -> Iterator[Any]:
        """Yields the partition's own largest keys, where only the largest of all are wanted."""
        key, panes = partition
        if wanted.panes:
            write_result(folder, "panes", _file_name(key), panes.stored().pack())
        if not (wanted.answers or wanted.output):
            return
        sketched, question = in_windows(panes, windows), question_for(panes)
        if question.most_keys(sketched) is None:
            _write_answers(with_earlier_pick(sketched), question, wanted, folder, _file_name(key))
        else:
            leaders = with_most(sketched, question, by_window=True)
            key_counts = count_keys(sketched.groups, by_window=True)
            yield repr(leaders.groups.schema), (pack_sketches(leaders), dict(key_counts))

    def rank(schema: str, parts: Any) -> None:
        packed_leaders, own_counts = zip(*parts, strict=True)
        first, *others = map(unpack_sketches, packed_leaders)
        table, question = GroupTable.of(first), question_for(first)
        for other in others:
            table.merge_sketched(other, same_stream=True)
        leaders = with_most(table.sketched(), question, by_window=True)
        # The leaders were picked from the keys of all partitions, not only from those sent here.
        key_counts = sum(map(Counter, own_counts), Counter[int]())
        candidates = candidates_for(question.most_keys(leaders), key_counts)
        leaders = with_earlier_pick(mark_as_picked(leaders, candidates))
        if wanted.output:
            picks = json.dumps(candidates_by_name([leaders])).encode()
            write_result(folder, "candidates", _file_name(schema), picks)
        _write_answers(leaders, question, wanted, folder, _file_name(schema))

    leaders = beam.FlatMap(finish).with_output_types(beam.typehints.KV[str, Any])
    finished = partitions | "Answer" >> leaders
    if any(question.may_rank for question in questions.values()):
        finished = finished | "Leaders" >> beam.GroupByKey() | "Rank" >> beam.MapTuple(rank)
    if (output := wanted.output) is not None:
        # The count comes only when every partition is done, and also when there were none.
        done = finished | "AllDone" >> beam.combiners.Count.Globally()
        _ = done | "Output" >> beam.Map(lambda _: output.write(folder))


def _file_name(key: object) -> str:
    return hashlib.sha256(repr(key).encode()).hexdigest()[:32]


def _write_answers(
    sketched: GroupSketches, question: Question, wanted: RequestedOutputs, folder: str, file: str
) -> None:
    is_ranked = question.most_keys(sketched) is not None
    with holding_notices() as notices:
        if wanted.output:
            layout = wanted.output.layout
            part, answers = layout.encode(sketched, question, keeps_order=is_ranked)
            write_result(folder, "output", layout.part_name(sketched) + file, part)
        else:
            answers = question.ask(sketched).beside(sketched.groups)
    if wanted.answers:
        write_result(folder, "answers", file, answers.pack(notices=notices, is_ranked=is_ranked))
