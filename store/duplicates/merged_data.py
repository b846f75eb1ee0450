"""Stops data from counting twice in a store when it comes both as files and as saved sketches.

Two sources hold the same data if they share a fingerprint. That does harm only if their sketches
count repeats, and if they have rows for the same key and time.
"""

import os
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np

from beamsketch.measures.rollup.saved_rows import Saved
from beamsketch.measures.settings import StoreSettings
from beamsketch.measures.tables import are_among
from beamsketch.rows.errors import DataError, notice
from beamsketch.rows.formatting import escape_invalid
from beamsketch.rows.groups import GroupRows
from beamsketch.sketches.core.arrays import Array

from ..additions import ValidAddition, in_store_panes
from ..sqlite.database import Store
from ..sqlite.history import MergedSketches, Span
from ..sqlite.levels import TimeRange
from .duplicate_inputs import check_sources_differ
from .duplicate_rows import Input
from .fingerprints import MOST_FINGERPRINTS, fingerprint_of, fingerprints_of_source
from .row_digests import LEAST_OVERLAP

_ALL_TIME: Span = (0, 1)  # The one pane of a store without windows starts at 0.


def record_of(addition: ValidAddition, settings: StoreSettings) -> MergedSketches:
    """Returns what a store remembers of an addition."""
    spans: set[Span] = set()
    for table in addition.tables:
        windows = table.groups.windows
        pairs = [_ALL_TIME] if windows is None else np.unique(np.c_[windows], axis=0).tolist()
        spans.update((start, end) for start, end in pairs)
    record = MergedSketches(escape_invalid(addition.origin), sorted(spans))
    if all(map(settings.is_idempotent, settings.names)):
        return record
    return replace(
        record, fingerprints=addition.contents.fingerprints, files=addition.contents.files
    )


def check_against_each_other(additions: Sequence[ValidAddition]) -> None:
    """Raises a `DataError` if two additions would count the same data."""

    def rows_of(index: int) -> list[Saved]:
        addition = additions[index]
        return [Saved(addition.origin, table.serialized()) for table in addition.tables]

    names, contents = [one.origin for one in additions], [one.contents for one in additions]
    check_sources_differ(names, contents, rows_of, merges_keys=False)


def check_against_store(
    additions: Sequence[ValidAddition], store: Store, merges: Collection[MergedSketches]
) -> None:
    """Raises a `DataError` if an addition has data that the store has from another source."""
    settings = store.settings
    if all(map(settings.is_idempotent, settings.names)):
        return
    loaded_fingerprints = {store.own_fingerprint, *store.history.fingerprints()}
    files = store.history.files.values()
    short_paths = [file.path for file in files if len(file.first_rows) < LEAST_OVERLAP]
    for addition in additions:
        fingerprints = set(addition.contents.fingerprints)
        was_loaded = (
            not fingerprints.isdisjoint(loaded_fingerprints)
            or bool(store.history.find_runs(np.array(sorted(fingerprints), np.int64)))
            # Only a store has fingerprints of short files, so an output's are known by name.
            or (not addition.contents.schema and _any_named(short_paths, addition.contents.files))
        )
        related = [merge for merge in merges if not fingerprints.isdisjoint(merge.fingerprints)]
        spans = [span for merge in related for span in (*merge.spans, *merge.replaced_spans)]
        for table in addition.tables:
            rows = table.groups if was_loaded else table.groups.where(_overlap(table.groups, spans))
            if not settings.is_idempotent(rows.grouping.name) and _has_any(store, rows):
                source = "" if was_loaded else f", from {related[-1].origin}"
                raise DataError(
                    f"{addition.origin} was made from data that is in {store.path} already"
                    f"{source}, and would count twice, so nothing was stored; --overlap add counts "
                    "it again"
                )


def _overlap(rows: GroupRows, spans: list[Span]) -> Array:
    """Returns, for each row, whether its window overlaps any of the spans."""
    if rows.windows is None or not spans:
        return np.full(len(rows), bool(spans))
    starts, ends = np.array(sorted(spans), np.int64).T
    earlier = np.searchsorted(starts, rows.windows.ends)  # How many start before each row ends.
    overlaps: Array = (earlier > 0) & (
        np.maximum.accumulate(ends)[earlier - 1] > rows.windows.starts
    )
    return overlaps


def _has_any(store: Store, rows: GroupRows) -> bool:
    """Returns whether the store has a sketch for the key and pane of any of the rows."""
    if not len(rows):
        return False
    panes, times = store.settings.panes, TimeRange()
    rows = in_store_panes(rows, panes)
    if rows.windows is not None:
        times = TimeRange(int(rows.windows.starts.min()), int(rows.windows.ends.max()), panes)
    stored = filter(len, store.read(rows.grouping.name, times, None))
    return any(are_among(rows, part).any() for part in stored)


def _any_named(paths: Iterable[str], names: Iterable[str]) -> bool:
    """Returns whether any of some file names, which may be relative, could be one of the paths."""
    endings = tuple(map(_as_ending, filter(None, names)))
    return any(_as_ending(path).endswith(endings) for path in paths if path)


def _as_ending(path: str) -> str:
    parts = os.path.normpath(path).split(os.sep)  # noqa: PTH206
    return "/" + "/".join(part for part in parts if part not in ("", "..", "~"))


def check_file_against_merges(
    file: Input,
    pane_starts: set[int],
    store: Store,
    merges: Iterable[MergedSketches],
    *,
    has_grown: bool,
) -> None:
    """Raises a `DataError` if sketches of a file were merged into panes that it has rows in.

    If the file `has_grown` from a stored one, merged rows that --replace has dropped do not count.
    """
    pruned_before = store.pruned_before
    kept = {start for start in pane_starts if pruned_before is None or start >= pruned_before}
    in_same_panes = [
        merge
        for merge in merges
        if kept.intersection(
            pane_starts_of(
                merge.spans + ([] if has_grown else merge.replaced_spans), store.settings
            )
        )
    ]
    if not in_same_panes:
        return
    _, data_fingerprint = fingerprints_of_source(file.source)
    fingerprints = {
        data_fingerprint,
        fingerprint_of(file.whole.sha256.encode()),
        *file.rows.runs.tolist(),
    }
    for merge in in_same_panes:
        is_named = data_fingerprint is None and _any_named([file.path], merge.files)
        if is_named or not fingerprints.isdisjoint(merge.fingerprints):
            raise DataError(
                f"sketches of {file.name} were merged into {store.path} from {merge.origin}, and "
                "its rows would count twice, so nothing was stored. --overlap add counts them "
                "again, and --replace replaces the windows that the input has rows in"
            )
        if not merge.files or len(merge.fingerprints) == MOST_FINGERPRINTS:
            notice(
                f"{store.path} has sketches from {merge.origin}, which does not record all of its "
                f"inputs; if {file.name} was one, its rows count twice",
                "merged from unknown files",
            )


def pane_starts_of(spans: list[Span], settings: StoreSettings) -> list[int]:
    """Returns the start of the store's pane that holds each span."""
    starts = np.array([start for start, _ in spans], np.int64)
    if settings.panes is not None and spans:
        starts = settings.panes.panes_of(starts).starts
    return [int(start) for start in starts]
