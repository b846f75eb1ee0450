"""A job's windows as Beam's, for a streaming runner."""

from typing import Any

import apache_beam as beam
import numpy as np
from apache_beam.transforms import window
from apache_beam.utils.timestamp import Duration, Timestamp

from beamsketch.rows.times.windows import FixedWindows, Windows


def window_fn(windows: Windows) -> window.WindowFn:
    """One of Beam's own where there is one, since a runner knows those."""
    if not isinstance(windows, FixedWindows):
        return _AssignWindows(windows)
    size, every = Duration(micros=windows.size), Duration(micros=windows.every)
    return window.SlidingWindows(size, every) if windows.overlap else window.FixedWindows(size)


class _AssignWindows(window.NonMergingWindowFn):
    def __init__(self, windows: Windows) -> None:
        self._windows = windows

    def assign(self, context: Any) -> list[window.IntervalWindow]:
        pane = self._windows.panes_of(np.array([context.timestamp.micros]))
        (first,), (last,) = self._windows.holding(pane)
        starts, ends = self._windows.numbered(np.arange(first, last + 1))
        return [
            window.IntervalWindow(Timestamp(micros=start), Timestamp(micros=end))
            for start, end in zip(starts.tolist(), ends.tolist(), strict=True)
        ]

    def get_window_coder(self) -> beam.coders.Coder:
        return beam.coders.coders.IntervalWindowCoder()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _AssignWindows) and self._windows == other._windows

    def __hash__(self) -> int:
        return hash(self._windows)
