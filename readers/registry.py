"""Every input format. A new one is a file in formats/ or logs/, and a line here."""

import importlib
from typing import NamedTuple

from .source import Source


class Format(NamedTuple):
    source: str  # As `folder.module.Class`.
    magic: bytes = b""  # A regular expression for the start of a file of a binary format.
    # A regular expression that a text format's first lines must match before its class is asked.
    signature: bytes = b""

    def source_class(self) -> type[Source]:
        """Imports the format's class late, so that a job loads only the formats that it reads."""
        module, _, name = self.source.rpartition(".")
        found: type[Source] = getattr(importlib.import_module(f".{module}", __package__), name)
        return found


FORMATS = {
    "csv": Format("formats.csv.Csv"),
    "tsv": Format("formats.csv.Csv"),
    "jsonl": Format("formats.json_lines.JsonLines"),
    "json": Format("formats.json_documents.JsonDocuments"),
    "parquet": Format("formats.parquet.Parquet", b"PAR1"),
    "avro": Format("formats.avro.Avro", b"Obj\x01"),
    "orc": Format("formats.orc.Orc", rb"(?s)ORC.{0,16}[\0\2-\x08]"),
    "arrow": Format("formats.arrow_ipc.ArrowIpc", rb"ARROW1\0\0|\xff\xff\xff\xff"),
    "w3c": Format("logs.w3c_log.W3cLog", signature=rb"(?m)^#Fields:"),
    "zeek": Format("logs.zeek_log.ZeekLog", signature=rb"(?m)^#fields\W"),
    "cri": Format("logs.container_log.ContainerLog", signature=rb" std(out|err) [PF]"),
    "vpc": Format("logs.vpc_log.VpcLog", signature=rb"(addr|port|-id|-status)\s|eni-|tgw-|T OK"),
    "elb": Format(
        "logs.load_balancer_log.LoadBalancerLog", signature=rb"\d{4}-\d\d-\d\dT\S+ \S+ \S+"
    ),
    "s3log": Format("logs.s3_log.S3Log", signature=rb"\d{4}\] \S+ \S+ \S+ [A-Z]"),
    "log": Format("logs.access_log.AccessLog", signature=rb'\] "'),
    "logfmt": Format("logs.logfmt.Logfmt", signature=rb"\w="),
    "mtx": Format("formats.matrix_market.MatrixMarket"),
    "text": Format("formats.lines.Lines"),
}
