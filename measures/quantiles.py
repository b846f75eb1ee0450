"""`quantiles`: the values that some shares of the rows lie at or below."""

import datetime as dt
from dataclasses import dataclass, replace

import pyarrow as pa

from beamsketch import sketches as sk
from beamsketch.rows.errors import UsageError, notice
from beamsketch.rows.options import OneOrMany, option
from beamsketch.rows.parse_spec import ItemSpec
from beamsketch.sketches.base.sketch_column import SketchColumn
from beamsketch.sketches.hashing.values import missing
from beamsketch.sketches.quantiles.base import QuantileSketch, check_quantile

from .answers import Answer, Answers, ask_each
from .base import (
    ANSWERING_COMMANDS,
    QueryOptions,
    WeightedMeasure,
    error_option,
    new_sketch,
    sketch_option,
)

_SKETCHES = {"histogram": sk.ExponentialHistogram, "kll": sk.KLL}
_DEFAULT_QUANTILES = (0.5, 0.9, 0.99)
_WIDEST_USEFUL_BOUNDS = 0.05  # As a share of the range of the values.


@dataclass(frozen=True, kw_only=True)
class Quantiles(WeightedMeasure):
    """Estimates quantiles of a `field` of numbers, times or durations.

    `q` lists the quantiles, from 0 to 1: by default 0.5, 0.9 and 0.99. `sketch` is `histogram`,
    whose `error` is relative to the value, or `kll`, whose `error` is in the rank. Only the
    histogram takes a `weight`.

    >>> from beamsketch import measures
    >>> measures.Quantiles("ms", q=[0.5, 0.99]).title
    'quantiles ms'
    """

    SUMMARY = "estimate the median and other quantiles of a number or a time"
    EXAMPLES = ("requests.parquet --field seconds -q 0.5 0.99 --window hour --plot latency.png",)
    PLOT_TITLE = "Quantiles of {}"

    q: OneOrMany[float] = option(
        (),
        "Q",
        "which quantiles, from 0 to 1 (default 0.5 0.9 0.99)",
        ANSWERING_COMMANDS,
        takes_several=True,
    )
    sketch: str | None = sketch_option(*_SKETCHES)
    error: float | None = error_option(
        "for histogram, relative to the value (default 0.0027); for kll, in the rank (default 0.01)"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for q in self.q:
            check_quantile(q)
        if len(self.field) > 1 or self.type == "text" or self.ignore_case:
            raise UsageError("quantiles takes one --field of numbers, times or durations")
        if self.weight and self.sketch == "kll":
            raise UsageError("--sketch kll takes no --weight; the histogram does")

    @property
    def label_columns(self) -> dict[str, pa.DataType]:
        return {"quantile": pa.float64()}

    def empty_sketch(self) -> sk.Sketch:
        return new_sketch(_SKETCHES[self.sketch or "histogram"], self.error, self.confidence, None)

    def item_spec(self) -> ItemSpec:
        return replace(super().item_spec(), are_numbers=True)

    @classmethod
    def can_answer(cls, sketch: sk.Sketch, options: QueryOptions) -> bool:
        return isinstance(sketch, QuantileSketch) and set(options) <= {"q"}

    def answer(self, sketches: SketchColumn) -> Answers:
        answers = ask_each(sketches, self._quantiles_of)
        if (units := answers.values.get("unit")) is not None and missing(units).all():
            del answers.values["unit"]
        return answers

    def _quantiles_of(self, sketch: QuantileSketch) -> list[Answer]:
        wanted = () if sketch.is_empty else self.q or _DEFAULT_QUANTILES
        estimates = [sketch.quantile(q, self.confidence) for q in wanted]
        if isinstance(sketch, sk.ExponentialHistogram):
            _note_if_too_coarse(sketch, estimates)
        unit = "seconds" if sketch.holds_durations else None
        return [
            {"quantile": float(q), "estimate": e.value, "lower": e.lower, "upper": e.upper}
            | {"unit": unit}
            for q, e in zip(wanted, estimates, strict=True)
        ]


def _note_if_too_coarse(sketch: sk.ExponentialHistogram, estimates: list[sk.Estimate]) -> None:
    """Gives a notice if the histogram's bounds are wide beside the range of the values."""
    inexact = [one for one in estimates if one.lower != one.upper]
    if not inexact or sketch.is_exact:
        return
    spread = sketch.quantile(1).value - sketch.quantile(0).value
    are_times = isinstance(inexact[0].value, dt.date)  # A bucket of those is months wide.
    if are_times or max(one.upper - one.lower for one in inexact) > _WIDEST_USEFUL_BOUNDS * spread:
        notice(
            "the histogram's bounds are wide, since the values differ by little beside their "
            "size, as times do; --sketch kll suits such values"
        )
