"""Connected components with no deletions, by union and find (Galler and Fischer, 1964)."""

from typing import Any, Self

import numpy as np

from .. import kernels
from ..core.arrays import Array, constant
from ..core.wire import Reader, Writer, require
from .base import Components, ConnectivitySketch, roots_of
from .vertices import checked_pair, ends_of


class SpanningForest(ConnectivitySketch, kind=17):
    """Tells exactly which vertices are connected, as when joining cookies and logins to people.

    It keeps each vertex and one other vertex of its component, so its size follows the vertices and
    not the edges. The order of the edges, and repeats of them, change nothing.

    An edge is a pair of any items, in either order. Every vertex that was ever named counts, and a
    self-loop or a pair with one end missing names a vertex without joining it to anything.

    >>> from beamsketch.sketches import SpanningForest
    >>> links = SpanningForest()
    >>> links.add_many([("ann", "laptop"), ("bo", "laptop"), ("cy", "phone")])
    >>> int(links.estimate()), links.connected("ann", "bo")
    (2, True)
    """

    idempotent = True
    _PARAMETERS = ()
    _parents = constant(np.int64)

    def __init__(self) -> None:
        super().__init__()

    def add(self, item: Any) -> None:
        """Adds one edge. Raises a `TypeError` unless it is a pair of items, or `None`."""
        super().add(checked_pair(item))

    def add_many(self, items: Any) -> None:
        """Adds edges: pairs, an Arrow struct column, or a table or an array of two columns.

        Raises a `TypeError` for an edge that is not a pair of items.
        """
        first, second, _ = self._numbered(*ends_of(items))
        self._join(first, second)

    def _join(self, first: Array, second: Array) -> None:
        new = np.arange(len(self._parents), len(self._vertices))
        self._parents = np.concatenate((self._parents, new))
        kernels.loops.join_sets(self._parents, first, second)

    def _merge(self, other: Self) -> None:
        parents = other._parents
        (numbers,) = self._vertices.add(other._vertices.values())
        self._join(numbers, numbers[parents])

    def _components(self) -> Components:
        self._parents = roots_of(self._parents)
        return Components(self._parents, np.empty(0, np.int64))

    def _write(self, writer: Writer) -> None:
        """Writes the vertices, and for each the index of the first vertex of its component."""
        indices, roots = self._vertices.write(writer), self._components().roots
        first, stored = np.full(len(indices), len(indices)), np.empty(len(indices), np.int64)
        np.minimum.at(first, roots, indices)
        stored[indices] = first[roots]
        writer.unsigned(stored)

    def _read(self, reader: Reader) -> None:
        self._vertices.read(reader)
        parents = reader.unsigned(len(self._vertices))
        require(len(parents) == len(self._vertices), "its vertices do not add up")
        require(
            (parents <= np.arange(len(parents), dtype=np.uint64)).all(), "a vertex is out of range"
        )
        self._parents = parents.astype(np.int64)
