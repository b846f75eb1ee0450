"""The fields of a row, as a job names them, and how to find them among columns and in records."""

import json
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from enum import Enum

MAX_DEPTH = 100  # Of nested records and lists.


class Unnamed(Enum):
    """A field that every row of its kind has, and that no file names. The value is for messages."""

    WHOLE = "the value"  # The line, or the only value of a row.
    MESSAGE_TIME = "the time attribute"

    def __str__(self) -> str:
        return self.value


WHOLE, MESSAGE_TIME = Unnamed.WHOLE, Unnamed.MESSAGE_TIME

Field = str | Unnamed


def named_fields(fields: Iterable[Field]) -> list[str]:
    """Returns the fields that have a name, leaving out the `Unnamed` ones."""
    return [field for field in fields if isinstance(field, str)]


def normalize_name(name: str) -> str:
    """Normalizes a field name's Unicode form, case and spaces."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def find_field(field: Field, names: Sequence[str]) -> list[int]:
    """Returns the indices of the names that match a field: exactly, or else once normalized."""
    if not isinstance(field, str):
        return []
    exact = [at for at, name in enumerate(names) if name == field]
    return exact or [
        at for at, name in enumerate(names) if normalize_name(name) == normalize_name(field)
    ]


def value_at_path(record: object, path: str, depth: int = 0) -> object:
    """Returns the value at a dotted path, or None. A key may hold dots; a list gives a list."""
    if type(record) is dict:
        if (value := record.get(path)) is not None or "." not in path:
            return value
        for at, character in enumerate(path):
            if (
                character == "."
                and (value := value_at_path(record.get(path[:at]), path[at + 1 :])) is not None
            ):
                return value
    elif type(record) is list and depth < MAX_DEPTH:
        values = [value_at_path(element, path, depth + 1) for element in record]
        return [value for value in values if value is not None] or None
    return None


def paths_in(record: object, prefix: str = "", depth: int = 0) -> Iterator[str]:
    """Yields the dotted path of every value in a record."""
    if depth < MAX_DEPTH and type(record) is dict:
        for key, value in record.items():
            yield from paths_in(value, f"{prefix}{key}.", depth + 1)
    elif depth < MAX_DEPTH and type(record) is list and record:
        for element in record[:20]:
            yield from paths_in(element, prefix, depth + 1)
    elif prefix:
        yield prefix[:-1]


def format_record(record: object) -> str:
    """Formats a record as JSON, to show it or to hash it."""
    try:
        return json.dumps(record, ensure_ascii=False, default=str)
    except RecursionError:
        return "(nested too deeply to show)"
