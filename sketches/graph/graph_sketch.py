"""Connected components under deletions.

From Ahn, Guha and McGregor, "Analyzing Graph Structure via Linear Measurements", 2012.
"""

import itertools
import math
from typing import Any, Self

import numpy as np

from .. import kernels
from ..base.modular_cells import ModularCells, mixed, quotients, residues
from ..base.sketch import checked_weights
from ..base.weighing import WeighingSketch
from ..core.arrays import Array
from ..core.errors import check_between, check_integer
from ..core.wire import Reader, Writer
from ..hashing.batches import leading_zeros
from ..hashing.families import Pairwise
from ..hashing.items import DEFAULT_SEED
from ..hashing.weights import MAX_DECIMALS
from ..kernels.pure import PRIME, multiply_modulo
from .base import Components, ConnectivitySketch, roots_of
from .vertices import checked_pair, ends_of

_LEVELS = 40
_SUMS = 3  # Of the weight, and of the weight times each end.
_UNBOUNDED = 2**62  # Cells are kept only while they are in use.
_FAILURE_POWER = 1.56  # One column finds no edge of a cut with a chance of about e^−this.
_LEAST_BATCH = 2**16


class GraphSketch(WeighingSketch, ConnectivitySketch, kind=18):
    """Connected components where a weight of −1 deletes an edge.

    An edge is there while its weights do not add up to zero. So deleting one that was never added
    makes it present, with a negative total, until it is added.

    In each of some columns an edge picks a level, with the chances 1/4, 1/4, 1/4, 1/8 and so on.
    There it adds its weight, and its weight times each end's name, to one end's cell, and subtracts
    them from the other's. In the sum of a component's cells its own edges cancel, and a cell with
    just one of the edges that leave it gives that edge away. Components are joined along such edges
    until all their sums are zero, which proves the answer.

    The paper's proof takes a fresh column for each round, and `proven=True` does so. Otherwise
    every round uses them all, which needs far fewer. It takes kilobytes for each vertex, so it is
    smaller than a list of the edges only if a vertex has some hundreds of them.

    `columns` is from 1 to 1,024, and `for_vertices` picks it. `seed` picks the hash function, and
    is from 0 to 2³² − 1. An argument out of range raises a `ParameterError`.

    >>> from beamsketch.sketches import GraphSketch
    >>> links = GraphSketch()
    >>> links.add_many([("ann", "laptop"), ("bo", "laptop")])
    >>> links.add(("laptop", "bo"), weight=-1)
    >>> int(links.estimate()), links.connected("ann", "bo")
    (2, False)
    """

    takes_negative_weights = True
    _PARAMETERS = ("columns", "proven", "seed")
    _solved: Components | None = None

    def __init__(
        self, columns: int = 12, *, proven: bool = False, seed: int = DEFAULT_SEED
    ) -> None:
        super().__init__()
        self.columns = check_integer("columns", columns, 1, 1024)
        self.proven = bool(proven)
        self.seed = check_integer("seed", seed, 0, 2**32 - 1)
        self._cells = ModularCells(_UNBOUNDED, _SUMS)  # By vertex, then column, then level.

    @classmethod
    def for_vertices(
        cls, vertices: int, delta: float = 0.01, *, proven: bool = False, seed: int = DEFAULT_SEED
    ) -> Self:
        """Returns a sketch that proves its answer for that many vertices, except with chance δ.

        `proven=True` gives the size that the paper's proof needs, which is about four times as
        large. Raises a `ParameterError` unless `vertices` is from 1 to 2⁴⁰ and `delta` is above 0
        and below 1, or if over 1,024 columns would be needed.
        """
        risk = math.log(
            check_integer("vertices", vertices, 1, 2**40) / check_between("delta", delta)
        )
        # A round joins each open component with chance 2/3 or more, and so leaves 2/3 on average.
        columns = risk / (math.log(3 / 2) if proven else _FAILURE_POWER)
        return cls(math.ceil(columns), proven=proven, seed=seed)

    def add_many(self, items: Any, weights: Any = None) -> None:
        """Adds edges, each with the weight at the same position in `weights`, or else with 1.

        `items` is an iterable of pairs, an Arrow struct column, or a table or an array of two
        columns. Raises a `TypeError` for an edge that is not a pair of items. Raises a
        `WeightError` if a weight is missing, too large or has over six decimal places, or if there
        is not one for each edge.
        """
        a, b = ends_of(items)
        units, decimals = np.ones(len(a), np.int64), 0
        if weights is not None:
            units, decimals = checked_weights(self, weights, len(a))
        first, second, rows = self._numbered(a, b)
        scale = np.full(1, 10 ** (MAX_DECIMALS - decimals), np.uint64)
        factors = multiply_modulo(residues(units[rows]), scale)
        self._solved = None
        step = max(_LEAST_BATCH, len(self._vertices))
        for start in range(0, len(rows), step):
            self._add_edges(*(column[start : start + step] for column in (first, second, factors)))

    def _checked(self, item: Any) -> tuple[Any, Any]:
        return checked_pair(item)

    @property
    def _names(self) -> Array:
        """Returns the number that stands for each vertex in the sums."""
        return self._vertices.hashes >> 4  # Below the prime.

    @property
    def _slots(self) -> int:
        """Returns the cells of one vertex."""
        return self.columns * _LEVELS

    def _add_edges(self, first: Array, second: Array, factors: Array) -> None:
        names = self._names
        # Both ends must agree on the edge's direction, so it runs from the lower name.
        is_swapped = names[first] > names[second]
        low, high = np.where(is_swapped, second, first), np.where(is_swapped, first, second)
        keys = mixed(mixed(names[low]) + names[high])
        draws = mixed(Pairwise("graph", self.seed, self.columns).values(keys))
        # If a draw's top bit is set, its next bit picks level 0 or 1: a chance of 1/4 each. If not,
        # the zeros after it pick a level from 2 up, with the chances 1/4, 1/8 and so on.
        tail = 2 + leading_zeros((draws << 1).ravel()).reshape(draws.shape)
        levels = np.where(draws >> 63, (draws >> 62) & 1, np.minimum(tail, _LEVELS - 1))
        slots = levels.astype(np.int64) + _LEVELS * np.arange(self.columns)[:, None]
        words = np.column_stack((np.ones(len(low), np.uint64), names[low], names[high]))
        cells = np.hstack([end * self._slots + slots for end in (low, high)])
        self._cells.add(
            cells, np.vstack((words, words)), np.append(factors, (PRIME - factors) % PRIME)
        )

    def _moved(self, cells: ModularCells, numbers: Array) -> tuple[Array, Array]:
        """Returns the cells in use and their sums, with each vertex's number changed to another."""
        used, sums = cells.nonzero()
        return numbers[used // self._slots] * self._slots + used % self._slots, sums

    def _summed(self, cells: ModularCells, numbers: Array) -> ModularCells:
        """Returns new cells, adding together those of the vertices that get the same number."""
        summed = ModularCells(_UNBOUNDED, _SUMS)
        summed.add(*self._moved(cells, numbers))
        return summed

    def _merge(self, other: Self) -> None:
        (numbers,) = self._vertices.add(other._vertices.values())
        self._cells.add(*self._moved(other._cells, numbers))
        self._solved = None

    def _components(self) -> Components:
        if self._solved is None:
            self._solved = self._solve()
        return self._solved

    def _solve(self) -> Components:
        """Runs Borůvka's algorithm: each round joins components along edges their cells show."""
        names, roots, cells = self._names, np.arange(len(self._vertices)), self._cells
        by_name = np.argsort(names, kind="stable")
        for round_number in itertools.count():
            used, sums = cells.nonzero()
            is_usable = sums[:, 0] != 0
            if self.proven:
                column_of = (used % self._slots) // _LEVELS
                is_usable &= column_of == round_number
            ends = quotients(sums[is_usable, 1:], sums[is_usable, 0])
            nearest = by_name[np.minimum(np.searchsorted(names[by_name], ends), len(names) - 1)]
            # A cell with several edges gives two numbers that are hardly ever both names.
            is_edge = (names[nearest] == ends).all(axis=1)
            first, second = roots[nearest[is_edge]].T.copy()
            has_columns_left = self.proven and len(used) and round_number + 1 < self.columns
            if (first == second).all() and not has_columns_left:
                break
            kernels.loops.join_sets(roots, first, second)
            roots = roots_of(roots)
            cells = self._summed(cells, roots)
        return Components(roots, np.unique(used // self._slots))

    def _write(self, writer: Writer) -> None:
        indices = self._vertices.write(writer)
        self._summed(self._cells, indices).write(writer)

    def _read(self, reader: Reader) -> None:
        self._vertices.read(reader)
        self._cells.read(reader, len(self._vertices) * self._slots)
