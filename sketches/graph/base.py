"""What the sketches of a graph have in common."""

from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..base.sketch import Sketch
from ..core.arrays import Array
from ..core.errors import SketchError
from ..core.estimate import Estimate
from ..hashing.layouts import from_numpy
from ..hashing.packing import to_arrow
from ..hashing.values import Values, concat, sort_ranks, take
from ..stats.bounds import tail_of
from .vertices import Vertices, checked_hashes, ends_of


class Components(NamedTuple):
    roots: Array  # For each vertex, the first of those that it is known to be connected to.
    open_roots: Array  # The roots of components with edges to others that could not be found.


class ConnectivitySketch(Sketch):
    """An edge is a pair of any items, in either order.

    Every vertex that was ever named counts. A self-loop, or a pair with one end missing, names a
    vertex and joins nothing.
    """

    def __init__(self) -> None:
        super().__init__()
        self._vertices = Vertices()

    @property
    def vertex_count(self) -> int:
        """Returns the number of vertices that were ever named, exactly."""
        self._flush()
        return len(self._vertices)

    def estimate(self, confidence: float = 0.95) -> Estimate:
        """Returns the number of connected components.

        The bounds hold whatever the `confidence`, and are equal if the sketch can prove its answer.
        Raises a `ParameterError` unless `confidence` is above 0 and below 1.
        """
        tail_of(confidence)
        self._flush()
        roots, open_roots = self._components()
        found = int(np.count_nonzero(roots == np.arange(len(roots))))
        if not len(open_roots):
            return Estimate(found, found, found, confidence)
        # At the fewest, all open components are one. At the most, they are joined only in pairs.
        fewest, most = found - len(open_roots) + 1, found - (len(open_roots) + 1) // 2
        return Estimate(fewest, fewest, max(fewest, most), confidence)

    def connected(self, a: Any, b: Any) -> bool:
        """Returns whether a path joins the vertices `a` and `b`. False if the graph lacks either.

        Raises a `SketchError` if the sketch cannot prove it one way or the other, and a `TypeError`
        for an object that can be no item.
        """
        self._flush()
        numbers = [self._vertices.number_of(vertex) for vertex in (a, b)]
        if min(numbers) < 0:
            return False
        roots, open_roots = self._components()
        first, second = roots[numbers].tolist()
        if first != second and first in open_roots and second in open_roots:
            raise _unproved(f"whether {a!r} and {b!r} are connected")
        return bool(first == second)

    def labels(self) -> pa.Table:
        """Returns an Arrow table with a row for each vertex, sorted by vertex.

        The columns are `vertex`, `component` (the least vertex that it is connected to) and `size`
        (the number of vertices in that component). Raises a `SketchError` if the sketch cannot
        prove the components. A tuple comes as a struct, and vertices of mixed types as a union.

        >>> from beamsketch.sketches import SpanningForest
        >>> links = SpanningForest()
        >>> links.add_many([(2, 1), (3, 3)])
        >>> links.labels().to_pydict()
        {'vertex': [1, 2, 3], 'component': [1, 1, 3], 'size': [2, 2, 1]}
        """
        vertices, components, sizes = self.labels_as_columns()
        both = to_arrow(concat([vertices, components]))  # So that the two have one type.
        columns = both[: len(sizes)], both[len(sizes) :], from_numpy(sizes)
        return pa.table(columns, ["vertex", "component", "size"])

    def labels_as_columns(self) -> tuple[Values, Values, Array]:
        """Returns the three columns of `labels` as separate arrays, and raises as it does.

        Vertices of mixed types come as a numpy array of Python objects, not as an Arrow union.
        """
        self._flush()
        roots, open_roots = self._components()
        if len(open_roots):
            raise _unproved("which component each vertex is in")
        vertices = self._vertices.values()
        order = np.argsort(sort_ranks(vertices), kind="stable")
        vertices, roots = take(vertices, order), roots[order]
        least = np.full(len(roots), len(roots))
        np.minimum.at(least, roots, np.arange(len(roots)))
        return vertices, take(vertices, least[roots]), np.bincount(roots)[roots]

    def _check_items(self, items: Values) -> None:
        for ends in ends_of(items):
            checked_hashes(ends)

    def _numbered(self, a: Values, b: Values) -> tuple[Array, Array, Array]:
        """Adds the vertices. Returns the ends of the edges that join two, and their rows."""
        first, second = self._vertices.add(a, b)
        self._types |= self._vertices.types
        rows = np.flatnonzero((first >= 0) & (second >= 0) & (first != second))
        return first[rows], second[rows], rows

    def _is_empty(self) -> bool:
        return not len(self._vertices)

    @abstractmethod
    def _components(self) -> Components: ...


def roots_of(parents: Array) -> Array:
    """Returns the root that each vertex of a forest reaches by following its parents."""
    while ((grandparents := parents[parents]) != parents).any():
        parents = grandparents
    return parents


def _unproved(question: str) -> SketchError:
    return SketchError(f"the sketch cannot prove {question}; build it with more columns")
