"""Drops the old windows of a store."""

from dataclasses import replace
from pathlib import Path

from beamsketch.readers.files.paths import absolute
from beamsketch.rows.errors import LOGGER, UsageError, counted, notice
from beamsketch.rows.times.flag_values import parse_time_flag
from beamsketch.rows.times.units import format_time

from .opening import StoreWriter


def prune(path: str, before_text: str, timezone: str | None) -> None:
    """Drops the panes that end by a time. A later load of files does not bring them back."""
    file = Path(absolute(path))
    if not file.is_file():
        raise UsageError(f"{path} is not a store")
    size = file.stat().st_size
    with StoreWriter.open(path, None) as writer:
        with writer.transaction() as store:
            if store.settings.panes is None:
                raise UsageError(f"{path} has no windows, so it cannot be pruned by time")
            before = parse_time_flag("--before", before_text, timezone or store.settings.timezone)
            edge, _ = store.settings.panes.widened(before, None)
            if edge != before:
                notice(f"--before falls inside a window, which is kept from {format_time(edge)}")
            dropped = store.prune(edge)
            history = store.history
            emptied = set()  # The lineages of files that have no rows left.
            for loaded in list(history.files.values()):
                if loaded.panes and loaded.panes[0] < edge:
                    panes = [start for start in loaded.panes if start >= edge]
                    history.save(replace(loaded, panes=panes))
                    if not panes:
                        emptied.add(loaded.lineage)
            history.forget_runs(emptied)
        writer.shrink()
    freed = max(0, size - file.stat().st_size)
    sketches = "1 sketch" if dropped == 1 else f"{dropped:,} sketches"
    LOGGER.info("%s", f"dropped {sketches}, and freed {counted(freed, 'byte')}")
