"""A saved file's description of itself: the job that made it, and the data that went in."""

import json
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any

from beamsketch.measures.settings import StoreSettings
from beamsketch.rows.errors import notice
from beamsketch.rows.times.units import format_time
from beamsketch.rows.times.windows import Windows

from .duplicates.fingerprints import MOST_FINGERPRINTS

_MOST_FILES = 100  # An output names no more of its input files than this.
_ASSUMED_CANDIDATES = 10**6  # For a ranked output of release 0.2, which did not count its keys.


@dataclass(frozen=True)
class Contents:
    """A file's description. One that has none, such as a bare sketch, gets the defaults."""

    settings: StoreSettings | None = None
    # See duplicates/fingerprints.py. That of the file itself comes first.
    fingerprints: list[int] = field(default_factory=list)
    files: list[str] = field(default_factory=list)
    schema: int | None = None  # Only a store has one.
    is_folder: bool = False
    windows: Windows | None = None  # Those of an output's rows, if they are regular.
    are_disjoint: bool = False  # Whether it is known that no two windows of a key overlap.
    is_ranked: bool = False  # Whether an output has only the keys with the most items.
    # By the sketch's name, how many keys those were picked from, where some were left out.
    candidates: dict[str, int] = field(default_factory=dict)
    times: tuple[int, int] | None = None  # Of a store's first and last row, where they are known.
    pruned_before: int | None = None  # Where its store's pruned windows end.
    tables: dict[str, int] = field(default_factory=dict)  # A store's: each version, by the folder.
    suspect_paths: list[str] = field(default_factory=list)  # A store's. See misread_times.py.

    @property
    def timezone(self) -> str:
        """Returns the time zone of the file's calendar windows, and else UTC."""
        if self.windows is not None:
            return self.windows.described().get("timezone", "UTC")
        return self.settings.timezone if self.settings else "UTC"

    def with_windows(self, windows: Windows | None) -> "Contents":
        """Returns a copy for rows with these windows. With None, each key has one range of time."""
        return replace(self, windows=windows, are_disjoint=windows is None or not windows.overlap)

    def candidates_of(self, name: str) -> int:
        """Returns how many keys a sketch's were picked from, or 1 if none was left out."""
        return self.candidates.get(name, 1)

    def with_candidates(self, candidates: dict[str, int]) -> "Contents":
        """Returns a copy for an output whose keys -k has picked from so many."""
        return replace(self, is_ranked=True, candidates=self.candidates | candidates)

    def to_json(self) -> str:
        """Formats the description as an output holds it, under the name `about`."""
        about: dict[str, Any] = {
            "job": self.settings.described if self.settings else None,
            "windows": self.windows.described() if self.windows else None,
            "disjoint": self.are_disjoint,
            "ranked": self.is_ranked,
            "files": self.files[:_MOST_FILES],
            "marks": [f"{fingerprint:x}" for fingerprint in self.fingerprints[:MOST_FINGERPRINTS]],
        }
        if self.is_ranked:
            about["candidates"] = dict(sorted(self.candidates.items()))
        if self.pruned_before is not None:
            about["pruned_before"] = self.pruned_before
        return json.dumps(about)

    @classmethod
    def from_json(cls, about: Any) -> "Contents":
        """Parses a description. Raises a `ValueError` for anything that `to_json` did not write."""
        try:
            about = json.loads(about) if isinstance(about, str | bytes) else about
            settings = StoreSettings(about["job"]) if about["job"] else None
            if settings:
                settings.validate()
            return cls(
                settings=settings,
                fingerprints=[int(fingerprint, 16) for fingerprint in about["marks"]],
                files=list(about["files"]),
                windows=Windows.parse(**about["windows"]) if about["windows"] else None,
                are_disjoint=about["disjoint"],
                is_ranked=bool(about["ranked"]),
                candidates=_parse_candidates(about, settings),
                pruned_before=int(about["pruned_before"]) if "pruned_before" in about else None,
            )
        except (KeyError, TypeError, AttributeError) as error:
            raise ValueError(repr(error)) from None

    @classmethod
    def merged(cls, parts: list["Contents"]) -> "Contents":
        """Describes the merge of some files. Its job is that of the first file that names one."""
        settings = next((part.settings for part in parts if part.settings), None)
        # Each file's first fingerprint goes to the front, where `to_json` will not cut it off.
        first_fingerprints = [
            fingerprint for part in parts for fingerprint in part.fingerprints[:1]
        ]
        fingerprints = dict.fromkeys(
            first_fingerprints
            + sorted(fingerprint for part in parts for fingerprint in part.fingerprints)
        )
        files = dict.fromkeys(file for part in parts for file in part.files)
        layouts = {(part.windows, part.are_disjoint) for part in parts}
        windows, are_disjoint = layouts.pop() if len(layouts) == 1 else (None, False)
        candidates = sum((Counter(part.candidates) for part in parts), Counter[str]())
        pruned_ends = [part.pruned_before for part in parts if part.pruned_before is not None]
        return cls(
            settings=settings,
            fingerprints=list(fingerprints),
            files=list(files),
            windows=windows,
            are_disjoint=are_disjoint,
            is_ranked=any(part.is_ranked for part in parts),
            candidates=dict(candidates),
            times=parts[0].times if len(parts) == 1 else None,
            pruned_before=max(pruned_ends, default=None),
            tables={root: version for part in parts for root, version in part.tables.items()},
        )


def note_pruning(pruned_before: int | None, needed_from: int | None) -> None:
    """Gives a notice if an answer needs pruned windows. With no start, it needs all time."""
    if pruned_before is not None and (needed_from is None or needed_from < pruned_before):
        notice(
            f"the windows before {format_time(pruned_before)} were pruned, so answers that reach "
            "back further lack their rows",
            "pruned",
        )


def _parse_candidates(about: dict[str, Any], settings: StoreSettings | None) -> dict[str, int]:
    if about["ranked"] and "candidates" not in about:
        sketches = settings.described["sketches"] if settings else {"": {"compute": "distinct"}}
        names = [name for name, sketch in sketches.items() if sketch["compute"] == "distinct"]
        return dict.fromkeys(names, _ASSUMED_CANDIDATES)
    candidates: dict[str, int] = about.get("candidates", {})
    if not all(type(count) is int and 0 < count < 2**63 for count in candidates.values()):
        raise ValueError(f"its numbers of keys are {candidates}")
    return candidates
