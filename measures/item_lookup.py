"""The base class of the measures that look items up with `--item`."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import pyarrow as pa

from beamsketch.rows.errors import UsageError
from beamsketch.rows.formatting import as_text, to_json_value
from beamsketch.rows.options import OneOrMany, option
from beamsketch.sketches import Sketch
from beamsketch.sketches.base.sketch_column import SketchColumn

from .answers import Answer, Answers, ask_each
from .base import ANSWERING_COMMANDS, BaseMeasure, QueryOptions
from .item_text import candidate_items, parse_combination

# Looks up groups of candidate items in a sketch, and yields an answer for each group. The last
# argument gives, for each group, how many candidates its --item has in all of its groups.
Lookup = Callable[[Any, list[list[Any]], list[int]], Iterator[Answer]]


@dataclass(frozen=True, kw_only=True)
class LookupMeasure(BaseMeasure):
    """A measure that answers for each of the items in `item`."""

    item: OneOrMany[str] = option(
        (), "X", "the items to look up", ANSWERING_COMMANDS, takes_several=True
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "item", tuple(as_text(to_json_value(item)) for item in self.item))
        if len(self.field) < 2:
            return
        for item in self.item:
            if len(parse_combination(item)) != len(self.field):
                example = json.dumps(self.field, ensure_ascii=False)
                raise UsageError(f"--item {item!r} must be a JSON array of values for '{example}'")

    @property
    def label_columns(self) -> dict[str, pa.DataType]:
        return {"item": pa.string()}

    def item_type(self, field_type: pa.DataType | None) -> pa.DataType | None:
        """Returns a type only for text, since an item of any type may be looked up."""
        counted = super().item_type(field_type)
        return counted if counted == pa.string() else None

    def check_is_useful(self, keeps_sketches: bool) -> None:
        if not (self.item or keeps_sketches):
            raise UsageError(f"{self.command} needs --item, or --save, --store or --output")

    @classmethod
    def explain_refusal(cls, sketch: Sketch, options: QueryOptions) -> str:
        return (
            f"a {sketch.__class__.__name__} cannot look an --item up; `frequency`, `top` and "
            "`bloom` save sketches that can"
        )

    def _look_up(self, sketches: SketchColumn, lookup: Lookup) -> Answers:
        """Looks up each item in each sketch. If both 7 and "7" were counted, each is answered."""
        texts = [text.casefold() for text in self.item] if self.ignore_case else self.item

        def ask(sketch: Sketch) -> list[Answer]:
            groups_by_item = [candidate_items(text, sketch.item_types) for text in texts]
            all_groups = [group for groups in groups_by_item for group in groups]
            candidate_counts: list[int] = []
            for groups in groups_by_item:
                candidate_counts += [sum(map(len, groups))] * len(groups)
            found = lookup(sketch, all_groups, candidate_counts)
            answers = []
            for groups in groups_by_item:
                item_answers = list(islice(found, len(groups)))
                nonzero = [answer for answer in item_answers if answer["estimate"]]
                answers += nonzero or [item_answers[0]]
            return answers

        return ask_each(sketches, ask)
