"""Lets workers in the launcher's own process show progress and be stopped. No result needs it."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from beamsketch.rows.errors import DataError

_QUIET_SECONDS = 1.0  # Shorter work gets no bar.


class Monitor:
    """The progress of one run, and a flag that stops its workers."""

    def __init__(self) -> None:
        self.done = self.total = 0  # Stored bytes.
        self.stopped = threading.Event()

    def advance(self, size: int) -> None:
        if self.stopped.is_set():
            raise DataError("the run was stopped")
        self.done += size


_RUNNING: dict[str, Monitor] = {}


def monitor_for(run: str) -> Monitor:
    """Returns a run's monitor, or in another process a new one that nothing watches."""
    return _RUNNING.get(run) or Monitor()


@contextmanager
def monitored(run: str, shows_progress: bool) -> Iterator[None]:
    """Registers a monitor for a run, and shows a progress bar if stderr is a terminal."""
    monitor = _RUNNING[run] = Monitor()
    bar = threading.Thread(target=_show_progress, args=(monitor,), daemon=True)
    if shows_progress and sys.stderr.isatty():
        bar.start()
    try:
        yield
    finally:
        monitor.stopped.set()
        del _RUNNING[run]
        if bar.is_alive():
            bar.join()


def _show_progress(monitor: Monitor) -> None:
    if monitor.stopped.wait(_QUIET_SECONDS):
        return
    from rich import progress
    from rich.console import Console

    columns = (*progress.Progress.get_default_columns(), progress.TimeElapsedColumn())
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as display:
        task = display.add_task("Running", total=None)
        while not monitor.stopped.wait(0.1):
            if monitor.done:  # Workers elsewhere never report, and then the bar only pulses.
                done = min(monitor.done, 0.99 * monitor.total)
                display.update(task, total=monitor.total, completed=done)
