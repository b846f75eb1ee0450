"""Pub/Sub messages as rows. Each is one JSON record, or one piece of text."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

from ..jobs.job import MESSAGE_TIME, WHOLE, Job
from ..jobs.windows import to_datetime
from .base import Ledger, Rows, Source, Split
from .fields import objects, rows_of
from .files import File
from .json_lines import parse_record
from .text import shown


class Message(NamedTuple):
    id: str
    data: bytes
    attributes: dict[str, str]
    published: int


@dataclass(frozen=True)
class Messages(Source):
    PLACE: ClassVar[str] = "message"
    IS_ONE_TEXT: ClassVar[bool] = False  # Which messages share a batch is chance.

    payloads: list[bytes]
    times: list[str] | list[int] | None  # From an attribute, or the publish times.
    is_json: bool
    encoding: str

    @classmethod
    def of(cls, messages: list[Message], job: Job) -> "Messages":
        times: list[str] | list[int] | None = None
        if job.time_source == MESSAGE_TIME and job.time_attribute:
            times = [message.attributes.get(job.time_attribute, "") for message in messages]
        elif job.time_source == MESSAGE_TIME:
            times = [message.published for message in messages]
        has_fields = bool(set(job.fields) - {WHOLE, MESSAGE_TIME})
        is_json = has_fields or job.format in ("json", "jsonl")
        payloads = [message.data for message in messages]
        return cls(File("", job.inputs[0], 0), payloads, times, is_json, job.encoding or "utf-8")

    @property
    def known_fields(self) -> list[str]:
        return []

    def read(self, split: Split, fields: list[str], ledger: Ledger) -> Iterator[Rows]:
        named = [field for field in fields if field not in (WHOLE, MESSAGE_TIME)]
        texts, records, places = [], [], []
        for place, payload in enumerate(self.payloads):
            try:
                text = payload.decode(self.encoding).removesuffix("\n").removesuffix("\r")
                records.append(parse_record(text, bool(named)) if self.is_json else text)
            except ValueError as error:
                ledger.set_aside(place, str(error), shown(payload))
            else:
                texts.append(text)
                places.append(place)
        rows = rows_of(records, {field: field for field in named}, places)
        if WHOLE in fields:
            rows.columns[WHOLE] = objects(texts if named else records)
        if self.times is not None:
            times = (self.times[place] for place in places)
            spelled = [
                to_datetime(time) if isinstance(time, int) else time or None for time in times
            ]
            rows.columns[MESSAGE_TIME] = objects(spelled)
        yield rows
