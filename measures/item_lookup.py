"""What the commands that take `--item` have in common."""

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

# Given a sketch and groups of values that one --item may mean, an answer for each group. The
# last argument has, for each group, how many readings its --item has in all of its groups.
Find = Callable[[Any, list[list[Any]], list[int]], Iterator[Answer]]


@dataclass(frozen=True, kw_only=True)
class LookupMeasure(BaseMeasure):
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

    def _look_up(self, sketches: SketchColumn, find: Find) -> Answers:
        """Where both 7 and "7" may have been counted, each has an answer."""
        texts = [text.casefold() for text in self.item] if self.ignore_case else self.item

        def ask(sketch: Sketch) -> list[Answer]:
            groups_by_item = [candidate_items(text, sketch.item_types) for text in texts]
            choices = [sum(map(len, groups)) for groups in groups_by_item for _ in groups]
            found = find(sketch, [group for groups in groups_by_item for group in groups], choices)
            answers = []
            for groups in groups_by_item:
                own = list(islice(found, len(groups)))
                answers += [answer for answer in own if answer["estimate"]] or [own[0]]
            return answers

        return ask_each(sketches, ask)
