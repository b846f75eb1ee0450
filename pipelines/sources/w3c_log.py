"""The W3C extended log format, as IIS and CloudFront write it."""

from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from ...sketches.hashing.values import Values
from ..model.fields import Field
from .fields import loosely
from .headed_log import Cells, HeadedLog, Header
from .logs import present


@dataclass(frozen=True)
class W3cLog(HeadedLog):
    def field_names(self, header: Header) -> list[str]:
        return header.get("fields", "").split()

    def separator(self, header: Header, lines: pa.Array) -> str:
        """CloudFront has spaces in its header, and tabs between its cells."""
        return (
            "\t" if 2 * pc.match_substring(lines[:20], "\t").true_count >= len(lines[:20]) else " "
        )

    def is_in_utc(self, field: Field) -> bool:
        """Matters when --date-field joins the date and the time, which then get no Z."""
        return loosely(str(field)) == "time" and not self.joins_date_and_time

    def column(self, field: Field, cells: Cells, header: Header) -> Values:
        """`time` comes with its date. The format has both in UTC."""
        is_time = loosely(str(field)) == "time" and self.joins_date_and_time
        if not is_time or cells.place_of("date") is None:
            return present(cells[field], "-")
        dates, times = present(cells["date"], "-"), present(cells["time"], "-")
        return pc.binary_join_element_wise(dates, "T", times, "Z", "")
