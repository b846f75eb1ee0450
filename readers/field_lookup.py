"""Finds the fields that a job names: among a file's columns, and inside nested records."""

import json
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

from beamsketch.rows.errors import UsageError, listed, nearest
from beamsketch.rows.fields import WHOLE, Field
from beamsketch.sketches.hashing.values import Values, objects

from .read_spec import ReadSpec

MAX_DEPTH = 100


def loosely(name: str) -> str:
    """A name without its case and the spaces round it."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def matches(field: Field, names: Sequence[str]) -> list[int]:
    """Where a field is among the names: exactly, or else loosely."""
    if not isinstance(field, str):
        return []
    exact = [at for at, name in enumerate(names) if name == field]
    return exact or [at for at, name in enumerate(names) if loosely(name) == loosely(field)]


def no_such_field(field: Field, names: Iterable[str], where: str, spec: ReadSpec) -> UsageError:
    names = list(names)
    there = f"Its fields are: {listed(names)}." if names else "It has none."
    if not isinstance(field, str):
        return UsageError(f"say what to count in {where} with --field. {there}")
    if field == spec.assumed_time_field:
        return UsageError(f"--window needs --time-field, as {where} has no field 'time'. {there}")
    is_several = set(field.split(",")) <= set(names)
    hint = " Give each field a flag of its own." if is_several else nearest(field, names)
    if field in spec.filter_fields and not hint:
        hint = " In --where, text goes in 'single quotes'."
    return UsageError(f"{where} has no field {field!r}.{hint} {there}")


def not_understood(kind: str) -> str:
    """The rest of a sentence that starts with a field's name."""
    return f"has the type {kind}, which is not understood; save it as text, a number or a time"


def resolve(field: Field, names: Sequence[str], where: str, spec: ReadSpec) -> int:
    """The one column that a field means. With no field named, a file's only column."""
    found = [0] if field == WHOLE and len(names) == 1 else matches(field, names)
    if not found:
        raise no_such_field(field, names, where, spec)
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


def described(records: Iterable[Any]) -> Iterator[Values]:
    """Python records as columns of text, for `Source.whole_rows`."""
    texts = map(describe, records)
    while batch := list(islice(texts, 2**13)):
        yield objects(batch)


def describe(record: Any) -> str:
    try:
        return json.dumps(record, ensure_ascii=False, default=str)
    except RecursionError:
        return "(nested too deeply to show)"
