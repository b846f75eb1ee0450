"""How a job wants its files added to a store."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class LoadOptions:
    counts_repeats: bool  # Whether a row that is added twice changes any of the job's sketches.
    adds_overlap: bool = False  # --overlap add
    replaces: bool = False  # --replace
    read_options: str = ""  # A fingerprint of the flags that say how to read the files.
    fields: tuple[str, ...] = ()  # Those that the job reads.
    timezone: str = "UTC"  # Of the times that have no offset.
