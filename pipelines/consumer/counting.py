"""Counts a batch of messages into a store: drop the repeats, sketch on Beam, and commit."""

import json
import sqlite3
import threading
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import Enum, auto
from itertools import chain

from beamsketch.measures.wide import AnswerTable
from beamsketch.readers.avro_json import unwrap_unions
from beamsketch.readers.files.storage import remove_folder
from beamsketch.readers.formats.json_lines import parse_record
from beamsketch.readers.messages import Message, Messages
from beamsketch.rows.batch import FIELDS_SEEN, NOTICES, SHOWN_BAD_ROWS
from beamsketch.rows.errors import DataError, Overflow, counted, notice
from beamsketch.rows.fields import value_at_path
from beamsketch.rows.formatting import as_text
from beamsketch.rows.groups import GroupRows
from beamsketch.rows.times.units import SECOND, parse_duration
from beamsketch.sketches import WeightError
from beamsketch.store.sqlite import messages as stored
from beamsketch.store.sqlite.messages import AlreadyStored, BadMessage
from beamsketch.store.sqlite.opening import StoreWriter

from ..engine.results import RequestedOutputs
from ..engine.run import PlannedSources, Run
from .changes import changed_windows
from .schema_guard import SchemaGuard
from .totals import Totals

MAY_BE_COUNTED = (
    "it is older than the ids that --keep-ids has kept, so it may be counted already; if it is "
    "not, pass --recount and --overlap add"
)
_OWN_ID_PREFIX = '"'  # The value of an --id-field is stored as a JSON string.
_DEAD_LETTER_PREFIX = "dead letter "
_MOST_TRIES = 40  # At finding the cause of an overflow, in one batch. Each runs a pipeline.


class OnBad(Enum):
    """What to do with a bad message."""

    SET_ASIDE = auto()
    LEAVE = auto()  # Count the others, and keep nothing of it.
    FAIL = auto()  # Count nothing.


class Origin(Enum):
    """Where some messages come from, which tells whether they may be counted already."""

    PULLED = auto()
    NEVER_COUNTED = auto()  # Set aside, and known to be new however old it is.
    DOUBTFUL = auto()  # Set aside as `MAY_BE_COUNTED`.


@dataclass
class Outcome:
    answers: list[AnswerTable] = field(default_factory=list)  # Only the answers that changed.
    bad: list[BadMessage] = field(default_factory=list)

    def add(self, other: "Outcome") -> None:
        self.answers += other.answers
        self.bad += other.bad


@dataclass
class _Batch:
    """The messages and sketches of one transaction."""

    good: dict[str, Message] = field(default_factory=dict)  # By the id that deduplicates them.
    bad: list[BadMessage] = field(default_factory=list)
    panes: list[GroupRows] = field(default_factory=list)
    missing: int = 0
    left_out: int = 0
    fields: set[str] = field(default_factory=set)  # The fields that some message has.
    duplicates: dict[str, list[Message]] = field(default_factory=dict)  # Later messages, by id.

    def remove(self, identity: str) -> Message:
        self.duplicates.pop(identity, None)
        return self.good.pop(identity)

    def all_messages(self) -> list[Message]:
        """Returns the messages that are not known to be bad, duplicates included."""
        return [*self.good.values(), *chain.from_iterable(self.duplicates.values())]

    def reject_all(self, cause: str) -> None:
        self.bad += [BadMessage(message, cause) for message in self.all_messages()]
        self.good, self.duplicates, self.panes = {}, {}, []
        self.missing = self.left_out = 0


def strict_failure(bad: BadMessage) -> DataError:
    return DataError(f"message {bad.message.id} is bad, and --strict allows none: {bad.cause}")


