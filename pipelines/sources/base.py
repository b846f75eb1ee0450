"""What every input format provides, and what a reader reports."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, ClassVar, NamedTuple

from .files import File

BATCH_ROWS = 2**17
SHOWN_BAD_ROWS = 5
# Spellings that one value of a file settles for the others.
DECIMAL_MARKS, DATE_ORDERS = "decimal marks", "date orders"

Column = Any  # An Arrow array, or a numpy array of Python objects where types may be mixed.


@dataclass
class Rows:
    """Some rows, as a column for each field that the job reads."""

    columns: dict[str, Column]
    locate: Callable[[int], tuple[int, str]]  # A row's place in its split, from 0, and its text.
    bad: dict[int, str] = field(default_factory=dict)  # Rows to set aside, each with its cause.

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))


class Split(NamedTuple):
    """The records that start in a range of bytes or row groups. With no end, all the rest."""

    start: int
    end: int | None


@dataclass
class Report:
    """What happened in one split. It travels back to the launcher as JSON."""

    rows: int = 0
    bad: int = 0
    places: int = 0  # Lines or rows gone through, from which later splits' places are worked out.
    samples: list[tuple[int, str]] = field(default_factory=list)  # The first bad rows.
    missing: dict[str, int] = field(default_factory=dict)  # By the name of the sketch.
    facts: dict[str, list[str]] = field(default_factory=dict)  # See `Ledger.note`.
    began: int | None = None  # Where reading began and ended, if a start had to be guessed.
    ended: int | None = None


class Ledger:
    """Where a reader, and the steps after it, write down what they meet."""

    def __init__(
        self,
        keep: Callable[[int, str, str], None] | None = None,
        on_read: Callable[[int], None] | None = None,
    ) -> None:
        self.report = Report()
        self.on_read = on_read
        self._keep = keep

    def set_aside(self, place: int, cause: str, text: str) -> None:
        """Counts a row as read and as bad."""
        report = self.report
        report.rows += 1
        report.bad += 1
        if len(report.samples) < SHOWN_BAD_ROWS or place < report.samples[-1][0]:
            report.samples = sorted([*report.samples, (place, cause)])[:SHOWN_BAD_ROWS]
        if self._keep:
            self._keep(place, cause, text)

    def note(self, topic: str, fact: str) -> None:
        """Records a fact that can be judged only when all splits are in; see `verdict.py`."""
        facts = self.report.facts.setdefault(topic, [])
        if fact not in facts:
            facts.append(fact)


@dataclass(frozen=True)
class Source(ABC):
    """One file, with all that a worker needs to read any part of it.

    A format is a subclass with a `plan` that `detect.py` calls.
    """

    PLACE: ClassVar[str] = "line"
    IS_ONE_TEXT: ClassVar[bool] = True  # Whether a value says how those near it are spelled.

    file: File
    spellings: dict[str, str] = field(default_factory=dict, kw_only=True)  # If known beforehand.

    @property
    def places_before(self) -> int:
        """Lines above the first split."""
        return 0

    @property
    def known_fields(self) -> list[str] | None:
        """For a format with no schema, the fields near the top. Else None: `plan` has checked."""
        return None

    @property
    def expects_decimal_commas(self) -> bool:
        """Whether 1.234 is as likely to be over a thousand as under two."""
        return False

    def splits(self, size: int) -> list[Split]:
        """Parts of about `size` stored bytes."""
        return [Split(0, None)]

    @abstractmethod
    def read(self, split: Split, fields: list[str], ledger: Ledger) -> Iterator[Rows]: ...


def byte_splits(start: int, end: int, size: int) -> list[Split]:
    count = max(1, round((end - start) / size))
    edges = [start + (end - start) * at // count for at in range(count + 1)]
    return [Split(*pair) for pair in pairwise(edges)]
