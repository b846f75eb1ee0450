"""Pulls messages in the background, and holds them until they are acknowledged or given back.

Google's streaming pull would keep the leases for us, but it spends several times as much Python
on each message as counting it takes. So several plain pulls run at once, and leases are per pull.
"""

import queue
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from google.api_core import exceptions

from beamsketch.readers.messages import Message
from beamsketch.rows.errors import JobError, counted, notice
from beamsketch.rows.times.units import SECOND
from beamsketch.store.sqlite.spare_copies import SpareCopies

from .client import Client
from .connection_health import ConnectionHealth

_PULLS_AT_ONCE = 6
_MOST_HELD_MESSAGES, _MOST_HELD_BYTES = 60_000, 2**27  # Pulling pauses at either.
_LEASE_SECONDS = 10  # The least, so that what a killed process held comes back soon.
_EXACTLY_ONCE_LEASE_SECONDS = 60  # As Google's own clients ask for.
_RENEW_SECONDS = 3
_PROBE_SECONDS = 1  # After so long with no answer, a pull that does not wait asks for one.
_RISKY_ATTEMPT = 3  # A dead-letter policy may remove a message after its fifth delivery.
_CLOSING_SECONDS = 25


@dataclass(eq=False)
class Pulled:
    """The messages of one pull."""

    ack_ids: list[str]
    messages: list[Message]
    size: int
    is_ordered: bool  # Whether some have an ordering key, whose next message waits for these.
    attempts: int  # The most of any. The server counts them only under a dead-letter policy.
    spare_copy: Path | None = None
    leased_at: float = field(default_factory=time.monotonic)

    @classmethod
    def of(cls, received: Any) -> "Pulled":
        originals = [one.message for one in received]
        messages = list(map(_message, originals))
        return cls(
            [one.ack_id for one in received],
            messages,
            sum(len(message.data) for message in messages),
            any(one.ordering_key for one in originals),
            max(one.delivery_attempt for one in received),
        )


def _message(original: Any) -> Message:
    attributes, moment = original.attributes, original.publish_time
    published = moment.seconds * SECOND + moment.nanos // 1000
    return Message(
        original.message_id, original.data, dict(attributes) if attributes else {}, published
    )


