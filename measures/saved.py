"""The question for saved sketches, which is that of whichever command suits them."""

from dataclasses import dataclass, field, replace

import pyarrow as pa

from beamsketch.rows.errors import UsageError
from beamsketch.sketches import Sketch
from beamsketch.sketches.base.sketch_column import SketchColumn

from . import MEASURES
from .answers import Answers
from .base import Asked, BaseMeasure, Question
from .tables import GroupSketches

ASKING_OPTIONS = tuple(
    dict.fromkeys(name for kind in MEASURES.values() for name in kind.asking_options())
)


@dataclass(frozen=True, kw_only=True)
class SavedQuestion(Question):
    asked: Asked = field(default_factory=dict)
    ignore_case: bool = False  # Whether the job that made the sketches did.

    def __post_init__(self) -> None:
        super().__post_init__()
        for kind in MEASURES.values():  # Each checks the values of its own options.
            kind(**{name: self.asked[name] for name in kind.asking_options() if name in self.asked})

    @property
    def label_columns(self) -> dict[str, pa.DataType]:
        return {"item": pa.string()}

    def for_sketch(self, sketch: Sketch) -> BaseMeasure:
        for kind in MEASURES.values():
            if kind.suits(sketch, self.asked):
                question = kind.for_saved(sketch, self.asked, self.confidence)
                return replace(question, ignore_case=self.ignore_case)
        for kind in MEASURES.values():
            if self.asked.keys() & kind.asking_options():
                raise UsageError(kind.refusal(sketch, self.asked))
        raise UsageError(f"no command answers from a {type(sketch).__name__}")

    @property
    def may_rank(self) -> bool:
        return "k" in self.asked

    def most_keys(self, sketched: GroupSketches) -> int | None:
        if not self.may_rank:
            return None
        return self.for_sketch(sketched.sketches.empty).most_keys(sketched)

    def note_mixed_types(self, sketches: SketchColumn) -> None:
        self.for_sketch(sketches.empty).note_mixed_types(sketches)

    def answer(self, sketches: SketchColumn) -> Answers:
        return self.for_sketch(sketches.empty).answer(sketches)
