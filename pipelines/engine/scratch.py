"""How results and reports come back from workers: as files in the run's scratch folder.

A file appears only when whole. A runner may repeat a bundle, and then writes the same results
again, so each is known by what it is about and is read once.
"""

import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO

from beamsketch.readers.files.finding import list_folder
from beamsketch.readers.files.paths import is_url
from beamsketch.readers.files.storage import create_file, open_file
from beamsketch.readers.splits import PartId
from beamsketch.rows.batch import ReadLog, ReadReport
from beamsketch.rows.parallel import parallel_imap

from .monitor import monitor_for


def write_result(scratch: str, kind: str, name: str, data: bytes) -> None:
    with create_file(f"{scratch}/{kind}/{name}", durable=False) as stream:
        stream.write(data)


def read_result(scratch: str, kind: str, name: str) -> bytes:
    return _read_whole(f"{scratch}/{kind}/{name}")


def read_results(scratch: str, kind: str) -> Iterator[bytes]:
    return parallel_imap(_read_whole, list_folder(f"{scratch}/{kind}"), 4 if is_url(scratch) else 1)


def _read_whole(path: str) -> bytes:
    with open_file(path) as stream:
        return stream.read()


@contextmanager
def log_for(scratch: str, part: PartId, keeps_bad_rows: bool) -> Iterator[ReadLog]:
    """Yields a log for one part, which writes its bad rows to the scratch folder if asked to."""
    with ExitStack() as stack:
        streams: list[IO[bytes]] = []

        def keep(place: int, cause: str, text: str) -> None:
            if not streams:
                path = f"{scratch}/bad/{_name(part)}"
                streams.append(stack.enter_context(create_file(path, durable=False)))
            streams[0].write(json.dumps((place, cause, text)).encode() + b"\n")

        yield ReadLog(keep if keeps_bad_rows else None, monitor_for(scratch).advance)


def read_bad_rows(scratch: str, part: PartId) -> Iterator[tuple[int, str, str]]:
    """Yields the position, cause and text of each bad row of one part."""
    with open_file(f"{scratch}/bad/{_name(part)}") as stream:
        for line in iter(stream.readline, b""):
            place, cause, text = json.loads(line)
            yield place, cause, text


def write_reports(scratch: str, first: PartId, reports: list[ReadReport]) -> None:
    """Writes the reports of one task, under the id of its first part."""
    write_result(scratch, "reports", _name(first), json.dumps(list(map(vars, reports))).encode())


def read_reports(scratch: str, first: PartId) -> list[ReadReport]:
    return [ReadReport(**one) for one in json.loads(read_result(scratch, "reports", _name(first)))]


def _name(part: PartId) -> str:
    return "-".join(map(str, part))
