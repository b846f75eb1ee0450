"""Sketches that were saved earlier, with what is known of their windows."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from beamsketch.rows.groups import GroupRows
from beamsketch.rows.times.windows import FixedWindows, Windows

from ..settings import StoreSettings


@dataclass(frozen=True)
class Saved:
    """Some rows of one file. Their value `sketch` has our own bytes, not yet checked."""

    origin: str  # The file's name, for messages.
    rows: GroupRows
    windows: Windows | None = None  # How the rows' windows lie, where that is known.
    settings: StoreSettings | None = None  # Of the job that made them, where that is known.
    are_disjoint: bool = False  # Whether no two windows of a key overlap, though they may differ.


def with_known_windows(parts: Iterable[Saved]) -> Iterator[Saved]:
    """Works out the windows of parts whose files do not describe them.

    The rows are split by their windows' size, and the starts tell whether those windows slide.
    Files of one window each, as a streaming runner writes, can tell that only together.
    """
    lone: dict[int, list[tuple[Saved, int]]] = defaultdict(list)  # By size, with their starts.
    for saved in parts:
        if saved.windows is not None or saved.are_disjoint or saved.rows.windows is None:
            yield saved
            continue
        starts, ends = saved.rows.windows
        for size in np.unique(ends - starts).tolist():
            has_size = ends - starts == size
            part, part_starts = replace(saved, rows=saved.rows.where(has_size)), starts[has_size]
            if part_starts.min() == part_starts.max():
                lone[size].append((part, int(part_starts[0])))
            else:
                yield replace(part, windows=_infer_windows(size, int(np.gcd.reduce(part_starts))))
    for size, alone in lone.items():
        windows = _infer_windows(size, math.gcd(*(start for _, start in alone)))
        yield from (replace(saved, windows=windows) for saved, _ in alone)


def _infer_windows(size: int, divisor_of_starts: int) -> Windows:
    """Infers windows of one size. They slide if their starts are not all multiples of it."""
    return FixedWindows(size, divisor_of_starts if divisor_of_starts % size else size)
