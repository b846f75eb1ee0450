"""Every input format. A new one is a file in this folder, and a line here."""

import importlib
from typing import NamedTuple

from .base import Source


class Format(NamedTuple):
    source: str  # As `module.Class`.
    magic: bytes = b""  # A regular expression for the start of a file of a binary format.
    sign: bytes = b""  # One that a text format's top must hold, for its class to take a look.

    def source_class(self) -> type[Source]:
        """Imported only now, so that a job does not pay for the formats that it does not read."""
        module, _, name = self.source.partition(".")
        found: type[Source] = getattr(importlib.import_module(f".{module}", __package__), name)
        return found


FORMATS = {
    "csv": Format("csv.Csv"),
    "tsv": Format("csv.Csv"),
    "jsonl": Format("json_lines.JsonLines"),
    "json": Format("json_documents.JsonDocuments"),
    "parquet": Format("parquet.Parquet", b"PAR1"),
    "avro": Format("avro.Avro", b"Obj\x01"),
    "orc": Format("orc.Orc", rb"(?s)ORC.{0,16}[\0\2-\x08]"),
    "arrow": Format("arrow_ipc.ArrowIpc", rb"ARROW1\0\0|\xff\xff\xff\xff"),
    "w3c": Format("w3c_log.W3cLog", sign=rb"(?m)^#Fields:"),
    "zeek": Format("zeek_log.ZeekLog", sign=rb"(?m)^#fields\W"),
    "cri": Format("container_log.ContainerLog", sign=rb" std(out|err) [PF]"),
    "vpc": Format("vpc_log.VpcLog", sign=rb"(addr|port|-id|-status)\s|eni-|tgw-|T OK"),
    "elb": Format("load_balancer_log.LoadBalancerLog", sign=rb"\d{4}-\d\d-\d\dT\S+ \S+ \S+"),
    "s3log": Format("s3_log.S3Log", sign=rb"\d{4}\] \S+ \S+ \S+ [A-Z]"),
    "log": Format("access_log.AccessLog", sign=rb'\] "'),
    "logfmt": Format("logfmt.Logfmt", sign=rb"\w="),
    "mtx": Format("matrix_market.MatrixMarket"),
    "text": Format("lines.Lines"),
}
