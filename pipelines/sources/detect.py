"""Tells each file's format, and plans how to read it. A new format gets its lines here."""

import importlib
import re
from collections.abc import Iterator
from typing import Any

from ..errors import DataError, UsageError, notice
from ..jobs.job import WHOLE, Job
from ..records import STORE_MAGIC
from .base import Source
from .files import File, unpack
from .text import TextSample

# Imported when needed, since a job's start-up should not pay for the formats it does not read.
_SOURCES = {
    "parquet": "parquet.Parquet",
    "avro": "avro.Avro",
    "csv": "csv.Csv",
    "tsv": "csv.Csv",
    "jsonl": "json_lines.JsonLines",
    "json": "json_documents.JsonDocuments",
    "log": "access_log.AccessLog",
    "text": "lines.Lines",
}
_MAGIC = {"parquet": b"PAR1", "avro": b"Obj\x01"}
_TABLE_SUFFIXES = ("csv", "tsv", "tab", "psv")
_JSON_SUFFIXES = ("json", "jsonl", "ndjson")


def plan_sources(file: File, job: Job) -> Iterator[Source]:
    """A source for the file, or for each file in it. An empty one has none."""
    for content, start in unpack(file):
        if not start:
            continue
        if start.startswith((b"BSKT\x01", STORE_MAGIC)):
            raise UsageError(f"{content.name} holds sketches, not data; use query or merge on it")
        binary = next((name for name, magic in _MAGIC.items() if start.startswith(magic)), None)
        if job.format in _MAGIC and binary != job.format:
            raise DataError(f"{content.name} is not a {job.format} file")
        if binary and job.format in (None, binary):
            yield _source(binary).plan(content, job)
            continue
        sample = TextSample.of(content, start, job)
        if sample.data.strip() or not sample.is_whole or job.format == "text":
            source = _source(_text_format(sample, job)).plan(sample, job)
            yield from [source] if source else []


def _source(name: str) -> Any:
    module, _, kind = _SOURCES[name].partition(".")
    return getattr(importlib.import_module(f".{module}", __package__), kind)


def _text_format(sample: TextSample, job: Job) -> str:
    """The content decides where it can, then the name, then whether the job asks for fields."""
    if job.format:
        return _json_form(sample) or "json" if job.format == "json" else job.format
    has_fields, suffix = job.fields != [WHOLE], sample.file.suffix
    if not has_fields and all(measure.pattern for measure in job.sketches):
        return "text"
    if (has_fields or suffix in _JSON_SUFFIXES) and (form := _json_form(sample)):
        return form
    if b'] "' in sample.data[:8192]:
        from .access_log import looks_like_log

        if looks_like_log(sample):
            return "log"
    if suffix in _JSON_SUFFIXES and not has_fields:
        return "jsonl"
    if has_fields or job.delimiter or suffix in _TABLE_SUFFIXES:
        return "csv"
    if _json_form(sample) or all(b"," in line or b"\t" in line for line in sample.lines(50)):
        notice(
            f"each whole line of {sample.file.name} is an item; to count one field, pass --field",
            "whole lines",
        )
    return "text"


def _json_form(sample: TextSample) -> str | None:
    if not any(line[:1] in b"{[" for line in sample.lines(5)):
        return None
    from .json_lines import parsed_lines

    lines = sample.lines(50)
    objects = sum(isinstance(record, dict) for record in parsed_lines(lines))
    opens_document = re.match(rb'\s*(\[\s*[\[\]{"\d-]|\{\s*["}])', sample.data) is not None
    if objects and (lines[0] not in (b"[", b"{") and not re.match(rb"\[\s*\{", lines[0])):
        return "jsonl"
    is_table = sample.file.suffix in _TABLE_SUFFIXES and lines[0][-1:] not in b"[]{},"
    is_log = re.match(rb"\s*\[[\d-]", sample.data) and sample.file.suffix not in _JSON_SUFFIXES
    is_named = sample.file.suffix in _JSON_SUFFIXES  # Then JSON's own errors say the most.
    return "json" if is_named or (opens_document and not is_table and not is_log) else None
