"""Every command that reads data. A new one is a file in this folder, and a line here."""

from .base import BaseMeasure
from .bloom import Bloom
from .components import Components
from .count import Count
from .diff import Diff
from .distinct import Distinct
from .frequency import Frequency
from .moment import Moment
from .quantiles import Quantiles
from .sum import Sum
from .top import Top

MEASURES: dict[str, type[BaseMeasure]] = {
    "count": Count,
    "sum": Sum,
    "distinct": Distinct,
    "top": Top,
    "frequency": Frequency,
    "moment": Moment,
    "bloom": Bloom,
    "quantiles": Quantiles,
    "diff": Diff,
    "components": Components,
}
