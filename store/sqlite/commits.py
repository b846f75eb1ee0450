"""Keeps the exit status true: once a store has changed, nothing that follows fails the command."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

from beamsketch.rows.errors import notice


@dataclass
class _Progress:
    has_committed: bool = False


_PROGRESS: ContextVar[_Progress | None] = ContextVar("progress of a command", default=None)


def commit(database: sqlite3.Connection) -> None:
    """Commits a transaction, and records that for the enclosing `succeeding_once_committed`."""
    progress = _PROGRESS.get() or _Progress()
    had_committed = progress.has_committed
    try:
        # Set first, since a Ctrl-C that comes during the commit is raised just after it.
        progress.has_committed = True
        database.commit()
    except BaseException as error:
        if isinstance(error, sqlite3.Error | MemoryError) or database.in_transaction:
            progress.has_committed = had_committed
        raise


@contextmanager
def succeeding_once_committed(outcome: str) -> Iterator[None]:
    """Turns an error or a stop signal that follows a commit into a note: `outcome`, and why."""
    progress = _Progress()
    token = _PROGRESS.set(progress)
    try:
        yield
    except BrokenPipeError:  # The reader of the answers has had enough, which is no failure.
        raise
    except (Exception, KeyboardInterrupt, SystemExit) as error:
        if not progress.has_committed:
            raise
        notice(f"{outcome}: {_cause_of(error)}")
    finally:
        _PROGRESS.reset(token)


def _cause_of(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt | SystemExit):
        return "the run was stopped"
    return getattr(error, "strerror", None) or str(error) or type(error).__name__
