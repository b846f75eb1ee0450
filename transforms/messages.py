"""Parses Pub/Sub messages for a job on a streaming runner."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import apache_beam as beam
from apache_beam.transforms.window import GlobalWindows
from apache_beam.utils.timestamp import Timestamp

from beamsketch.measures.settings import StoreSettings
from beamsketch.readers.files.storage import create_file
from beamsketch.readers.messages import Message, Messages
from beamsketch.readers.read_spec import ReadSpec
from beamsketch.readers.source import Split
from beamsketch.rows.batch import ReadLog
from beamsketch.rows.errors import LOGGER, DataError
from beamsketch.rows.parse_spec import ParserFactory
from beamsketch.rows.times.units import to_micros

from .beam_internals import attach_note
from .notes import ReadNote
from .parse_rows import ParsedRows, count_metrics

_MOST_WAITING = 5000


@dataclass(frozen=True, kw_only=True)
class MessageParsing:
    """The options of `ParseMessages`."""

    name: str  # The subscription's name, for errors and notices.
    spec: ReadSpec
    make_parser: ParserFactory
    settings: StoreSettings
    time_attribute: str | None
    is_strict: bool
    bad_rows: str | None  # A folder. With none, bad messages are logged.


class ParseMessages(beam.PTransform):
    """Parses `PubsubMessage`s in the global window into `ParsedRows`, for `SketchRows`."""

    def __init__(self, parsing: MessageParsing) -> None:
        super().__init__()
        self._parsing = parsing

    def expand(self, messages: beam.PCollection) -> beam.PCollection:
        parsed = messages | beam.ParDo(_ParseFn(self._parsing)).with_output_types(ParsedRows)
        attach_note(parsed, ReadNote(messages, settings=self._parsing.settings))
        return parsed


class _ParseFn(beam.DoFn):
    """Buffers messages and parses them together. The output has the earliest one's timestamp."""

    def __init__(self, parsing: MessageParsing) -> None:
        super().__init__()
        self._parsing = parsing

    def start_bundle(self) -> None:
        self._waiting: list[Message] = []
        self._earliest: Timestamp | None = None

    def process(self, message: Any, timestamp: Any = beam.DoFn.TimestampParam) -> Any:
        published = to_micros(message.publish_time) if message.publish_time else timestamp.micros
        attributes = dict(message.attributes or {})
        self._waiting.append(Message(message.message_id or "", message.data, attributes, published))
        self._earliest = timestamp if self._earliest is None else min(self._earliest, timestamp)
        return self.finish_bundle() if len(self._waiting) >= _MOST_WAITING else None

    def finish_bundle(self) -> Iterator[Any]:
        parsing, messages, timestamp = self._parsing, self._waiting, self._earliest
        self.start_bundle()  # Empties the buffer.
        if not messages:
            return
        bad: list[tuple[int, str, str]] = []
        log = ReadLog(lambda *row: bad.append(row))
        source = Messages.of(messages, parsing.spec, parsing.name, parsing.time_attribute)
        parser = parsing.make_parser(source.origin(parsing.spec), log)
        for rows in source.rows(Split(0, None), parsing.spec, log):
            parsed = ParsedRows(list(filter(len, parser.parse(rows))))
            yield GlobalWindows.windowed_value(parsed, timestamp)
        count_metrics(bad_messages=len(bad))
        for place, cause, text in bad:
            self._report_bad_message(
                json.dumps({"id": messages[place].id, "cause": cause, "text": text})
            )

    def _report_bad_message(self, row: str) -> None:
        if self._parsing.is_strict:
            raise DataError(f"a message is bad, and --strict allows none: {row}")
        if self._parsing.bad_rows is None:
            LOGGER.warning("a message is set aside: %s", row)
            return
        # Named by its content, so that a bundle that runs twice writes it only once.
        name = hashlib.sha256(row.encode()).hexdigest()[:32]
        with create_file(f"{self._parsing.bad_rows}/{name}.jsonl") as stream:
            stream.write(f"{row}\n".encode())