class Subscription:
    """A subscription that threads pull from. `max_outage` is in seconds, or None for no limit."""

    def __init__(self, name: str, max_outage: float | None, copies: SpareCopies | None) -> None:
        self._client, self._copies = Client(name), copies
        self.health = ConnectionHealth(self._client, max_outage)
        self.failure: JobError | None = None
        self._pulls: queue.SimpleQueue[Pulled] = queue.SimpleQueue()
        self._to_acknowledge: queue.SimpleQueue[tuple[list[Pulled], set[str]] | None] = (
            queue.SimpleQueue()
        )
        self._held: set[Pulled] = set()
        self._changed = threading.Condition()  # Guards `_held`.
        self._stopped, self._closed = threading.Event(), threading.Event()
        self._lease_seconds, self._knows_lease = _LEASE_SECONDS, threading.Event()
        self._pullers = [_start_thread(self._keep_pulling) for _ in range(_PULLS_AT_ONCE)]
        self._pullers.append(_start_thread(self._keep_probing))
        self._acknowledger = _start_thread(self._keep_acknowledging)
        _start_thread(self._keep_leases)

    @property
    def held_messages(self) -> int:
        with self._changed:
            return sum(len(pulled.messages) for pulled in self._held)

    @property
    def quiet_seconds(self) -> float:
        return 0 if self._held else self.health.quiet_seconds

    def take(self, timeout: float) -> Pulled | None:
        """Returns the next pull's messages, or None if none come in time."""
        try:
            return self._pulls.get(timeout=max(0, timeout))
        except queue.Empty:
            return None

    def acknowledge(self, batch: list[Pulled], left: set[str]) -> None:
        """Acknowledges a batch in the background, but gives back the ack ids in `left`."""
        self._to_acknowledge.put((batch, left))

    def stop_pulling(self) -> None:
        """Stops pulling. It waits briefly for open pulls, since a dropped one uses an attempt."""
        self._stopped.set()
        end = time.monotonic() + _PROBE_SECONDS
        for puller in self._pullers:
            puller.join(max(0, end - time.monotonic()))

    def close(self) -> None:
        """Gives back the uncounted messages, but acknowledges those that have a spare copy."""
        self.stop_pulling()
        self._to_acknowledge.put(None)
        self._acknowledger.join(_CLOSING_SECONDS if self.health.is_up else _PROBE_SECONDS)
        self._closed.set()
        with self._changed:
            held = list(self._held)
        if self.health.is_up:
            self._client.acknowledge(_ack_ids([one for one in held if one.spare_copy]))
            self._client.set_leases(_ack_ids([one for one in held if not one.spare_copy]), 0)
        self._client.close()

    def _keep_pulling(self) -> None:
        while self._wait_for_room():
            self._pull(waits=self.health.is_up)

    def _keep_probing(self) -> None:
        """Sends pulls that do not wait, since only their timeouts show an outage.

        Just after messages have come, they also find the next ones sooner on an emulator, whose
        waiting pulls sleep for half a second.
        """
        health = self.health
        while self._wait_for_room():
            is_busy = health.quiet_seconds < _PROBE_SECONDS
            if health.is_up and (is_busy or health.silent_seconds > _PROBE_SECONDS):
                self._pull(waits=False)
            else:
                self._stopped.wait(0.1)

    def _wait_for_room(self) -> bool:
        """Waits until more messages may be held. Returns False once pulling has stopped."""
        with self._changed:
            while not self._stopped.is_set() and self._is_full():
                self._changed.wait(0.1)
        return not self._stopped.is_set()

    def _is_full(self) -> bool:
        size = sum(pulled.size for pulled in self._held)
        return self.held_messages >= _MOST_HELD_MESSAGES or size >= _MOST_HELD_BYTES

    def _pull(self, *, waits: bool) -> None:
        asked_at = time.monotonic()
        try:
            received = self._client.pull(waits=waits)
            if received:
                self._hold(Pulled.of(received))
        except Exception as error:
            has_only_waited = waits and isinstance(error, exceptions.DeadlineExceeded)
            if not (has_only_waited or self._stopped.is_set()):
                self._fail(error, asked_at)
            self._stopped.wait(0.5)
            return
        self.health.answered(asked_at, has_messages=bool(received))
        if not received:
            self._stopped.wait(0.05)

    def _fail(self, error: Exception, asked_at: float) -> None:
        fatal = error if isinstance(error, JobError) else self.health.failed(error, asked_at)
        if fatal is not None:
            self.failure = self.failure or fatal
            self._stopped.set()

    def _hold(self, pulled: Pulled) -> None:
        """Leases a pull's messages and queues them, with a spare copy if near the attempt limit."""
        with self._changed:
            self._held.add(pulled)
        if self._copies is not None and pulled.attempts >= _RISKY_ATTEMPT:
            pulled.spare_copy = self._copies.keep(pulled.messages)
        # A pull leases for the subscription's own deadline, which may be ten minutes.
        self._knows_lease.wait()
        self._renew_leases([pulled])
        self._pulls.put(pulled)

    def _keep_acknowledging(self) -> None:
        """Sends acknowledgements from one thread, since an ordering key needs them in order."""
        while (work := self._to_acknowledge.get()) is not None:
            batch, left = work
            ack_ids = [ack_id for ack_id in _ack_ids(batch) if ack_id not in left]
            if failed := self._client.acknowledge(ack_ids):
                notice(
                    f"{counted(failed, 'acknowledgement')} failed; those messages will come again, "
                    "and be dropped as repeats",
                    "acknowledgements",
                )
            self._client.set_leases(list(left), 0)
            self.health.restart_quiet()
            with self._changed:
                self._held.difference_update(batch)
                self._changed.notify_all()

    def _keep_leases(self) -> None:
        """Renews the leases of the held messages until the subscription is closed."""
        try:
            if self._client.is_exactly_once():
                self._lease_seconds = _EXACTLY_ONCE_LEASE_SECONDS
        finally:
            self._knows_lease.set()
        while not self._closed.wait(0.5):
            now = time.monotonic()
            with self._changed:
                due = [one for one in self._held if now - one.leased_at > _RENEW_SECONDS]
            self._renew_leases(due)

    def _renew_leases(self, pulls: list[Pulled]) -> None:
        now = time.monotonic()
        if self._client.set_leases(_ack_ids(pulls), self._lease_seconds):
            for pulled in pulls:
                pulled.leased_at = now


def _ack_ids(pulls: list[Pulled]) -> list[str]:
    return [ack_id for pulled in pulls for ack_id in pulled.ack_ids]


def _start_thread(work: Callable[[], None]) -> threading.Thread:
    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    return thread
