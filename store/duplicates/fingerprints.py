"""Marks: numbers that tell whether two saved files were made from the same data.

An output or a store carries the marks of what went into it. Only what was made from the same
data has any of the same marks, so `query` and `merge` can refuse to count that data twice.
"""

import hashlib
import io
from collections.abc import Iterable
from itertools import islice

import numpy as np

from beamsketch.readers.files.paths import absolute
from beamsketch.readers.formats.text import TextSource
from beamsketch.readers.source import Source

from .row_digests import LEAST_OVERLAP, are_varied

# An output keeps only its least marks, so two outputs of the same data keep the same ones.
MOST_MARKS = 256
_SAMPLE_BYTES = 2**18
_LEAST_BINARY_BYTES = 2**12  # Shorter files may well be alike by chance.


def mark_of(data: bytes) -> int:
    """It has 63 bits, to fit SQLite's integers."""
    return int.from_bytes(hashlib.sha256(data).digest()[:8], "little") >> 1


def marks_of_source(source: Source) -> tuple[int, int | None]:
    """Two marks from a source's first bytes: one of the file as it is, and one of its data.

    The second is None if the data is so short or so plain that another file might match by chance.
    """
    with source.open_content() as stream:
        sample = stream.read(_SAMPLE_BYTES)
    partition = repr(sorted(source.file.folder_fields.items())).encode()
    of_file = mark_of(b"%b %d %b" % (partition, source.file.size, sample))
    if not isinstance(source, TextSource):
        return of_file, of_file if len(sample) >= _LEAST_BINARY_BYTES else None
    lines = (line.strip() for line in io.BytesIO(sample[source.text.start :]))
    first = list(islice(filter(None, lines), LEAST_OVERLAP))
    if len(first) < LEAST_OVERLAP or not are_varied(np.array([list(map(mark_of, first))]))[0]:
        return of_file, of_file if len(sample) >= _SAMPLE_BYTES else None
    return of_file, mark_of(b"\n".join([partition, *first]))


def marks_of_run(of_sources: Iterable[tuple[int, int | None]], output: str | None) -> list[int]:
    """The marks of a run's data, after one for its output that only copies of that will share."""
    pairs = list(of_sources)
    of_data = sorted({mark for _, mark in pairs if mark is not None})
    if output is None:
        return of_data
    of_files = sorted(mark for mark, _ in pairs)
    return [mark_of(repr((absolute(output), of_files)).encode()), *of_data]
