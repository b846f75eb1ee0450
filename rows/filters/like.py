"""SQL's LIKE, on a column of text."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from beamsketch.sketches.base.column_wire import binary_parts

from .conditions import Like

_ANY_TEXT, _ANY_LETTER = ".*", "."


def is_like(texts: pa.Array, like: Like) -> pa.Array:
    """Tells for each text whether it matches a LIKE pattern.

    Arrow's LIKE is not used, since it always takes a backslash as its escape, and SQL's has no
    escape by default.
    """
    pieces = _tokenize(like)
    is_prefix = len(pieces) == 2 and pieces[0][0] and pieces[1] == ("", _ANY_TEXT)
    if is_prefix and not like.ignores_case:
        return pc.starts_with(texts, pieces[0][0])
    is_one_word_anywhere = [wildcard for _, wildcard in pieces] == [_ANY_TEXT, "", _ANY_TEXT]
    if is_one_word_anywhere and pieces[1][0].isascii():
        return _contains(texts, pieces[1][0], like.ignores_case)
    regex = "".join(wildcard or _escaped(text) for text, wildcard in pieces)
    # A pattern that is open at either end is quicker without its anchor.
    regex = rf"\A{regex}\z".removeprefix(rf"\A{_ANY_TEXT}")
    if pieces and pieces[-1][1] == _ANY_TEXT:
        regex = regex.removesuffix(r"\z").removesuffix(_ANY_TEXT)
    return pc.match_substring_regex(texts, f"(?s){regex}", ignore_case=like.ignores_case)


def _contains(texts: pa.Array, word: str, ignores_case: bool) -> pa.Array:
    """Searches all rows' bytes at once, which is several times faster than a call for each row."""
    searched = pc.ascii_lower(texts) if ignores_case else texts
    data, offsets = binary_parts(searched.cast(pa.large_string()))
    first, *rest = (word.lower() if ignores_case else word).encode()
    starts = offsets[0] + np.flatnonzero(
        data[offsets[0] : max(0, offsets[-1] - len(rest))] == first
    )
    for step, byte in enumerate(rest, 1):
        starts = starts[data[starts + step] == byte]
    rows = np.searchsorted(offsets, starts, side="right") - 1
    has_word = np.zeros(len(texts), np.bool_)
    has_word[rows[starts + len(word) <= offsets[rows + 1]]] = True
    return pa.array(has_word)


def _tokenize(like: Like) -> list[tuple[str, str]]:
    """Splits the pattern into (literal text, wildcard) pairs. One of the two is empty in each."""
    pieces, characters = [], iter(like.pattern)
    for character in characters:
        if character == like.escape:
            character = next(characters, character)
        elif character in "%_":
            pieces.append(("", _ANY_TEXT if character == "%" else _ANY_LETTER))
            continue
        if pieces and pieces[-1][0]:
            character = pieces.pop()[0] + character
        pieces.append((character, ""))
    return pieces


def _escaped(text: str) -> str:
    return re.sub(r"[\x00-/:-@\[-`{-\x7f]", lambda mark: rf"\x{ord(mark[0]):02x}", text)
