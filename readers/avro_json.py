"""Reads the unions of Avro's JSON encoding, which writes a nullable "ann" as {"string": "ann"}.

A message does not carry its schema, so a wrapper is recognized by its form: an object whose only
key is the name of a type. One whose key a job's path names is left as it is.
"""

import re
from collections.abc import Sequence

from beamsketch.rows.fields import MAX_DEPTH

_BUILT_IN_TYPES: dict[str, tuple[type, ...]] = {
    "string": (str,),
    "bytes": (str,),
    "int": (int,),
    "long": (int,),
    "float": (int, float),
    "double": (int, float),
    "boolean": (bool,),
    "array": (list,),
    "map": (dict,),
}
# The name of a record, an enum or a fixed. Only the first form is unlike any ordinary key.
_FULL_NAME = re.compile(r"(?:[A-Za-z_]\w*\.)+[A-Z]\w*", re.ASCII)
_LIKELY_NAME = re.compile(r"(?:[A-Za-z_]\w*\.)+\w+|[A-Z]\w*", re.ASCII)
_WRAPPED_CONTAINER = re.compile(rb'\{\s*"(?:array|map|[\w.]+\.[A-Z]\w*)"\s*:\s*[\[{]')


def may_wrap_containers(text: bytes) -> bool:
    """Returns whether JSON with no known schema may hold a wrapped record, array or map."""
    return _WRAPPED_CONTAINER.search(text) is not None


def unwrap_unions(value: object, paths: Sequence[str], has_schema: bool, depth: int = 0) -> object:
    """Returns a record without the wrappers that lie on some dotted paths.

    `has_schema` says that the message's topic has a schema, so that a less certain name of a type,
    such as `Address`, is taken for one too.
    """
    if depth >= MAX_DEPTH:
        return value
    if type(value) is list:
        return [unwrap_unions(element, paths, has_schema, depth + 1) for element in value]
    if type(value) is not dict or not value:
        return value
    if len(value) == 1 and depth:
        ((name, inner),) = value.items()
        if not _paths_below(name, paths) and _is_type_of(name, inner, has_schema):
            return unwrap_unions(inner, paths, has_schema, depth + 1)
    unwrapped = {
        name: unwrap_unions(inner, below, has_schema, depth + 1)
        for name, inner in value.items()
        if type(inner) in (dict, list) and (below := _paths_below(name, paths))
    }
    return value | unwrapped if unwrapped else value


def _paths_below(name: str, paths: Sequence[str]) -> list[str]:
    """Returns the rest of each path that goes through a key. It is empty if the path ends there."""
    return [path[len(name) + 1 :] for path in paths if f"{path}.".startswith(f"{name}.")]


def _is_type_of(name: str, value: object, has_schema: bool) -> bool:
    if name in _BUILT_IN_TYPES:
        return type(value) in _BUILT_IN_TYPES[name]
    pattern = _LIKELY_NAME if has_schema else _FULL_NAME
    return type(value) in (dict, str) and pattern.fullmatch(name) is not None