class MessageCounter:
    def __init__(
        self, run: Run, writer: StoreWriter, stop: threading.Event, guard: SchemaGuard
    ) -> None:
        self._run, self._job, self._writer, self._stop = run, run.job, writer, stop
        self._guard = guard
        self._has_written = False
        self.totals = Totals()

    def count(
        self, messages: list[Message], on_bad: OnBad, origin: Origin = Origin.PULLED
    ) -> Outcome:
        """Counts messages into the store.

        A batch that overflows a counter is halved repeatedly, to find the message that caused it.
        """
        outcome, waiting, tries = Outcome(), [messages], 0
        while waiting:
            part, tries = waiting.pop(), tries + 1
            try:
                own = self._add(part, on_bad, origin)
            except (Overflow, WeightError) as error:
                if self._stop.is_set():  # The search is slow. What is not committed comes again.
                    raise
                if len(part) > 1 and tries < _MOST_TRIES:
                    half = len(part) // 2
                    waiting += [part[half:], part[:half]]
                    continue
                cause = str(error) if len(part) == 1 else f"in its batch, {error}"
                batch = self._without_repeats(part, origin)
                bad = [BadMessage(message, cause) for message in batch.all_messages()]
                own = self._commit(_Batch(bad=batch.bad + bad), len(part), on_bad, origin)
            outcome.add(own)
        return outcome

    def tidy_store(self) -> None:
        """Forgets old ids, and merges the latest batches into the store's levels."""
        if self._has_written:
            with self._writer.transaction() as store:
                store.merge_recent()
                keep_for = parse_duration("--keep-ids", self._job.keep_ids)
                stored.forget_messages(store.database, keep_for)
            self._has_written = False

    def _add(self, messages: list[Message], on_bad: OnBad, origin: Origin) -> Outcome:
        """Deduplicates, sketches and commits messages. Retries if another consumer stored some."""
        while True:
            batch = self._without_repeats(messages, origin)
            without_id = [one for one in batch.bad if one.cause != MAY_BE_COUNTED]
            unreadable = self._sketch(batch)
            if origin is Origin.PULLED:
                self._guard.check(
                    len(batch.good), without_id + unreadable, batch.left_out, batch.fields
                )
            elif lacking := self._guard.needed - batch.fields:
                batch.reject_all(f"neither it nor those recounted with it have {min(lacking)!r}")
            corrected = self._corrected_duplicates(batch)
            try:
                outcome = self._commit(batch, len(messages) - len(corrected), on_bad, origin)
            except AlreadyStored:  # By another consumer, since we looked.
                continue
            if corrected:
                outcome.add(self._add(corrected, on_bad, origin))
            return outcome

    def _without_repeats(self, messages: list[Message], origin: Origin) -> _Batch:
        """Returns a batch with the first message of each id that the store does not have."""
        batch, id_field = _Batch(), self._job.id_field
        for message in messages:
            identity = (
                _message_identity(message)
                if id_field is None
                else self._id_field_value(message, id_field)
            )
            if identity is None:
                batch.bad.append(BadMessage(message, f"it has no {id_field} to tell a repeat by"))
            elif identity not in batch.good:
                batch.good[identity] = message
            else:
                batch.duplicates.setdefault(identity, []).append(message)
        for identity in self._writer.known_messages(list(batch.good)):
            batch.remove(identity)
        forgotten_until = self._writer.forgotten_until()
        if forgotten_until is not None and origin is not Origin.NEVER_COUNTED:
            old = [key for key, one in batch.good.items() if one.first_published <= forgotten_until]
            batch.bad += [BadMessage(batch.remove(key), MAY_BE_COUNTED) for key in old]
        return batch

    def _corrected_duplicates(self, batch: _Batch) -> list[Message]:
        """Returns the good messages that share an id with a bad one. Bad ones join the batch."""
        trial = _Batch()
        for identity, duplicates in batch.duplicates.items():
            if identity not in batch.good:
                trial.good |= {str(id(message)): message for message in duplicates}
        batch.bad += self._sketch(trial)
        return list(trial.good.values())

    def _id_field_value(self, message: Message, id_field: str) -> str | None:
        """Returns a message's --id-field as JSON text, from its body or its attributes."""
        try:
            record = parse_record(message.data.decode(self._job.encoding or "utf-8"), True)
            value = value_at_path(record, id_field)
            if value is None:  # It may be inside one of Avro's unions.
                value = value_at_path(
                    unwrap_unions(record, [id_field], message.has_schema), id_field
                )
        except ValueError:
            value = None
        value = message.attributes.get(id_field) if value is None else value
        return None if value in (None, "") else json.dumps(as_text(value))

    def _sketch(self, batch: _Batch) -> list[BadMessage]:
        """Sketches a batch, and returns the messages that prove bad.

        Their ids are not kept, so that a corrected message with the same id can be counted.
        """
        job, ids, messages = self._job, list(batch.good), list(batch.good.values())
        if not messages:
            return []
        try:
            source = Messages.of(messages, job.read_spec, job.inputs[0], job.time_attribute)
            results, report = self._run.sketch(
                PlannedSources([source]), RequestedOutputs(panes=True)
            )
            batch.panes = list(results.panes())
            causes = {place - 1: cause for _, place, cause, _ in report.bad_rows()}
        finally:
            remove_folder(self._run.scratch)
        for fact in report.facts(NOTICES):
            notice(fact)
        bad = [BadMessage(batch.good.pop(ids[at]), cause) for at, cause in causes.items()]
        batch.bad += bad
        batch.missing, batch.left_out = report.missing().total(), report.left_out()
        batch.fields = report.facts(FIELDS_SEEN)
        return bad

    def _commit(self, batch: _Batch, delivered: int, on_bad: OnBad, origin: Origin) -> Outcome:
        """Writes a batch's ids, bad messages and sketches in one transaction."""
        if batch.bad and on_bad is OnBad.FAIL:
            raise strict_failure(batch.bad[0])
        set_aside = batch.bad if on_bad is OnBad.SET_ASIDE else []
        times = [message.published for message in batch.good.values()]
        with self._writer.transaction() as store:
            if origin is Origin.PULLED and self._job.overlap != "add":
                has_id_field = self._job.id_field is not None
                pulled = batch.good.values()
                _check_dead_letters(store.database, pulled, store.path, has_id_field=has_id_field)
            if batch.good:
                stored.add_messages(store.database, list(batch.good), max(times))
            stored.drop_bad_messages(store.database, batch.good.values())
            stored.add_bad_messages(store.database, set_aside)
            # Merging them with what is stored, for the answers, is what finds an overflow.
            answers = self._job.answer_tables(list(changed_windows(self._job, store, batch.panes)))
            store.add_recent(batch.panes)
            store.awaited_fields = self._guard.awaited
        self._has_written = True
        totals = self.totals
        for message, cause in set_aside[: max(0, SHOWN_BAD_ROWS - totals.bad)]:
            fate = "set aside in the store's bad_messages" if self._job.store else "not counted"
            notice(f"message {message.id} is {fate}: {cause}")
        totals.counted += len(batch.good)
        totals.repeated += delivered - len(batch.good) - len(batch.bad)
        totals.bad += len(set_aside)
        totals.missing += batch.missing
        totals.left_out += batch.left_out
        if times:
            totals.lag_seconds = max(0, time.time() - min(times) / SECOND)
        return Outcome(answers, batch.bad)


