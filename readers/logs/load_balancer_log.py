"""The access logs of Amazon's application, network and classic load balancers."""

from dataclasses import dataclass
from typing import ClassVar

from beamsketch.rows.errors import DataError
from beamsketch.rows.fields import Field

from ..formats.text import TextSample
from ..read_spec import ReadSpec
from ..source import Source
from .line_records import most_lines_match
from .spaced_log import SpacedLog, more_values, name_key

_TIME = r"\d{4}-\d\d-\d\dT[\d:.]+Z?"
_ADDRESS = r"[^ ]+:\d+"

_APPLICATION = """type time elb client:port target:port request_processing_time
    target_processing_time response_processing_time elb_status_code target_status_code
    received_bytes sent_bytes request user_agent ssl_cipher ssl_protocol target_group_arn trace_id
    domain_name chosen_cert_arn matched_rule_priority request_creation_time actions_executed
    redirect_url error_reason target:port_list target_status_code_list classification
    classification_reason conn_trace_id"""
_NETWORK = """type version time elb listener client:port destination:port connection_time
    tls_handshake_time received_bytes sent_bytes incoming_tls_alert chosen_cert_arn
    chosen_cert_serial tls_cipher tls_protocol_version tls_named_group domain_name alpn_fe_protocol
    alpn_be_protocol alpn_client_preference_list tls_connection_creation_time"""
_CLASSIC = """time elb client:port backend:port request_processing_time backend_processing_time
    response_processing_time elb_status_code backend_status_code received_bytes sent_bytes request
    user_agent ssl_cipher ssl_protocol"""
# The fields of each kind, by a pattern for the start of its lines.
_KINDS = {
    rf"^(?:https?|h2|grpcs|wss?) {_TIME} [^ ]+ {_ADDRESS}{more_values(9)}": _APPLICATION,
    rf"^tls [\d.]+ {_TIME} [^ ]+ [^ ]+ {_ADDRESS}{more_values(5)}": _NETWORK,
    rf'^{_TIME} [^ ]+ {_ADDRESS}{more_values(8)} "': _CLASSIC,
}
_HOST = r"^\[?(?P<host>[^\]]*)\]?:\d+$"
_NETWORK_TIMES = ("time", "timestamp", "tls_connection_creation_time")  # In UTC, with no Z.
_WHOLE = r"(?P<whole>.*)"
# As Amazon's own tables for Athena name them.
_PARTS = {
    "client_ip": ("client:port", _HOST),
    "ip": ("client:port", _HOST),
    "target_ip": ("target:port", _HOST),
    "backend_ip": ("backend:port", _HOST),
    "destination_ip": ("destination:port", _HOST),
    "request_verb": ("request", r"^(?P<verb>[^ ]*)"),
    "request_url": ("request", r"^[^ ]* (?P<url>[^ ]*)"),
    "request_proto": ("request", r" (?P<protocol>[^ ]*)$"),
    "timestamp": ("time", _WHOLE),
}


@dataclass(frozen=True)
class LoadBalancerLog(SpacedLog):
    MISMATCH_CAUSE: ClassVar[str] = "it is not a line of this load balancer's log"

    @classmethod
    def recognises(cls, sample: TextSample) -> bool:
        return any(most_lines_match(sample, start) for start in _KINDS)

    @classmethod
    def plan(cls, sample: TextSample, spec: ReadSpec) -> Source:
        for start, fields in _KINDS.items():
            if most_lines_match(sample, start):
                order = fields.split()
                parts = {name: part for name, part in _PARTS.items() if part[0] in order}
                return cls.of(sample, spec, order, parts, start)
        raise DataError(f"{sample.file.name} is not the log of one of Amazon's load balancers")

    def is_in_utc(self, field: Field) -> bool:
        is_network = self.order == tuple(_NETWORK.split())
        return is_network and name_key(str(field)) in map(name_key, _NETWORK_TIMES)
