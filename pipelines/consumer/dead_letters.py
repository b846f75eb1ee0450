"""Keeps a message that comes back through a dead-letter topic from being counted twice.

Pub/Sub wraps such a message in a new one, whose id says nothing of the first. A consumer may have
counted it all the same: from a spare copy, or just before an acknowledgement was lost.
"""

import sqlite3
from collections.abc import Iterable

from beamsketch.readers.messages import Message
from beamsketch.rows.errors import DataError, counted
from beamsketch.store.sqlite import messages as stored

_OWN_ID_PREFIX = '"'  # The value of an --id-field is stored as a JSON string.
_DEAD_LETTER_PREFIX = "dead letter "


def message_identity(message: Message) -> str:
    """Returns the id that deduplicates a message, for a job with no --id-field."""
    prefix = _DEAD_LETTER_PREFIX if message.is_dead_letter else ""
    return prefix + stored.delivery_id(message)


def check_dead_letters(
    database: sqlite3.Connection, messages: Iterable[Message], store: str, *, has_id_field: bool
) -> None:
    """Raises a `DataError` if the store may have counted one of the messages under another id."""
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