def _message_identity(message: Message) -> str:
    """Returns the id that deduplicates a message, for a job with no --id-field."""
    prefix = _DEAD_LETTER_PREFIX if message.is_dead_letter else ""
    return prefix + stored.delivery_id(message)


def _check_dead_letters(
    database: sqlite3.Connection, messages: Iterable[Message], store: str, *, has_id_field: bool
) -> None:
    """Raises a `DataError` if the store may have counted one of the messages under another id.

    Pub/Sub wraps a dead letter in a new message, whose id says nothing of the original. A consumer
    may have counted the original all the same: from a spare copy, or just before an acknowledgement
    was lost.
    """
    dead_letters = [message for message in messages if message.is_dead_letter]
    prefix = _OWN_ID_PREFIX if has_id_field else _DEAD_LETTER_PREFIX
    if not dead_letters or not stored.has_ids_without_prefix(database, prefix):
        return
    times = [message.first_published for message in dead_letters]
    suspects = stored.count_known_publish_times(database, times)
    evidence = f" ({suspects:,} first published in the same millisecond as one that it has)"
    raise DataError(
        f"{counted(len(dead_letters), 'message')} came through a dead-letter topic, which gives "
        f"each a new id, so {store} may have counted them already{evidence if suspects else ''}. "
        "They are left in the subscription. Count them into another --store or, if you know that "
        f"they are new, pass --overlap add. A store whose every run has the same "
        "--id-field can tell by itself"
    )
