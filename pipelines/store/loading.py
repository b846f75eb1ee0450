"""Adds files to a store, and counts none of them twice."""

import hashlib
import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from ...sketches import ItemTypeWarning
from ..errors import DataError, notice
from ..jobs.job import Job
from ..paths import absolute, for_each
from ..records import Record
from ..sources.base import Source
from ..sources.text import BLOCK_BYTES, TextSource, count_lines
from .database import LoadedFile, Store

_LEAST_PREFIX = 4096  # Under another name, a shorter file could start this one by chance.


@dataclass
class Load:
    """What a store does not have yet."""

    sources: list[Source]
    files: list[LoadedFile]


def plan_load(job: Job, path: str, sources: list[Source]) -> Load:
    """A file is known by its content, so it is recognised when renamed, compressed or grown."""
    known: list[LoadedFile] = []
    if Path(absolute(path)).exists():
        with Store.open(path) as store:
            known = store.files() if store.check(job) else []
    parts = for_each(lambda source: _new_part(job, source, known), sources)
    new: dict[str, tuple[Source, LoadedFile]] = {}
    for source, file in filter(None, parts):
        if (first := new.setdefault(file.sha256, (source, file))[0]) is not source:
            notice(f"{source.file.name} is a copy of {first.file.name}, and is stored once", "copy")
    return Load([source for source, _ in new.values()], [file for _, file in new.values()])


def _new_part(
    job: Job, source: Source, known: list[LoadedFile]
) -> tuple[Source, LoadedFile] | None:
    file = source.file
    place = "" if file.is_copy else file.path if file.member is None else file.name
    place = place.encode("utf-8", "backslashreplace").decode()
    by_digest = {loaded.sha256: loaded for loaded in known}
    lengths = {loaded.length for loaded in known}
    stops = sorted(lengths | {file.size if file.is_plain else 2**63}, reverse=True)
    digest, length, lines = hashlib.sha256(), 0, 0
    prefix: tuple[LoadedFile, int] | None = None
    ends_line = False
    with file.open() as stream:
        while not (file.is_plain and length == file.size):
            if not (block := stream.read(min(BLOCK_BYTES, stops[-1] - length))):
                break
            if prefix and prefix[0].length == length and block[:1] in b"\r\n":
                ends_line = True
            digest.update(block)
            length, lines = length + len(block), lines + count_lines(block)
            if length == stops[-1]:
                stops.pop()
                old = by_digest.get(digest.hexdigest())
                if old and (length >= _LEAST_PREFIX or old.path == place != ""):
                    prefix, ends_line = (old, lines), block.endswith(b"\n")
    whole = LoadedFile(digest.hexdigest(), length, place)
    if whole.sha256 in by_digest:
        notice(f"{file.name} is in the store already, and is not added again", "loaded")
        return None
    if prefix is None or all(measure.empty_sketch().idempotent for measure in job.sketches):
        return source, whole
    return _after(source, *prefix, ends_line), whole


def _after(source: Source, old: LoadedFile, lines: int, ends_line: bool) -> Source:
    """The rest of a file that has grown since it was loaded."""
    name = source.file.name
    if not (isinstance(source, TextSource) and source.can_resume and ends_line):
        raise DataError(
            f"the first {old.length:,} bytes of {name} are in the store already, and the rest "
            "cannot be read alone; load the new rows as a file of their own"
        )
    notice(f"the first {lines:,} lines of {name} are in the store already; the rest are added")
    if old.length <= source.text.start:
        return source
    return replace(source, text=replace(source.text, start=old.length, lines_before=lines))


def commit_load(job: Job, path: str, load: Load, panes: Iterable[Record]) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("error", ItemTypeWarning)  # A store cannot be unmixed later.
        try:
            with Store.open(path, create=True) as store, store.transaction(job):
                store.add_files(load.files)
                store.add(panes)
        except ItemTypeWarning as mixed:
            raise DataError(f"nothing was added to {path}: {mixed}") from None
