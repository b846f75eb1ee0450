"""What the answers to our pulls say: whether the server is there, and whether it is quiet."""

import threading
import time

from google.api_core import exceptions

from beamsketch.rows.errors import LOGGER, DataError, JobError, UsageError, notice

from .client import Client

_FIRST_CONTACT_SECONDS = 12
_RECOVERY_SECONDS = 30  # An emulator that has restarted gets this long to have the subscription.
_REFUSALS = (exceptions.PermissionDenied, exceptions.Unauthenticated, exceptions.BadRequest)


class ConnectionHealth:
    """`max_outage` is how many seconds an outage may last, or None for no limit."""

    def __init__(self, client: Client, max_outage: float | None) -> None:
        self._client, self._max_outage = client, max_outage
        self._lock = threading.Lock()
        self.has_answered = False
        self._last_answer = self._quiet_since = self._empty_until = time.monotonic()
        self._down_since: float | None = None

    @property
    def is_up(self) -> bool:
        return self.has_answered and self._down_since is None

    @property
    def silent_seconds(self) -> float:
        return time.monotonic() - self._last_answer

    @property
    def quiet_seconds(self) -> float:
        """For how long the server has said that it has nothing. Silence does not count."""
        return self._empty_until - self._quiet_since

    def restart_quiet(self) -> None:
        self._quiet_since = time.monotonic()

    def answered(self, asked_at: float, *, has_messages: bool) -> None:
        with self._lock:
            if self._down_since is not None and self.has_answered:
                LOGGER.info("%s", "Pub/Sub is answering again")
            if has_messages or not self.is_up:
                self.restart_quiet()
            else:
                self._empty_until = max(self._empty_until, asked_at)
            self._last_answer, self._down_since, self.has_answered = time.monotonic(), None, True

    def failed(self, error: Exception, asked_at: float) -> JobError | None:
        """Returns the error that ends the run, or None if the pull is to be tried again."""
        with self._lock:
            is_new = self._down_since is None
            if self._down_since is None:
                self._down_since = max(asked_at, self._last_answer)
            down_seconds = time.monotonic() - self._down_since
            name = self._client.subscription
            may_be_restarting = self.has_answered and down_seconds < _RECOVERY_SECONDS
            if isinstance(error, exceptions.NotFound) and not may_be_restarting:
                return UsageError(f"the subscription {name} does not exist")
            cause = " ".join(str(getattr(error, "message", error)).split())[:300]
            limit = self._max_outage if self.has_answered else _FIRST_CONTACT_SECONDS
            is_refused = isinstance(error, _REFUSALS) or not isinstance(
                error, exceptions.GoogleAPIError
            )
            if is_refused or (limit is not None and down_seconds > limit):
                where = self._client.address or "Pub/Sub"
                return DataError(f"cannot pull from {name} at {where}: {cause}")
            if is_new:
                message = f"Pub/Sub is not answering, and is being retried: {cause}"
                notice(message, f"outage at {self._down_since}")
            return None
