"""The base of sketches that take weighted items, and do not identify an item by one hash."""

from abc import abstractmethod
from typing import Any

from .sketch import Sketch

_MOST_WAITING_WEIGHT = 2**32  # A larger one is added at once, so that an overflow shows at once.


class WeighingSketch(Sketch):
    """A sketch whose `add` takes a weight, and buffers (item, weight) pairs for `add_many`."""

    takes_weights = True

    def add(self, item: Any, weight: float = 1) -> None:
        """Adds one item with a weight: a number to a histogram, or an edge to a graph.

        Raises what `add_many` would for that item and that weight.
        """
        least = -_MOST_WAITING_WEIGHT if self.takes_negative_weights else 0
        if type(weight) is not int or not least <= weight < _MOST_WAITING_WEIGHT:
            self.add_many([item], [weight])
            return
        self._buffer.append((self._checked(item), weight))
        if len(self._buffer) >= self._buffer_limit:
            self._flush()

    @abstractmethod
    def add_many(self, items: Any, weights: Any = None) -> None:
        """Adds any iterable or column of items, each with the weight at the same position."""

    @abstractmethod
    def _checked(self, item: Any) -> Any:
        """Returns the item in the form that is buffered. Raises what `add_many` would for it."""

    def _flush(self) -> None:
        if self._buffer:
            waiting, self._buffer = self._buffer, []
            self.add_many(*map(list, zip(*waiting, strict=True)))
