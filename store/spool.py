"""Rows that wait to be merged: in memory while they are few, and then in a temporary file."""

import tempfile
from collections.abc import Iterable, Iterator
from typing import IO

from beamsketch.rows.groups import GroupRows

_PART_BYTES = 2**24  # Small tables are joined up to this size, since each costs some calls.
_MOST_PARTS_IN_MEMORY = 16


class RowSpool:
    """A queue of tables that spills to disk."""

    def __init__(self) -> None:
        self._in_memory: list[GroupRows] = []
        self._file: IO[bytes] | None = None
        self._sizes: list[int] = []

    def extend(self, tables: Iterable[GroupRows]) -> None:
        """Adds tables, which must all have the same schema."""
        waiting, size = [], 0
        for rows in filter(len, tables):
            waiting.append(rows)
            size += rows.values["sketch"].nbytes
            if size > _PART_BYTES:
                self._keep(GroupRows.concat(waiting))
                waiting, size = [], 0
        if waiting:
            self._keep(GroupRows.concat(waiting))

    def _keep(self, rows: GroupRows) -> None:
        if len(self._in_memory) < _MOST_PARTS_IN_MEMORY:
            self._in_memory.append(rows)
            return
        self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115  Reading closes it.
        self._sizes.append(self._file.write(rows.pack()))

    def __iter__(self) -> Iterator[GroupRows]:
        """Yields the tables and releases them, so it can be called only once."""
        while self._in_memory:
            yield self._in_memory.pop(0)
        if self._file:
            with self._file:
                self._file.seek(0)
                yield from (GroupRows.unpack(self._file.read(size))[0] for size in self._sizes)
