"""`PerGroup`'s combiner, for a job's tables, whose keys are spelled and may have windows."""

from typing import Any

from beamsketch.measures.tables import GroupTable, Sketched, from_packed, packed
from beamsketch.transforms.merge_tables import MergeTablesFn


class MergePartitionsFn(MergeTablesFn):
    """With `same_stream` the tables are parts of one input, whose items may be of mixed types."""

    def __init__(self, *, same_stream: bool) -> None:
        super().__init__()
        self._same_stream = same_stream

    def extract_output(self, accumulator: Any) -> Sketched:
        """No copy is needed: the pipeline has no trigger, so nothing is added afterwards."""
        return _sketched(accumulator)

    def pack(self, table: GroupTable) -> bytes:
        return packed(table.sketched())

    def unpack(self, packed: bytes) -> GroupTable:
        return GroupTable.of(from_packed(packed))

    def merge_into(self, table: GroupTable, other: bytes | GroupTable) -> None:
        table.merge_sketched(_sketched(other), same_stream=self._same_stream)


def _sketched(table: bytes | GroupTable) -> Sketched:
    return from_packed(table) if isinstance(table, bytes) else table.sketched()
