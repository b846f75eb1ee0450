"""The server access logs of Amazon S3."""

from dataclasses import dataclass
from typing import ClassVar

from ..formats.text import TextSample
from ..read_spec import ReadSpec
from ..source import Source
from .line_records import most_lines_match
from .spaced_log import SpacedLog, more_values

_FIELDS = """bucket_owner bucket time remote_ip requester request_id operation key request_uri
    http_status error_code bytes_sent object_size total_time turn_around_time referer user_agent
    version_id host_id signature_version cipher_suite authentication_type host_header tls_version
    access_point_arn acl_required source_region"""
_START = rf"^[^ ]+ [^ ]+ \[[^\]]+\] [^ ]+ [^ ]+ [^ ]+ [A-Z][\w.]+{more_values(8)}"
_WHOLE = r"(?P<whole>.*)"
_OTHER_NAMES = {"ip": ("remote_ip", _WHOLE), "referrer": ("referer", _WHOLE)}


@dataclass(frozen=True)
class S3Log(SpacedLog):
    MISMATCH_CAUSE: ClassVar[str] = "it is not a line of an S3 access log"

    @classmethod
    def recognises(cls, sample: TextSample) -> bool:
        return most_lines_match(sample, _START)

    @classmethod
    def plan(cls, sample: TextSample, spec: ReadSpec) -> Source:
        return cls.of(sample, spec, _FIELDS.split(), _OTHER_NAMES, _START)
