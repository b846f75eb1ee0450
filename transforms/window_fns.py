"""Translates between our windows, which are columns, and Beam's windows and triggers."""

from typing import Any

import apache_beam as beam
import numpy as np
from apache_beam.transforms import trigger, window
from apache_beam.utils.timestamp import MIN_TIMESTAMP, Duration, Timestamp

from beamsketch.rows.times.windows import FixedWindows, Windows

UNTIMED = (
    "the rows have no event time, so they all fall in one window at the start of time; give "
    "SketchRows window= and time_field= in place of WindowInto, or give each row a timestamp"
)


def is_untimed(timestamp: Timestamp, own_window: window.BoundedWindow) -> bool:
    """Tells whether an element is in a window only because Beam stamped it with the least time."""
    return isinstance(own_window, window.IntervalWindow) and bool(timestamp <= MIN_TIMESTAMP)


def fires_by_key(elements: beam.PCollection) -> bool:
    """Tells whether there are sessions or a trigger, which Beam handles for each key apart."""
    windowing = elements.windowing
    return windowing.windowfn.is_merging() or not isinstance(
        windowing.triggerfn, trigger.DefaultTrigger
    )


def accumulates_firings(elements: beam.PCollection) -> bool:
    """Tells whether a window may fire again, repeating what its earlier firings held."""
    windowing = elements.windowing
    is_default = isinstance(windowing.triggerfn, trigger.DefaultTrigger)
    accumulates = windowing.accumulation_mode == trigger.AccumulationMode.ACCUMULATING
    return bool(accumulates and (not is_default or windowing.allowed_lateness > 0))


def into_windows(windows: Windows, like: beam.PCollection) -> beam.WindowInto:
    """Returns a `WindowInto` for our windows, with the trigger and lateness of `like`."""
    windowing = like.windowing
    return beam.WindowInto(
        _window_fn(windows),
        windowing.triggerfn,
        windowing.accumulation_mode,
        allowed_lateness=windowing.allowed_lateness,
    )


def in_global_window(elements: beam.PCollection, label: str = "Unwindow") -> beam.PCollection:
    """Drops the windows and the trigger of a bounded collection."""
    if elements.windowing.is_default():
        return elements
    mode = trigger.AccumulationMode.DISCARDING
    return elements | label >> beam.WindowInto(
        window.GlobalWindows(), trigger.DefaultTrigger(), mode
    )


def windows_of(elements: beam.PCollection) -> Windows | None:
    """Returns Beam's windows as ours, if they are regular ones that start at the epoch."""
    fn = elements.windowing.windowfn
    if isinstance(fn, _AssignWindows):
        return fn.windows
    if not isinstance(fn, window.FixedWindows | window.SlidingWindows) or fn.offset.micros:
        return None
    return FixedWindows(fn.size.micros, getattr(fn, "period", fn.size).micros)


def are_disjoint(elements: beam.PCollection) -> bool:
    """Tells whether it is known that no row is in two windows."""
    if (windows := windows_of(elements)) is not None:
        return not windows.overlap
    kinds = window.GlobalWindows | window.FixedWindows | window.Sessions
    return isinstance(elements.windowing.windowfn, kinds)


def _window_fn(windows: Windows) -> window.WindowFn:
    """Returns a `WindowFn` for our windows: Beam's own if possible, since runners know those."""
    if not isinstance(windows, FixedWindows):
        return _AssignWindows(windows)
    size, every = Duration(micros=windows.size), Duration(micros=windows.every)
    return window.SlidingWindows(size, every) if windows.overlap else window.FixedWindows(size)


class _AssignWindows(window.NonMergingWindowFn):
    """A `WindowFn` for the calendar windows that Beam lacks, such as months or local days."""

    def __init__(self, windows: Windows) -> None:
        self.windows = windows

    def assign(self, context: Any) -> list[window.IntervalWindow]:
        pane = self.windows.panes_of(np.array([context.timestamp.micros]))
        (first,), (last,) = self.windows.holding(pane)
        starts, ends = self.windows.numbered(np.arange(first, last + 1))
        return [
            window.IntervalWindow(Timestamp(micros=start), Timestamp(micros=end))
            for start, end in zip(starts.tolist(), ends.tolist(), strict=True)
        ]

    def get_window_coder(self) -> beam.coders.Coder:
        return beam.coders.coders.IntervalWindowCoder()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _AssignWindows) and self.windows == other.windows

    def __hash__(self) -> int:
        return hash(self.windows)
