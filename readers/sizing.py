"""How finely a run cuts its input, and its tables of sketches."""

from collections.abc import Iterable
from dataclasses import dataclass
from math import ceil

from .files.content import File

FILES_PER_CHUNK = 200  # How many files one worker plans at a time.
OPENING_BYTES = 2**16  # Opening a file costs about as much as reading this many bytes.

_LEAST_SPLIT, _MOST_SPLIT = 2**22, 2**28
_BYTES_PER_PARTITION = 2**24  # Bytes of input for each partition.
_MOST_LOCAL_PARTITIONS_EACH = 8
_MOST_PARTITIONS = 1024


@dataclass(frozen=True)
class Sizes:
    input_bytes: int
    split_bytes: int  # What one worker reads at a time.
    partitions: int  # How many parts each table is cut into. A worker merges one at a time.

    @classmethod
    def of(cls, files: Iterable[File], workers: int, is_local: bool) -> "Sizes":
        sizes = [file.size for file in files]
        work = sum(sizes) + OPENING_BYTES * len(sizes)
        splits_each = max(1, ceil(work / (workers * _MOST_SPLIT)))
        split_bytes = max(_LEAST_SPLIT, ceil(work / (workers * splits_each)))
        return cls(sum(sizes), split_bytes, _partitions(sum(sizes), workers, is_local))


def _partitions(input_bytes: int, workers: int, is_local: bool) -> int:
    """Chooses the number of partitions.

    On one machine it is one for a small input, and else the same number for each worker.
    """
    count = 1 + input_bytes // _BYTES_PER_PARTITION
    if not is_local:
        return min(max(count, workers), _MOST_PARTITIONS)
    if count == 1:
        return 1
    return workers * min(ceil(count / workers), _MOST_LOCAL_PARTITIONS_EACH)
