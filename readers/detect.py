"""Detects each file's format, and plans how to read it."""

import re
from collections.abc import Iterator
from functools import partial

from beamsketch.rows.errors import DataError, JobError, UsageError, notice
from beamsketch.rows.fields import WHOLE

from .files.content import File
from .files.paths import STORE_MAGIC
from .files.unpacking import unpack
from .folder_fields import with_folder_fields
from .formats.delimiters import TABLE_SUFFIXES, USUAL_DELIMITERS
from .formats.table_file import TableFile
from .formats.text import TextSample
from .logs.pattern_lines import PatternLines
from .logs.unknown_log import check_is_not_an_unknown_log
from .read_spec import ReadSpec
from .registry import FORMATS
from .source import Source
from .unsupported_formats import reject_unsupported_format

_SIGNATURE_BYTES = 8192  # A log's signature is looked for in this many bytes at its start.
_APPLICATION_ID_AT = 68  # In the header of a SQLite file.
_JSON_SUFFIXES = ("json", "jsonl", "ndjson")


def plan_sources(file: File, spec: ReadSpec) -> Iterator[Source]:
    """Yields a source for the file, or for each file in an archive. An empty file has none."""
    for content, start in unpack(file):
        if file.table is not None:
            yield TableFile.plan_as(_table_file_format(file, start), file, spec)
        elif start and (
            source := with_folder_fields(content, spec, partial(_plan, content, start))
        ):
            yield source


def _table_file_format(file: File, start: bytes) -> type[Source]:
    name = _binary_format(start)
    if name not in ("parquet", "orc"):
        raise DataError(f"{file.name} is a data file of a table, but is not Parquet or ORC")
    return FORMATS[name].source_class()


def _plan(content: File, start: bytes, spec: ReadSpec) -> Source | None:
    if _is_a_sketch_or_a_store(start):
        raise UsageError(f"{content.name} holds sketches, not data; use query or merge on it")
    binary = _binary_format(start)
    if spec.format and FORMATS[spec.format].magic and binary != spec.format:
        raise DataError(f"{content.name} is not a {spec.format} file")
    if binary and spec.format in (None, binary):
        if spec.line_pattern:
            raise UsageError(f"--line-pattern is for text, and {content.name} is a {binary} file")
        return FORMATS[binary].source_class().plan(content, spec)
    if not (spec.format or spec.encoding):
        reject_unsupported_format(content.name, start)
    return _plan_text(TextSample.of(content, start, spec), spec)


def _is_a_sketch_or_a_store(start: bytes) -> bool:
    if start.startswith(STORE_MAGIC):
        return start.startswith(b"BSKT", _APPLICATION_ID_AT)
    return start.startswith(b"BSKT\x01")


def _plan_text(sample: TextSample, spec: ReadSpec) -> Source | None:
    if sample.is_whole and not sample.data.strip() and spec.format != "text":
        return None
    if spec.line_pattern:
        return PatternLines.plan(sample, spec)
    name = _text_format(sample, spec)
    try:
        return FORMATS[name].source_class().plan(sample, spec)
    except JobError:
        if name == "csv":
            check_is_not_an_unknown_log(sample, spec)
        raise


def _binary_format(start: bytes) -> str | None:
    found = (name for name, kind in FORMATS.items() if kind.magic and re.match(kind.magic, start))
    return next(found, None)


def _text_format(sample: TextSample, spec: ReadSpec) -> str:
    """Detects a text format: by content if it can, then by name, then by the fields asked for."""
    if spec.format == "json":
        return _json_form(sample) or "json"
    if spec.format:
        return spec.format
    has_fields, suffix = spec.fields != (WHOLE,), sample.file.suffix
    if not has_fields and spec.searches_lines:
        return "text"
    if has_fields and re.match(rb"(?i)\s*%+\s*MatrixMarket\s", sample.data):
        return "mtx"
    if (has_fields or suffix in _JSON_SUFFIXES) and (form := _json_form(sample)):
        return form
    is_table = spec.delimiter and spec.is_by_number
    if not is_table and (log := _log_format(sample, spec, has_fields)):
        return log
    if suffix in _JSON_SUFFIXES and not has_fields:
        return "jsonl"
    if spec.delimiter or suffix in TABLE_SUFFIXES:
        return "csv"
    if not spec.fields:
        lines = sample.lines(20)
        widths = [{line.count(mark.encode()) for line in lines} for mark in USUAL_DELIMITERS]
        if any(len(counts) == 1 and counts != {0} for counts in widths):
            return "csv"
        if spec.needs_no_values and any(0 not in counts for counts in widths):
            notice(
                f"each line of {sample.file.name} is counted; if it is a table with a header, "
                "pass --format csv",
                "whole lines",
            )
        return "text"
    if has_fields:
        return "csv"
    if _json_form(sample) or all(b"," in line or b"\t" in line for line in sample.lines(50)):
        notice(
            f"each whole line of {sample.file.name} is an item; to count one field, pass --field",
            "whole lines",
        )
    return "text"


def _log_format(sample: TextSample, spec: ReadSpec, has_fields: bool) -> str | None:
    """Detects a log format, or returns None.

    If no field is named, a log is read as plain lines. An access log is detected even then, since
    counting its whole lines is a mistake.
    """
    top = sample.data[:_SIGNATURE_BYTES]
    for name, kind in FORMATS.items():
        has_signature = (
            kind.signature and (has_fields or name == "log") and re.search(kind.signature, top)
        )
        if has_signature and kind.source_class().suits(sample, spec):
            return name
    return None


def _json_form(sample: TextSample) -> str | None:
    """Returns "jsonl" or "json" if the sample looks like one of them, and else None."""
    if not any(line[:1] in b"{[" for line in sample.lines(5)):
        return None
    from .formats.json_lines import parse_valid_lines

    lines = sample.lines(50)
    objects = sum(isinstance(record, dict) for record in parse_valid_lines(lines))
    opens_document = re.match(rb'\s*(\[\s*[\[\]{"\d-]|\{\s*["}])', sample.data) is not None
    if objects and (lines[0] not in (b"[", b"{") and not re.match(rb"\[\s*\{", lines[0])):
        return "jsonl"
    is_table = sample.file.suffix in TABLE_SUFFIXES and lines[0][-1:] not in b"[]{},"
    is_log = re.match(rb"\s*\[[\d-]", sample.data) and sample.file.suffix not in _JSON_SUFFIXES
    # If it is named as JSON, JSON's own errors are the most helpful.
    is_named = sample.file.suffix in _JSON_SUFFIXES
    return "json" if is_named or (opens_document and not is_table and not is_log) else None
