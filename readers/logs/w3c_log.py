"""The W3C extended log format, as IIS and CloudFront write it."""

from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from beamsketch.rows.fields import Field, normalize_name
from beamsketch.sketches.hashing.values import Values

from .headed_log import Cells, HeadedLog, Header
from .line_records import blanks_to_null, matches_of

_QUOTED = r'"(?:[^"]|"")*"'  # A quote inside a string is doubled.


@dataclass(frozen=True)
class W3cLog(HeadedLog):
    def field_names(self, header: Header) -> list[str]:
        return header.get("fields", "").split()

    def split(self, lines: pa.Array, header: Header) -> pa.ListArray:
        """Splits lines at tabs or spaces. CloudFront has spaces in its header, but tabs in rows."""
        has_tabs = 2 * pc.match_substring(lines[:20], "\t").true_count >= len(lines[:20])
        mark = "\t" if has_tabs else " "
        unquoted = pc.split_pattern(lines, mark)
        if not pc.match_substring(lines, '"').true_count:
            return unquoted
        # A line feed is put after each cell, since no line has one.
        ended = pc.binary_join_element_wise(lines, mark, "")
        ended = pc.replace_substring_regex(ended, f"({_QUOTED}|[^{mark}]*){mark}", "\\1\n")
        quoted = pc.split_pattern(pc.utf8_slice_codeunits(ended, 0, -1), "\n")
        # IIS quotes nothing, so two of its cells may have stray quotes that seem to be a pair.
        fits = pc.equal(pc.list_value_length(unquoted), len(self.field_names(header)))
        return pc.if_else(fits, unquoted, quoted)

    def is_in_utc(self, field: Field) -> bool:
        """Tells whether a field is the bare `time`, which gets no Z if --date-field joins it."""
        return normalize_name(str(field)) == "time" and not self.joins_date_and_time

    def column(self, field: Field, cells: Cells, header: Header) -> Values:
        """Returns a field's column. `time` is joined with its date; the format has both in UTC."""
        is_time = normalize_name(str(field)) == "time" and self.joins_date_and_time
        if not is_time or cells.index_of("date") is None:
            return _values(cells[field])
        dates, times = _values(cells["date"]), _values(cells["time"])
        return pc.binary_join_element_wise(dates, "T", times, "Z", "")


def _values(cells: pa.Array) -> pa.Array:
    """Returns the cells without their quotes, and with `-` as missing."""
    if pc.starts_with(cells, '"').true_count:
        inside = pc.replace_substring(pc.utf8_slice_codeunits(cells, 1, -1), '""', '"')
        cells = pc.if_else(matches_of(cells, f"^{_QUOTED}$"), inside, cells)
    return blanks_to_null(cells, "-")
