"""Writes the files that a question asks for: its sketch, and its plot."""

from collections.abc import Iterable

from beamsketch.measures.base import Question
from beamsketch.measures.tables import GroupSketches
from beamsketch.readers.files.storage import create_file
from beamsketch.rows.errors import UsageError
from beamsketch.rows.groups import GroupRows
from beamsketch.sketches.interop.detect import WRITERS
from beamsketch.store.outputs.answer_text import as_dicts

from .captions import Caption
from .plot import plot


def save_sketch(question: Question, tables: Iterable[GroupSketches], sketch_format: str) -> None:
    """Writes the question's only sketch if it has `save`, and else does not read `tables`."""
    if not question.save:
        return
    own = [table for table in tables if question.name in (table.groups.grouping.name, "")]
    _check_one_name(table.groups for table in own)
    if (count := sum(map(len, own))) != 1:
        raise UsageError(f"--save keeps one sketch, and there are {count}; pass --key")
    (only,) = filter(len, own)
    data = WRITERS[sketch_format](only.sketch)
    with create_file(question.save) as stream:
        stream.write(data)


def save_plot(question: Question, answers: Iterable[GroupRows], caption: Caption) -> None:
    """Draws the question's answers, if it has `plot`."""
    if not question.plot:
        return
    own = [rows for rows in answers if question.name in (rows.grouping.name, "")]
    _check_one_name(own)
    plot([answer for rows in own for answer in as_dicts(rows)], caption, question.plot)


def _check_one_name(tables: Iterable[GroupRows]) -> None:
    if len({rows.grouping.name for rows in tables}) > 1:
        raise UsageError("the sketches have several names; choose one with --name")
