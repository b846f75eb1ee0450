"""Finds the fields that a job names: among a file's columns, and inside nested records."""

import json
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ..errors import UsageError, listed, nearest
from ..jobs.job import WHOLE, Job
from .base import Rows

MAX_DEPTH = 100


def loosely(name: str) -> str:
    """A name without its case and the spaces round it."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def matches(field: str, names: Sequence[str]) -> list[int]:
    """Where a field is among the names: exactly, or else loosely."""
    exact = [at for at, name in enumerate(names) if name == field]
    return exact or [at for at, name in enumerate(names) if loosely(name) == loosely(field)]


def no_such_field(field: str, names: Iterable[str], where: str, job: Job) -> UsageError:
    names = list(names)
    there = f"Its fields are: {listed(names)}." if names else "It has none."
    if field == WHOLE:
        return UsageError(f"say what to count in {where} with --field. {there}")
    if field == job.time_source and job.time_field is None:
        return UsageError(f"--window needs --time-field, as {where} has no field 'time'. {there}")
    is_several = set(field.split(",")) <= set(names)
    hint = " Give each field a flag of its own." if is_several else nearest(field, names)
    return UsageError(f"{where} has no field {field!r}.{hint} {there}")


def resolve(field: str, names: Sequence[str], where: str, job: Job) -> int:
    """The one column that a field means. With no field named, a file's only column."""
    found = [0] if field == WHOLE and len(names) == 1 else matches(field, names)
    if not found:
        raise no_such_field(field, names, where, job)
    if len(found) > 1:
        raise UsageError(
            f"{where} has several columns named {field!r}; choose one by its number, "
            f"{' or '.join(str(at + 1) for at in found)}, with --header"
        )
    return found[0]


def pick(record: Any, path: str, depth: int = 0) -> Any:
    """The value at a dotted path, or None. A key may hold dots; a list gives a list."""
    if type(record) is dict:
        if (value := record.get(path)) is not None or "." not in path:
            return value
        for at, letter in enumerate(path):
            if letter == "." and (value := pick(record.get(path[:at]), path[at + 1 :])) is not None:
                return value
    elif type(record) is list and depth < MAX_DEPTH:
        values = [pick(element, path, depth + 1) for element in record]
        return [value for value in values if value is not None] or None
    return None


def paths_in(record: Any, prefix: str = "", depth: int = 0) -> Iterator[str]:
    """The dotted path of every value in a record."""
    if depth < MAX_DEPTH and type(record) is dict:
        for key, value in record.items():
            yield from paths_in(value, f"{prefix}{key}.", depth + 1)
    elif depth < MAX_DEPTH and type(record) is list and record:
        for element in record[:20]:
            yield from paths_in(element, prefix, depth + 1)
    elif prefix:
        yield prefix[:-1]


def objects(values: Sequence[Any]) -> Any:
    """A numpy column that leaves lists and tuples as they are."""
    return np.fromiter(values, object, len(values))


def rows_of(records: list[Any], paths: dict[str, str], places: Sequence[int]) -> Rows:
    """Rows from Python records. `paths` maps each field to its path in them."""
    columns = {
        field: objects(records if path == WHOLE else [pick(record, path) for record in records])
        for field, path in paths.items()
    }
    return Rows(columns, lambda row: (places[row], describe(records[row])))


def describe(record: Any) -> str:
    try:
        return json.dumps(record, ensure_ascii=False, default=str)
    except RecursionError:
        return "(nested too deeply to show)"
