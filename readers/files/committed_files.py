"""Folders in which a writer lists the files that it has committed, beside some that it has not."""

import json
import re
from collections import defaultdict
from urllib.parse import unquote

from beamsketch.rows.errors import DataError
from beamsketch.rows.parallel import parallel_map

from .content import File
from .finding import names_in
from .paths import with_slashes
from .storage import open_file
from .table_layouts import SPARK_STREAM

_TRANSACTION = re.compile(r"-tid-(\d+)-[^/]*$")  # In the name of a file that Databricks wrote.


def committed_by_spark_stream(root: str, files: list[File]) -> list[File]:
    """Keeps the files that the log of a Structured Streaming sink lists."""
    log, batches = f"{root}/{SPARK_STREAM.log}", {}
    for name in names_in(log):
        if match := re.fullmatch(r"(\d+)(\.compact)?", name):
            batches[int(match[1])] = name
    # A compact file repeats all that came before it.
    first = max((number for number, name in batches.items() if "." in name), default=0)
    numbers = range(first, max(batches, default=-1) + 1)
    if missing := [number for number in numbers if number not in batches]:
        raise DataError(f"the log {log} lacks batch {missing[0]}")
    committed: set[str] = set()
    for entries in parallel_map(_read_batch, [f"{log}/{batches[n]}" for n in numbers]):
        for path, action in entries:
            # Compare only base names: the folder may have moved, and Spark puts a UUID in each
            # name.
            if action == "add":
                committed.add(_base_name(path))
            else:
                committed.discard(_base_name(path))
    return [file for file in files if _base_name(file.path) in committed]


def _read_batch(path: str) -> list[tuple[str, str]]:
    try:
        with open_file(path) as stream:
            _version, *lines = stream.read().splitlines()
        entries = [json.loads(line) for line in lines if line.strip()]
        return [(unquote(entry["path"]), entry.get("action", "add")) for entry in entries]
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise DataError(f"cannot read Spark's log {path}: {error}") from None


def _base_name(path: str) -> str:
    return with_slashes(path).rpartition("/")[2]


def committed_by_databricks(files: list[File]) -> list[File]:
    """Leaves out the files of a write that never finished, or that a later one has replaced.

    Databricks puts `_started_ID` in a folder before a write, and `_committed_ID` after it.
    """
    by_folder: dict[str, set[str]] = defaultdict(set)
    for file in files:
        if _TRANSACTION.search(file.path):
            folder, _, name = with_slashes(file.path).rpartition("/")
            by_folder[folder].add(name)
    dead = set[str]().union(*parallel_map(lambda entry: _dead_files(*entry), by_folder.items()))
    return [file for file in files if with_slashes(file.path) not in dead] if dead else files


def _dead_files(folder: str, names: set[str]) -> set[str]:
    markers = set(names_in(folder, start="_"))
    added: set[str] = set()
    removed: set[str] = set()
    for marker in markers:
        if marker.startswith("_committed_"):
            try:
                with open_file(f"{folder}/{marker}") as stream:
                    commit = json.load(stream)
                added.update(commit["added"])
                removed.update(commit["removed"])
            except (OSError, ValueError, KeyError, TypeError) as error:
                raise DataError(f"cannot read the commit {folder}/{marker}: {error}") from None
    for name in names - added:
        transaction = _TRANSACTION.findall(name)[0]
        if markers & {f"_started_{transaction}", f"_committed_{transaction}"}:
            removed.add(name)
    return {f"{folder}/{name}" for name in names & removed}
