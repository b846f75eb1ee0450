"""Digests of runs of rows, by which rows are recognized at any position in a file.

A run is 50 consecutive rows. Each run has a digest, and of every 51 neighbouring digests the least
is kept. This is the winnowing of Schleimer, Wilkerson and Aiken (2003). Two files that share 100
consecutive rows keep the same digest for them, and about one digest is kept for each 26 rows.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from beamsketch.sketches.core.arrays import Array, run_starts, union
from beamsketch.sketches.hashing.batches import batches
from beamsketch.sketches.hashing.items import DEFAULT_SEED
from beamsketch.sketches.hashing.values import Values

LEAST_OVERLAP = 100  # The fewest shared rows that are sure to be found.
_RUN_ROWS = 50
_RUNS_PER_CHOICE = LEAST_OVERLAP - _RUN_ROWS + 1
_LEAST_DIFFERENT_ROWS = 4
_POSITION_BITS = 20  # A batch has far fewer rows.
_BASE = 0x9E3779B97F4A7C15  # A run's digest has its rows' hashes as digits. Any odd number serves.


class RowDigests(NamedTuple):
    first_rows: list[int]  # The hashes of up to `LEAST_OVERLAP` rows.
    runs: Array  # int64, sorted.


def digest_rows(columns: Iterable[Values]) -> RowDigests:
    """Hashes the first rows, and picks the digests of runs to keep."""
    first_rows: list[int] = []
    runs, carried = [np.empty(0, np.int64)], np.empty(0, np.uint64)
    for batch in batches(columns, DEFAULT_SEED):
        first_rows += batch.hashes[: LEAST_OVERLAP - len(first_rows), 0].tolist()
        rows = np.concatenate((carried, batch.hashes[:, 0]))
        if len(rows) >= LEAST_OVERLAP:
            runs.append(_winnow(rows).view(np.int64))
        carried = rows[-(LEAST_OVERLAP - 1) :]
    return RowDigests(first_rows, union(np.concatenate(runs), runs[0]))


def hash_first_rows(columns: Iterable[Values]) -> list[int]:
    """Returns the `first_rows` of `digest_rows`, and reads no further."""
    first_rows: list[int] = []
    for column in columns:
        first_rows += digest_rows([column[: LEAST_OVERLAP - len(first_rows)]]).first_rows
        if len(first_rows) == LEAST_OVERLAP:
            break
    return first_rows


def _winnow(rows: Array) -> Array:
    """Returns the digests that winnowing keeps, except those of runs that are too uniform."""
    digests = _digests_of_runs(rows)
    # With its position in its last bits, the least digest also says where it is.
    high_bits = (digests >> _POSITION_BITS) << _POSITION_BITS
    least = high_bits | np.arange(len(digests), dtype=np.uint64)
    # A sliding minimum by doubling: `least[i]` is the least of `covered` digests from i on.
    covered = 1
    while covered < _RUNS_PER_CHOICE:
        step = min(covered, _RUNS_PER_CHOICE - covered)
        least, covered = np.minimum(least[:-step], least[step:]), covered + step
    positions = (least[run_starts(least)] & ((1 << _POSITION_BITS) - 1)).view(np.int64)
    # Rows that repeat give the same run again and again, and one look at it is enough.
    positions = positions[run_starts(digests[positions])]
    runs = sliding_window_view(rows, _RUN_ROWS)[positions]
    chosen: Array = digests[positions[are_varied(runs)]]
    return chosen


def _digests_of_runs(rows: Array) -> Array:
    """Computes Σ rows[i + j]·base^j for each i, modulo 2⁶⁴, from one running sum."""
    powers = np.full(len(rows), _BASE, np.uint64).cumprod()
    inverses = np.full(len(rows) - _RUN_ROWS + 1, pow(_BASE, -1, 2**64), np.uint64).cumprod()
    sums = np.concatenate((np.zeros(1, np.uint64), (rows * powers).cumsum()))
    digests: Array = (sums[_RUN_ROWS:] - sums[:-_RUN_ROWS]) * inverses
    return digests


def are_varied(runs: Array) -> Array:
    """Returns, for each row of hashes, whether unrelated files are unlikely to share it.

    That is taken to be so if it has a few different rows, and none makes up over half of it.
    """
    ordered, half = np.sort(runs, axis=1), runs.shape[1] // 2
    different = 1 + (ordered[:, 1:] != ordered[:, :-1]).sum(axis=1)
    # Once sorted, a hash that fills over half the run equals the one half a run further on.
    has_majority = (ordered[:, half:] == ordered[:, : runs.shape[1] - half]).any(axis=1)
    is_varied: Array = (different >= _LEAST_DIFFERENT_ROWS) & ~has_majority
    return is_varied
