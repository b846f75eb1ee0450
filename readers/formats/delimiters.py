"""What stands between the cells of a table."""

import ipaddress
import re
from dataclasses import dataclass

from beamsketch.rows.errors import UsageError

USUAL_DELIMITERS = (",", "\t", ";", "|", "\x01")
TABLE_SUFFIXES = ("csv", "tsv", "tab", "psv")
_STAND_IN = b"\x1f"  # ASCII's own separator of units.
_NAMES = {"tab": "\t", "space": " ", "^A": "\x01"}
_RUNS_OF_SPACES = re.compile(rb'("[^"\n]*")|^ +| +(?=\r?$)|( ) +', re.MULTILINE)
# Marks that are seldom part of one value. Those in dates, addresses and paths are left out.
_MARKS = re.compile(r"[:~^!$*<>\x00-\x08\x1c-\x1f¦§¬þ]+")
_ONE_VALUE = re.compile(
    r".*(://|\d\d:\d\d).*|[\w.-]+:\d+|([0-9a-f]{2}:){5}[0-9a-f]{2}", re.IGNORECASE
)


def parse_delimiter(text: str) -> str:
    r"""Parses the value of `--delimiter`, which may be a name or have escapes such as `\t`."""
    escape = r"\\(t|x[0-9a-fA-F]{2}|u[0-9a-fA-F]{4}|[0-7]{1,3})"
    delimiter = re.sub(escape, lambda found: found[0].encode().decode("unicode_escape"), text)
    delimiter = _NAMES.get(delimiter, delimiter)
    if not delimiter or re.search('["\r\n\0\ud800-\udfff]', delimiter):
        raise UsageError(f"--delimiter must be some text with no quote or line end, not {text!r}")
    return delimiter


@dataclass(frozen=True)
class Delimiter:
    """A delimiter. The parsers take one byte, so anything longer is first replaced by one."""

    text: str
    may_repeat: bool = False  # Whether a run of spaces is one delimiter, as in aligned columns.

    @property
    def is_one_byte(self) -> bool:
        return len(self.text.encode()) == 1 and not self.may_repeat

    @property
    def byte(self) -> bytes:
        return self.text.encode() if len(self.text.encode()) == 1 else _STAND_IN

    @property
    def is_often_unquoted(self) -> bool:
        """Tells whether files with this delimiter, such as a tab, often have no quoting at all."""
        return self.text not in (",", ";")

    def translate(self, data: bytes) -> bytes:
        """Rewrites the delimiter as one byte. Raises a `ValueError` if the data has that byte."""
        if self.may_repeat:
            return _RUNS_OF_SPACES.sub(rb"\1\2", data)
        if self.is_one_byte:
            return data
        if _STAND_IN in data:
            raise ValueError(
                f"holds the byte 0x1f, so it cannot be read with --delimiter {self.text}"
            )
        return data.replace(self.text.encode(), _STAND_IN)


def likely_delimiter(lines: list[str]) -> str | None:
    """Returns a mark that every line has equally often and that is not part of a value, if any."""
    if not lines or all(_ONE_VALUE.fullmatch(line) or _is_an_address(line) for line in lines):
        return None
    marks = {tuple(_MARKS.findall(line)) for line in lines}
    shared = set(marks.pop()) if len(marks) == 1 else set()
    return shared.pop() if len(shared) == 1 else None


def _is_an_address(text: str) -> bool:
    try:
        ipaddress.ip_network(text, strict=False)
    except ValueError:
        return False
    # Text such as 12::34 is more likely a row of two cells.
    return not re.match(r"\d{1,3}::", text)
