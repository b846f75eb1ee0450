"""A table whose log says which of its files are current, which is a Delta or an Iceberg table."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import pyarrow as pa

from beamsketch.rows.errors import DataError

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
    # Whether the log shows that as many rows were added as removed, so none was marked as deleted.
    keeps_row_count: bool = False


class LoggedTable(ABC):
    """One version of a table. `id` stays the same when the table is moved or copied."""

    FORMAT: ClassVar[str]

    def __init__(
        self, root: str, table_id: str, version: int, schema: pa.Schema, filtered: Collection[str]
    ) -> None:
        self.root, self.id, self.version, self.schema = root, table_id, version, schema
        # The columns whose ranges are worth keeping. Ranges of floats leave out NaN, and ranges of
        # decimals have been written wrongly by several engines.
        is_ordered = [pa.types.is_integer, pa.types.is_date, pa.types.is_timestamp]
        is_ordered += [pa.types.is_string, pa.types.is_large_string]
        self.filtered_columns = [
            column
            for column in schema
            if column.name in filtered and any(test(column.type) for test in is_ordered)
        ]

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

    def unsupported(self, feature: str) -> DataError:
        return DataError(
            f"{self} uses {feature}, which beamsketch does not read; export the table to Parquet, "
            "and read that"
        )

    def __str__(self) -> str:
        return f"the {self.FORMAT} table {self.root}"


@dataclass
class Listing:
    """The files that some inputs name, and the tables that they reach into.

    A table is listed even if it has no files left, since a store must learn of that.
    """

    files: list[File] = field(default_factory=list)
    tables: list[LoggedTable] = field(default_factory=list)
