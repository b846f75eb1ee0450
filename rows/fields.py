"""The fields of a row, as a job names them."""

from collections.abc import Iterable
from enum import Enum


class Unnamed(Enum):
    """A field that every row of its kind has, and that no file names. The value is for messages."""

    WHOLE = "the value"  # The line, or the only value of a row.
    MESSAGE_TIME = "the time attribute"

    def __str__(self) -> str:
        return self.value


WHOLE, MESSAGE_TIME = Unnamed.WHOLE, Unnamed.MESSAGE_TIME

Field = str | Unnamed


def named(fields: Iterable[Field]) -> list[str]:
    """Those of the fields that have a name."""
    return [field for field in fields if isinstance(field, str)]
