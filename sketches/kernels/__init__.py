"""The hot loops, in C when it was built and in numpy otherwise.

`pure` defines each loop. `_native` has the same functions and gives the same bytes. Callers reach
them as `kernels.loops.NAME`, and pass contiguous arrays of the types that `pure` states.
"""

import importlib
import os
from typing import TYPE_CHECKING

from . import pure


def _choose() -> object:
    if os.environ.get("BEAMSKETCH_PURE", "0") not in ("", "0"):
        return pure
    try:
        return importlib.import_module("._native", __name__)
    except ImportError:
        return pure


if TYPE_CHECKING:
    loops = pure
else:
    loops = _choose()
