"""`bloom`: whether an item was seen."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from beamsketch import sketches as sk
from beamsketch.rows.errors import UsageError, notice
from beamsketch.rows.options import option
from beamsketch.sketches.base.sketch_column import SketchColumn
from beamsketch.sketches.hashing.items import DEFAULT_SEED

from .answers import Answer, Answers, ask_each, bounds, rounded_bounds
from .base import AnswerKind, QueryOptions, error_option, seed_option
from .item_lookup import LookupMeasure


@dataclass(frozen=True, kw_only=True)
class Bloom(LookupMeasure):
    """Builds a Bloom filter, which tells whether an item was seen.

    `capacity` must be given: it is how many distinct items to expect. `error` is the rate of false
    positives. With `item` it answers 1 or 0 for each of those items, and otherwise it estimates how
    many items the filter holds. Only filters with the same `seed` merge.

    >>> from beamsketch import measures
    >>> measures.Bloom("user", capacity=1000, item=["ann"]).title
    'bloom user'
    """

    SUMMARY = "build a filter that tells whether an item was seen"
    EXAMPLES = ("users.csv --field id --capacity 1e6 --save users.bloom",)
    PLOT_TITLE = "Presence of {}"

    error: float | None = error_option("the rate of false positives (default 0.01)")
    seed: int | None = seed_option()
    capacity: int | None = option(None, "N", "how many distinct items to make room for")

    def empty_sketch(self) -> sk.Sketch:
        if self.capacity is None:
            raise UsageError("bloom needs --capacity: how many distinct items to expect")
        seed = DEFAULT_SEED if self.seed is None else self.seed
        return sk.BloomFilter.for_capacity(self.capacity, self.error or 0.01, seed=seed)

    @classmethod
    def can_answer(cls, sketch: sk.Sketch, options: QueryOptions) -> bool:
        return isinstance(sketch, sk.BloomFilter) and (
            "item" in options or options in ({}, {"p": 0})
        )

    @property
    def answer_kind(self) -> AnswerKind:
        return AnswerKind.LIST if self.item else AnswerKind.ESTIMATE

    def answer(self, sketches: SketchColumn) -> Answers:
        """Looks up the items or, with none, estimates how many each filter holds."""
        if self.item:
            return self._look_up(sketches, _memberships)
        return ask_each(sketches, lambda bloom: [self._count(bloom)])

    def _count(self, bloom: sk.BloomFilter) -> Answer:
        return rounded_bounds(bloom.estimate(self.confidence)) | _false_positive_rate(bloom, 1)


def _memberships(
    bloom: sk.BloomFilter, groups: list[list[Any]], candidate_counts: list[int]
) -> Iterator[Answer]:
    """Yields whether any of each group's candidates is present. Each may be a false positive."""
    rates = {size: _false_positive_rate(bloom, size) for size in dict.fromkeys(candidate_counts)}
    flags = iter(bloom.contains_many([item for group in groups for item in group]).tolist())
    for group, size in zip(groups, candidate_counts, strict=True):
        item, is_present = max(zip(group, flags, strict=False), key=lambda pair: pair[1])
        answer = bounds(sk.Estimate(int(is_present), 0, int(is_present)))
        yield {"item": item, **answer, "present": is_present, **rates[size]}


def _false_positive_rate(bloom: sk.BloomFilter, tries: int) -> Answer:
    """Returns the chance of a false positive in so many lookups, with a notice if it is high."""
    rate = min(1, tries * bloom.false_positive_rate)
    if rate > 0.5:
        notice(
            f"the filter is saturated: it says yes to {rate:.0%} of the items that were never "
            "added; build it with a larger --capacity",
            "saturated",
        )
    return {"false_positive_rate": float(f"{rate:.3g}")}
