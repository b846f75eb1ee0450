"""What to compute from rows. Each measure has its options, its sketch and its answers.

The first argument of a measure is its field. The others are the flags of the command of the same
name, such as `where`, `weight`, `error` and `k`.
"""

from .bloom import Bloom
from .components import Components
from .diff import Diff
from .distinct import Distinct
from .frequency import Frequency
from .moment import Moment
from .quantiles import Quantiles
from .top import Top

__all__ = ["Bloom", "Components", "Diff", "Distinct", "Frequency", "Moment", "Quantiles", "Top"]
