"""Warns when a sketch of integers meets text, in which the same id is another item."""

import warnings

from ..core.errors import ItemTypeWarning
from ..hashing.items import INTEGERS, NARROW_INTEGERS, OTHER, TEXT

_TYPE_NAMES = {INTEGERS: "integers", TEXT: "text", NARROW_INTEGERS: "32-bit integers"}


def warn_if_types_differ(mine: int, theirs: int) -> None:
    """Warns if of two sketches, with these item types, one counted integers and one text."""
    _warn_of_types(
        mine,
        theirs,
        "one sketch counted {} and the other {}, so an id that is in both counts twice; "
        "build both from one type (--type int or --type text)",
    )


def warn_if_asked_for_another_type(counted: int, asked: int) -> None:
    """Warns if a sketch of integers is asked about text, or one of text about integers."""
    _warn_of_types(
        counted,
        asked,
        "the sketch holds {} and is asked about {}, which it cannot find; convert one side",
    )


def _warn_of_types(mine: int, theirs: int, message: str) -> None:
    one, other = _TYPE_NAMES.get(mine & ~OTHER), _TYPE_NAMES.get(theirs & ~OTHER)
    if one and other and one != other:
        warnings.warn(message.format(one, other), ItemTypeWarning, stacklevel=5)
