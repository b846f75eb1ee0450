"""Changes the panes of one named sketch in a store, and keeps its coarser levels in step."""

from collections.abc import Callable

import numpy as np

from beamsketch.measures.tables import GroupSketches, GroupTable, are_distinct
from beamsketch.rows.groups import GroupRows
from beamsketch.rows.parallel import parallel_imap
from beamsketch.rows.times.windows import TimeSpans
from beamsketch.sketches.core.arrays import Array, factorize_integers

from .chunks import Chunks, starts_of


def add_panes(chunks: Chunks, panes: GroupRows, *, same_stream: bool) -> None:
    """Merges rows of level 0, no two of which have the same key and pane, into that level."""
    stored = chunks.take_out(chunks.to_rewrite(0, panes))
    if stored:
        table = GroupTable.of(GroupSketches.load(GroupRows.concat(stored)))
        table.merge_groups(GroupSketches.load(panes), same_stream=same_stream)
        panes = table.view().serialized()
    chunks.write(0, panes)


def add_to_coarse_levels(chunks: Chunks, parts: list[GroupRows]) -> None:
    """Merges panes into every level above 0. Raises a `WeightError` if a cell overflows."""
    if chunks.levels.count == 1:
        return

    def at_each_level(panes: GroupRows) -> list[GroupRows]:
        sketched, found = GroupSketches.load(panes), []
        for level in range(1, chunks.levels.count):
            sketched = _by_cell(chunks, level, sketched)
            found.append(sketched.serialized())
        return found

    for level, added in enumerate(zip(*parallel_imap(at_each_level, parts), strict=True), 1):
        rows = GroupRows.concat(added)
        rows = GroupRows.concat([*chunks.take_out(chunks.to_rewrite(level, rows)), rows])
        chunks.write(level, _stored_by_cell(chunks, level, rows))


def _cells(chunks: Chunks, level: int, rows: GroupRows) -> GroupRows:
    """Returns the rows with the number of each one's cell in place of its window."""
    cells = chunks.levels.blocks(level - 1, starts_of(rows))
    return rows.with_windows(TimeSpans(cells, cells))


def _by_cell(chunks: Chunks, level: int, sketched: GroupSketches) -> GroupSketches:
    """Merges rows by key and cell. Each result's window runs from its first pane to its last."""
    rows = sketched.groups
    table = GroupTable(sketched.sketches.empty, rows.grouping, rows.schema)
    in_cells = GroupSketches(_cells(chunks, level, rows), sketched.sketches)
    groups = table.merge_groups(in_cells, same_stream=True)
    return table.view().with_windows(rows.require_windows().covering(groups, len(table)))


def _stored_by_cell(chunks: Chunks, level: int, rows: GroupRows) -> GroupRows:
    """Merges stored rows by key and cell, and loads them only if some must be merged."""
    if are_distinct(_cells(chunks, level, rows)):
        return rows
    return _by_cell(chunks, level, GroupSketches.load(rows)).serialized()


def drop_panes(chunks: Chunks, blocks: Array, is_dropped: Callable[[Array], Array]) -> Array:
    """Drops the panes of some blocks whose starts `is_dropped` picks. Returns each row's start."""
    dropped, changed = [np.empty(0, np.int64)], []
    for block in blocks.tolist():
        rows = GroupRows.concat(chunks.take_out(chunks.in_blocks(0, np.array([block]))))
        is_kept = ~is_dropped(starts_of(rows))
        chunks.write(0, rows.where(is_kept))
        if not is_kept.all():
            dropped.append(starts_of(rows)[~is_kept])
            changed.append(int(starts_of(rows)[0]))
    times = np.array(changed, np.int64)  # One in each block that has changed.
    for level in range(1, chunks.levels.count):
        _rebuild_cells(chunks, level, times)
    return np.concatenate(dropped)


def _rebuild_cells(chunks: Chunks, level: int, times: Array) -> None:
    """Rebuilds, from the level below, the cells that hold some times."""
    levels = chunks.levels
    for block in factorize_integers(levels.blocks(level, times))[0].tolist():
        cells = levels.blocks(level - 1, times[levels.blocks(level, times) == block])
        old = chunks.take_out(chunks.in_blocks(level, np.array([block])))
        parts = [
            rows.where(~np.isin(levels.blocks(level - 1, starts_of(rows)), cells)) for rows in old
        ]
        if below := chunks.read(chunks.in_blocks(level - 1, cells)):
            parts.append(
                _by_cell(chunks, level, GroupSketches.load(GroupRows.concat(below))).serialized()
            )
        if parts:
            chunks.write(level, GroupRows.concat(parts))
