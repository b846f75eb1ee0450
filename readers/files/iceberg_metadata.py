"""Finds the current metadata file of an Iceberg table, with no catalog to ask."""

import gzip
import json
import re
from typing import Any

from beamsketch.rows.errors import DataError

from .finding import list_folder
from .storage import open_file

METADATA_FILE = re.compile(r".*\.metadata\.json(\.gz)?")
_NUMBERED = re.compile(r"v?(\d+)[-.]")  # As in v3.metadata.json and 00003-UUID.metadata.json.
_HINT = "version-hint.text"


def read_metadata(path: str) -> dict[str, Any]:
    try:
        with open_file(path) as stream:
            data = stream.read()
        return dict(json.loads(gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data))
    except (OSError, EOFError, ValueError, TypeError) as error:
        raise DataError(f"cannot read the Iceberg metadata {path}: {error}") from None


def current_metadata_file(root: str) -> str:
    """Returns the file that a hint names in full, or else the one with the highest number.

    A hint that is only a number may be stale, and Iceberg's own readers look past it too.
    """
    paths = {path.rpartition("/")[2]: path for path in list_folder(f"{root}/metadata")}
    numbers = {
        name: int(match[1])
        for name in paths
        if METADATA_FILE.fullmatch(name) and (match := _NUMBERED.match(name))
    }
    if _HINT in paths:
        with open_file(paths[_HINT]) as stream:
            hint = stream.read().decode(errors="replace").strip()
        for name in (hint, f"{hint}.metadata.json"):
            if name in paths and not re.fullmatch(r"v?\d+", hint):
                return paths[name]
    if not numbers:
        raise _unclear(root, "has no numbered metadata file")
    newest = [name for name, number in numbers.items() if number == max(numbers.values())]
    if len(newest) > 1:
        raise _unclear(root, f"has both {newest[0]} and {newest[1]}")
    _check_is_one_table(root, paths[newest[0]], numbers)
    return paths[newest[0]]


def _check_is_one_table(root: str, newest: str, numbers: dict[str, int]) -> None:
    """Raises a `DataError` if the folder has metadata from more than one table.

    A table that was dropped and made again in one folder starts its numbers again.
    """
    metadata = read_metadata(newest)
    earlier = [entry["metadata-file"] for entry in metadata.get("metadata-log", ())]
    in_history = {path.rpartition("/")[2] for path in (*earlier, newest)} & numbers.keys()
    oldest = min(numbers[name] for name in in_history)
    repeated = len(set(numbers.values())) < len(numbers)
    for name in sorted(numbers.keys() - in_history):
        if numbers[name] >= oldest or repeated:
            other = read_metadata(f"{root}/metadata/{name}")
            if other.get("table-uuid") != metadata.get("table-uuid"):
                raise _unclear(root, f"also has the metadata of another table, in {name}")


def _unclear(root: str, cause: str) -> DataError:
    return DataError(
        f"the Iceberg table {root} {cause}, so only its catalog knows what is current; give the "
        "path of its current .metadata.json file as the input"
    )
