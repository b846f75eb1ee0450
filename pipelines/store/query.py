"""Answers from saved sketches, without Beam."""

from collections.abc import Iterable
from typing import Any

from ..errors import UsageError, notice
from ..jobs.measure import Measure
from ..paths import check_outputs, find_files
from ..records import Record
from ..sources.inputs import local_files
from .database import Store
from .rollup import Selection, laid_out, roll_up
from .saved import read_saved


def query(
    paths: Iterable[str], selection: Selection, asked: Measure
) -> tuple[list[Record], list[Measure]]:
    """The merged sketches, and what to ask each."""
    found = find_files(paths)
    check_outputs([asked.save, asked.plot], found)
    questions: list[Measure] = []
    with local_files(found) as files:

        def saved_files() -> Iterable[Any]:
            for file in files:
                for saved in read_saved(file, selection.start, selection.end):
                    if saved.is_store and not questions:
                        with Store.open(file.path) as store:
                            questions.extend(store.questions(asked))
                    yield saved

        records = roll_up(laid_out(saved_files()), selection)
    if not records:
        notice("no saved sketch matches" if selection != Selection() else "nothing is saved there")
    return records, questions or [asked]


def only_sketch(path: str, asked: Measure) -> Any:
    """The sketch in a file, or the merge of all its windows."""
    records, _ = query([path], Selection(), asked)
    if len(records) != 1:
        raise UsageError(
            f"{path} holds {len(records)} sketches, and one is needed; save one with "
            "`query --key K --save FILE`, or merge them all with `merge --save FILE`"
        )
    return records[0].sketch
