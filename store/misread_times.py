"""Gives a notice for a store whose times an older release read wrongly.

Releases up to 0.2 did not record the types of a file's fields, so some files are looked at again.
"""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

from beamsketch.measures.settings import StoreSettings
from beamsketch.readers.files.content import File
from beamsketch.readers.files.paths import is_url
from beamsketch.readers.read_spec import ReadSpec
from beamsketch.rows.errors import JobError, holding_notices, notice
from beamsketch.rows.fields import Field
from beamsketch.rows.filters.parsing import parse_condition

from .sqlite.history import LoadedFile

_MOST_FILES = 5
_NEVER_MISREAD = re.compile(r"\.(csv|tsv|jsonl?|ndjson|orc|arrow|feather)(\.\w+)?$", re.IGNORECASE)
_OFTEN_MISREAD = re.compile(r"\.(parquet|avro)$|_elasticloadbalancing_[\w-]+_net\.", re.IGNORECASE)
_REMEDY = "load the files into a new store"


def suspect_paths(files: Iterable[LoadedFile]) -> list[str]:
    """Returns the paths of the files whose rows a store may hold under a wrong time."""
    return [
        file.path
        for file in files
        if file.has_old_times and file.panes != [] and not _NEVER_MISREAD.search(file.path)
    ]


def check_before_query(store: str, settings: StoreSettings, paths: list[str]) -> None:
    """Gives the notice if a store's calendar is not that of UTC and its times were misread."""
    zoned = _fields_in_zone(settings, settings.timezone) if paths else []
    if not zoned:
        return
    files = _local_files(paths)
    if files:
        _check_files(store, settings, files, zoned, [])
    elif any(map(_OFTEN_MISREAD.search, paths)):
        notice(
            f"{store} has rows from release 0.2 or earlier. If their times are Parquet's INT96, "
            "Avro's local-timestamp-nanos or a network load balancer's, that release read them in "
            f"the wrong time zone; in that case, {_REMEDY}"
        )


def check_before_load(
    store: str, settings: StoreSettings, paths: list[str], inputs: Sequence[File], timezone: str
) -> None:
    """Gives the notice if a job parses times differently from the older release.

    If the stored files are gone or remote, the job's own inputs stand for them.
    """
    if not paths:
        return
    sketches = settings.described["sketches"].values()
    counted = [field for one in sketches for key in ("field", "by") for field in one[key] or ()]
    files = _local_files(paths) or _spread(inputs)
    _check_files(store, settings, files, _fields_in_zone(settings, timezone), counted)


def _fields_in_zone(settings: StoreSettings, timezone: str) -> list[Field]:
    """Returns the fields whose times a job may read in a zone other than UTC."""
    if timezone == "UTC":
        return []
    fields = [settings.described["time_field"]] if settings.windows else []
    for sketch in settings.described["sketches"].values():
        if condition := parse_condition(sketch.get("where")):
            fields += condition.fields
    return fields


def _check_files(
    store: str, settings: StoreSettings, files: list[File], zoned: list[Field], counted: list[Field]
) -> None:
    spec = ReadSpec(fields=(), joins_date_and_time=not settings.described.get("date_field"))
    for file in files:
        if harm := _find_harm(file, spec, zoned, counted):
            notice(f"{store} has rows from release 0.2 or earlier, which read {harm}; {_REMEDY}")
            return


def _find_harm(file: File, spec: ReadSpec, zoned: list[Field], counted: list[Field]) -> str | None:
    """Describes what was misread in a file and its effect, or returns None if nothing was."""
    from beamsketch.readers.detect import (
        plan_sources,  # Only now, so that other queries start fast.
    )

    with suppress(JobError, OSError), holding_notices():  # A file that is unreadable shows nothing.
        source = next(plan_sources(file, spec), None)
        if source is None:
            return None
        for field in (*zoned, *counted):
            found = source.misreading(field)
            if found and found.has_other_zone and field in zoned:
                return f"{found.what}. So some rows were taken for hours earlier or later"
            if found and found.has_other_type and field in counted:
                return f"{found.what}. So a stored value of {field!r} differs from the same new one"
    return None


def _local_files(paths: list[str]) -> list[File]:
    """Picks a few of the stored files that are still on this machine."""
    files = []
    for path in paths:
        with suppress(OSError):
            if not is_url(path) and Path(path).is_file():
                files.append(File(path, path, Path(path).stat().st_size))
    return _spread(files)


def _spread(files: Sequence[File]) -> list[File]:
    """Picks a few files, evenly from the first to the last."""
    places = {at * (len(files) - 1) // (_MOST_FILES - 1) for at in range(_MOST_FILES)}
    return [files[at] for at in sorted(places)] if files else []
