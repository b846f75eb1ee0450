"""Detects a text file's encoding, and turns its bytes into UTF-8 with line feeds."""

import codecs
import io
import re
from typing import IO, Any

from beamsketch.rows.errors import DataError, notice

from ..files.content import SAMPLE_BYTES, File
from .code_pages import guess_code_page, looks_western

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# What cannot be decoded becomes a byte that is never valid UTF-8, so its row is set aside. A
# replacement character would make different values equal.
_KEEP_INVALID = "beamsketch.invalid"
codecs.register_error(_KEEP_INVALID, lambda error: ("\udcff", getattr(error, "end", 0)))


def detect_encoding(file: File, sample: bytes, given: str | None) -> str:
    marked = next(
        (name for mark, name in _BYTE_ORDER_MARKS.items() if sample.startswith(mark)), None
    )
    if marked:
        return marked
    if given:  # These two expect a byte-order mark, and there is none.
        return {"utf-8-sig": "utf-8", "utf-16": "utf-16-le"}.get(given, given)
    # In UTF-16, every other byte of ASCII text is zero.
    top = sample[:4096]
    even, odd = top[::2].count(0), top[1::2].count(0)
    if max(even, odd) > len(top) / 8 and min(even, odd) <= max(even, odd) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    # Text has few control bytes, other than 1 to 3, which Hive's tables use as delimiters.
    if len(re.findall(rb"[\0\x04-\x08\x0e-\x1a]", top)) > 8 + len(top) / 32:
        raise DataError(
            f"{file.name} is binary, and of no known format or compression; if it is text, "
            "name its --encoding"
        )
    if sample.isascii():
        return "utf-8"
    decoder = codecs.getincrementaldecoder("utf-8")("surrogateescape")
    text = decoder.decode(sample, len(sample) < SAMPLE_BYTES)
    invalid = len(re.findall("[\udc80-\udcff]", text))
    valid = len(re.findall("[^\0-\x7f\udc80-\udcff]", text))
    return "utf-8" if valid * 2 >= invalid else _legacy_encoding(file, sample)


def _legacy_encoding(file: File, sample: bytes) -> str:
    """Returns cp1252 for text that looks Western, and else asks the user to name the encoding."""
    if len(sample) >= SAMPLE_BYTES:  # It may end inside a character.
        sample = sample[: sample.rfind(b"\n") + 1] or sample
    if looks_western(sample):
        notice(
            f"{file.name} is not UTF-8, and is read as cp1252; if letters look wrong, name its "
            "--encoding",
            "encoding",
        )
        return "cp1252"
    guess = guess_code_page(sample)
    hint = f" (it may be {guess})" if guess else ""
    raise DataError(f"{file.name} is not UTF-8; name its code page with --encoding{hint}")


def as_utf8(stream: IO[bytes], encoding: str, returns_only: bool) -> IO[bytes]:
    """Transcodes a stream to UTF-8.

    `returns_only` says that lines end in a carriage return alone.
    """
    if encoding == "utf-8" and not returns_only:
        return stream
    newline = None if returns_only else ""
    errors = "surrogateescape" if encoding == "utf-8" else _KEEP_INVALID
    return io.BufferedReader(_Encoded(io.TextIOWrapper(stream, encoding, errors, newline)))


class _Encoded(io.RawIOBase):
    def __init__(self, text: IO[str]) -> None:
        self._text, self._ready = text, memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not self._ready:
            self._ready = memoryview(self._text.read(2**16).encode("utf-8", "surrogateescape"))
        size = min(len(buffer), len(self._ready))
        buffer[:size], self._ready = self._ready[:size], self._ready[size:]
        return size
