"""SQL's three-valued logic, on columns."""

from dataclasses import dataclass, field

import numpy as np

from beamsketch.sketches.core.arrays import Array


@dataclass(frozen=True)
class Truth:
    """A condition's value in each row. One that is neither true nor false is unknown."""

    is_true: Array
    is_false: Array
    # The rows that are unknown because a cell could not be read, each with its field and cause.
    causes: dict[int, tuple[str, str]] = field(default_factory=dict)

    @classmethod
    def unknown(cls, size: int) -> "Truth":
        return cls(np.zeros(size, np.bool_), np.zeros(size, np.bool_))

    def __invert__(self) -> "Truth":
        return Truth(self.is_false, self.is_true, self.causes)

    def __and__(self, other: "Truth") -> "Truth":
        """Applies AND.

        An unreadable cell does not matter in a row where the other side is false.
        """
        is_false = self.is_false | other.is_false
        causes = (other.causes | self.causes).items()
        return Truth(
            self.is_true & other.is_true,
            is_false,
            {row: cause for row, cause in causes if not is_false[row]},
        )

    def __or__(self, other: "Truth") -> "Truth":
        return ~(~self & ~other)

    def take(self, rows: Array) -> "Truth":
        causes = {}
        if self.causes:
            for new_row in np.flatnonzero(np.isin(rows, list(self.causes))).tolist():
                causes[new_row] = self.causes[rows[new_row]]
        return Truth(self.is_true.take(rows), self.is_false.take(rows), causes)

    def put(self, rows: Array, part: "Truth") -> None:
        """Sets some rows, which have no cause yet."""
        self.is_true[rows], self.is_false[rows] = part.is_true, part.is_false
        self.causes.update((int(rows[row]), cause) for row, cause in part.causes.items())
