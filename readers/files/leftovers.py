"""Temporary files and folders, which a later run removes if the run that made them was killed.

Their maker holds a lock on each, which the system drops when a process ends, however it ends.
"""

import os
import shutil
import socket
import sys
import uuid
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from .local_files import open_descriptor

# Locks may not reach across machines, so each machine removes only its own leftovers.
_PREFIX = f"_beamsketch-{zlib.crc32(socket.gethostname().encode()):08x}-"


@contextmanager
def temporary(parent: Path, make: Callable[[Path], None]) -> Iterator[Path]:
    """Yields a new path in `parent`, at which `make` made a file or folder, then removes it."""
    while True:
        path = parent / f"{_PREFIX}{uuid.uuid4().hex[:12]}"
        make(path)
        with _locked(path, waits=True):
            if not path.exists():  # Another run took it for a leftover before it was locked.
                continue
            try:
                yield path
            finally:
                _remove(path)
            return


def remove_leftovers(parent: Path) -> None:
    with suppress(OSError):
        for path in parent.glob(f"{_PREFIX}*"):
            with _locked(path, waits=False) as is_ours:
                if is_ours and not path.is_symlink():
                    _remove(path)


@contextmanager
def _locked(path: Path, *, waits: bool) -> Iterator[bool]:
    """Yields whether it got the lock. Where there are no locks, nobody gets one."""
    with ExitStack() as stack:
        is_locked = False
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):
                flags = os.O_RDONLY | os.O_NONBLOCK | os.O_NOFOLLOW
                descriptor = stack.enter_context(open_descriptor(path, flags))
                fcntl.flock(descriptor, fcntl.LOCK_EX if waits else fcntl.LOCK_EX | fcntl.LOCK_NB)
                is_locked = True
        yield is_locked


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(OSError):
            path.unlink()
