"""Amazon's VPC and transit gateway flow logs. In S3 they have a header, and in CloudWatch none."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from beamsketch.rows.batch import Rows
from beamsketch.rows.errors import DataError, UsageError
from beamsketch.rows.fields import WHOLE, Field

from ..formats.text import TextSample, decode_line
from ..read_spec import ReadSpec
from ..source import Source
from .line_records import matches_of, most_lines_match
from .spaced_log import SpacedLog

_VPC = """version account-id interface-id srcaddr dstaddr srcport dstport protocol packets bytes
    start end action log-status"""
_TRANSIT_GATEWAY = """version resource-type account-id tgw-id tgw-attachment-id
    tgw-src-vpc-account-id tgw-dst-vpc-account-id tgw-src-vpc-id tgw-dst-vpc-id tgw-src-subnet-id
    tgw-dst-subnet-id tgw-src-eni tgw-dst-eni tgw-src-az-id tgw-dst-az-id tgw-pair-attachment-id
    srcaddr dstaddr srcport dstport protocol packets bytes start end log-status type
    packets-lost-no-route packets-lost-blackhole packets-lost-mtu-exceeded packets-lost-ttl-expired
    tcp-flags region flow-direction pkt-src-aws-service pkt-dst-aws-service"""
_STATUS = "(?:OK|NODATA|SKIPDATA)"
# The fields of each default format, by a pattern for its lines.
_DEFAULT_FORMATS = {
    rf"2 \S+ (?:eni-\S+|-)(?: [\w.:-]+){{2}}(?: [\d-]+){{7}} [A-Z-]+ {_STATUS} *$": _VPC,
    rf"\d+ TransitGateway\S*(?: \S+){{23}} {_STATUS}(?: \S+){{10}} *$": _TRANSIT_GATEWAY,
}
_EXPORT_TIME = r"\d{4}-\d\d-\d\dT\S+ "  # An export from CloudWatch puts this before each line.
_FLOW_LOG_FIELD = "(?:(?:pkt-)?(?:src|dst)(?:addr|port)|(?:interface|vpc|subnet|tgw)-id|log-status)"
_NAME = "[a-z][a-z0-9-]*"
_HEADER = rf"^(?:{_NAME} )*{_FLOW_LOG_FIELD}(?: {_NAME})* *$"
_CUSTOM_LINE = rf"^(?:[\w.:/-]+ )*(?:eni-[0-9a-f]+|(?:ACCEPT|REJECT) {_STATUS})(?: [\w.:/-]+)*$"


@dataclass(frozen=True)
class VpcLog(SpacedLog):
    MISMATCH_CAUSE: ClassVar[str] = "it does not have the fields of this flow log"

    @classmethod
    def recognises(cls, sample: TextSample) -> bool:
        first = decode_line(sample.lines(1)[0])
        if not re.fullmatch(r"[\w.:/ -]+", first):  # This check spares most tables the slower ones.
            return False
        has_header = " " in first and re.match(_HEADER, first)
        return bool(has_header) or bool(_default_fields(sample))

    @classmethod
    def suits(cls, sample: TextSample, spec: ReadSpec) -> bool:
        """Accepts a custom format with no header too, to explain why it has no field names."""
        if spec.is_by_number:
            return False
        first = decode_line(sample.lines(1)[0])
        is_custom = re.match(_CUSTOM_LINE, first) and most_lines_match(sample, _CUSTOM_LINE)
        return cls.recognises(sample) or bool(is_custom and spec.fields)

    @classmethod
    def plan(cls, sample: TextSample, spec: ReadSpec) -> Source:
        first = sample.lines(1)[0]
        order = _default_fields(sample)
        if re.fullmatch(rf"{_NAME}(?: {_NAME})*", decode_line(first)):
            order = decode_line(first).split()
            header = re.match(rb"\s*.*\n?", sample.data)
            assert header is not None
            sample = replace(sample, text=sample.text.after(header[0]))
        if not order:
            raise UsageError(
                f"{sample.file.name} looks like a flow log in a custom format, with no header; "
                "add a first line that names its fields, or give each field by its number from 1 "
                "and pass --format csv --delimiter ' ' --no-header --null -"
            )
        parts = {"time": ("start", "(?P<whole>.*)")} if "start" in order else {}
        return cls.of(sample, spec, order, parts, rf"^[^ ]+(?: [^ ]+){{{len(order) - 1}}} *$")

    def parsed(self, rows: Rows, fields: Sequence[Field]) -> Rows:
        """Leaves out the further headers of files that were joined end to end."""
        lines = rows.columns[WHOLE]
        is_header = matches_of(lines, _HEADER)
        if is_header.any():
            if any(tuple(lines[at].as_py().split()) != self.order for at in np.where(is_header)[0]):
                raise DataError(
                    f"{self.file.name} has a header with other fields further down; "
                    "keep each format in a file of its own"
                )
            rows = rows.take(np.flatnonzero(~is_header), [WHOLE])
        return super().parsed(rows, fields)


def _default_fields(sample: TextSample) -> list[str]:
    """Returns the fields of the default format that most lines are in, if there is one."""
    for line, fields in _DEFAULT_FORMATS.items():
        if most_lines_match(sample, f"^{line}"):
            return fields.split()
        if most_lines_match(sample, f"^{_EXPORT_TIME}{line}"):
            return ["timestamp", *fields.split()]
    return []
