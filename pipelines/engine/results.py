"""How a pipeline's workers send the launcher its sketches and answers."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from beamsketch.measures.ranking import largest
from beamsketch.rows.errors import notice
from beamsketch.rows.groups import GroupRows, in_order
from beamsketch.sketches.base.sketch import empty_like
from beamsketch.transforms.sketch_sinks import Staging

from ..jobs.saved_layout import SketchedGroups
from .scratch import read_results, write_result


@dataclass(frozen=True)
class RequestedOutputs:
    """Which results a run is to give."""

    panes: bool = False  # The sketches, for a store or for --save.
    answers: bool = False
    fingerprints: bool = False  # A store recognizes repeated data by them.
    staging: Staging | None = None  # Where --output is written before it is committed.


@dataclass(frozen=True)
class Results:
    """The files that a run's workers leave in its scratch folder."""

    folder: str

    def send_panes(self, partition: Any) -> None:
        for table in partition.tables:
            name = _file_name(partition.number, table.groups)
            write_result(self.folder, "panes", name, table.serialized().pack())

    def send_answers(self, answered: Any, with_groups: bool) -> None:
        for table, answers, is_ranked in answered.tables:
            data = answers.with_groups(table.groups).pack(
                notices=answered.notices, is_ranked=is_ranked
            )
            write_result(self.folder, "answers", _file_name(answered.part, table.groups), data)
            if with_groups:  # A key whose items are all missing has a sketch and no answer.
                data = table.groups.pack(empty=table.sketches.empty.to_bytes().hex())
                write_result(self.folder, "groups", _file_name(answered.part, table.groups), data)

    def sketched(self) -> list[SketchedGroups]:
        """Returns the keys and windows that were asked, if the workers sent them."""
        parts = map(GroupRows.unpack, read_results(self.folder, "groups"))
        return [
            SketchedGroups(groups, empty_like(bytes.fromhex(about["empty"])))
            for groups, about in parts
        ]

    def panes(self) -> Iterator[GroupRows]:
        """Yields the sketches some at a time, with their bytes as the value `sketch`."""
        return (GroupRows.unpack(data)[0] for data in read_results(self.folder, "panes"))

    def answers(self) -> list[GroupRows]:
        """Returns the answers in order, and gives the notices that the workers had about them."""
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
        tables = []
        for rows in in_order(parts):
            if rows.schema in ranked:
                rows = rows.take(largest(rows, len(rows), by_window=True))
            tables.append(rows)
        return tables


def _file_name(part: object, rows: GroupRows) -> str:
    return hashlib.sha256(repr((part, rows.schema)).encode()).hexdigest()[:32]
