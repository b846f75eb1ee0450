"""A table whose log says which of its files are current, such as a Delta table."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

from .content import File


@dataclass(frozen=True)
class Commit:
    """The files that one version of a table added and removed, by their names in the log.

    A file that stays, and only has some rows marked as deleted, is in neither set.
    """

    previous_version: int
    added: frozenset[str]
    removed: frozenset[str]
    is_compaction: bool  # Whether the added files hold exactly the rows of the removed ones.


class LoggedTable(ABC):
    """One version of a table. `id` stays the same when the table is moved or copied."""

    FORMAT: ClassVar[str]

    def __init__(self, root: str, table_id: str, version: int) -> None:
        self.root, self.id, self.version = root, table_id, version

    @cached_property
    def files(self) -> dict[str, File]:
        """Returns the current files, by their names in the log."""
        return self.files_at(self.version)

    @abstractmethod
    def files_at(self, version: int) -> dict[str, File]:
        """Returns the files of a version. Raises a `DataError` if the log no longer has it."""

    @abstractmethod
    def commits(self) -> Iterator[Commit]:
        """Yields the commits from the newest back, as far as the log reaches."""

    def __str__(self) -> str:
        return f"the {self.FORMAT} table {self.root}"


@dataclass
class Listing:
    """The files that some inputs name, and the tables that they reach into.

    A table is listed even if it has no files left, since a store must learn of that.
    """

    files: list[File] = field(default_factory=list)
    tables: list[LoggedTable] = field(default_factory=list)
