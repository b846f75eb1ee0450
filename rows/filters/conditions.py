"""The parts of a condition. Each formats itself as SQL in one canonical form, which stores keep."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal


@dataclass(frozen=True)
class Column:
    name: str


@dataclass(frozen=True)
class Time:
    """A literal such as `DATE '2024-05-17'`. It is parsed later, when the time zone is known."""

    text: str


Literal = str | Decimal | bool | Time | None
Operand = Column | Literal


def as_sql(operand: Operand) -> str:
    match operand:
        case Column(name):
            is_identifier = all(part.isidentifier() for part in name.split("."))
            return name if is_identifier and name.upper() not in KEYWORDS else _quoted(name, '"')
        case Time(text):
            return f"TIMESTAMP {as_sql(text)}"
        case str():
            return _quoted(operand, "'")
        case None:
            return "NULL"
        case _:
            return str(operand).upper()


KEYWORDS = {"AND", "OR", "NOT", "IN", "IS", "NULL", "TRUE", "FALSE", "BETWEEN", "LIKE", "ILIKE"}


def _quoted(text: str, mark: str) -> str:
    return mark + text.replace(mark, 2 * mark) + mark


def _names(operands: Iterable[Operand]) -> list[str]:
    return [operand.name for operand in operands if isinstance(operand, Column)]


class Condition(ABC):
    """A test that is true, false or, as in SQL, unknown for each row."""

    @property
    @abstractmethod
    def fields(self) -> list[str]:
        """Returns the fields that the condition reads, perhaps with repeats."""


@dataclass(frozen=True)
class Compare(Condition):
    """A comparison.

    `=` may have several literals on its right, and is then SQL's `IN`.
    """

    left: Operand
    operator: str  # One of =, <, <=, > and >=.
    right: tuple[Operand, ...]

    @property
    def fields(self) -> list[str]:
        return _names((self.left, *self.right))

    def __str__(self) -> str:
        right = ", ".join(map(as_sql, self.right))
        if len(self.right) > 1:
            return f"{as_sql(self.left)} IN ({right})"
        return f"{as_sql(self.left)} {self.operator} {right}"


@dataclass(frozen=True)
class _OfOneValue(Condition):
    value: Operand

    @property
    def fields(self) -> list[str]:
        return _names([self.value])


@dataclass(frozen=True)
class IsNull(_OfOneValue):
    def __str__(self) -> str:
        return f"{as_sql(self.value)} IS NULL"


@dataclass(frozen=True)
class Like(_OfOneValue):
    pattern: str
    ignores_case: bool = False
    escape: str = ""

    def __str__(self) -> str:
        escape = f" ESCAPE {as_sql(self.escape)}" if self.escape else ""
        word = "ILIKE" if self.ignores_case else "LIKE"
        return f"{as_sql(self.value)} {word} {as_sql(self.pattern)}{escape}"


@dataclass(frozen=True)
class Search(_OfOneValue):
    """A search for a regular expression anywhere in the text."""

    pattern: str

    def __str__(self) -> str:
        return f"{as_sql(self.value)} ~ {as_sql(self.pattern)}"


@dataclass(frozen=True)
class Not(Condition):
    part: Condition

    @property
    def fields(self) -> list[str]:
        return self.part.fields

    def __str__(self) -> str:
        return f"NOT {_bracketed(self.part)}"


@dataclass(frozen=True)
class Junction(Condition):
    word: str  # AND or OR.
    parts: tuple[Condition, ...]

    @property
    def fields(self) -> list[str]:
        return [field for part in self.parts for field in part.fields]

    def __str__(self) -> str:
        return f" {self.word} ".join(map(_bracketed, self.parts))


def _bracketed(part: Condition) -> str:
    return f"({part})" if isinstance(part, Junction) else str(part)


def conjuncts(condition: Condition | None) -> list[Condition]:
    """Splits a condition at its ANDs, into the parts that must all be true."""
    if isinstance(condition, Junction) and condition.word == "AND":
        return [inner for part in condition.parts for inner in conjuncts(part)]
    return [] if condition is None else [condition]


def all_of(conditions: Iterable[Condition | None]) -> Condition | None:
    """Joins conditions with AND. Returns None, which keeps every row, if there are none."""
    parts = [part for condition in conditions for part in conjuncts(condition)]
    if len(parts) > 1:
        return Junction("AND", tuple(parts))
    return parts[0] if parts else None
