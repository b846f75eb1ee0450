"""`PerGroup`'s combiner, for a job's tables, whose keys are spelled and may have windows."""

from typing import Any

from beamsketch.measures.tables import GroupSketches, GroupTable, pack_sketches, unpack_sketches
from beamsketch.transforms.merge_tables import MergeTablesFn


class MergePartitionsFn(MergeTablesFn):
    """With `same_stream` the tables are parts of one input, whose items may be of mixed types."""

    def __init__(self, *, same_stream: bool) -> None:
        super().__init__()
        self._same_stream = same_stream

    def extract_output(self, accumulator: Any) -> GroupSketches:
        """No copy is needed: the pipeline has no trigger, so nothing is added afterwards."""
        return _sketched(accumulator)

    def pack(self, table: GroupTable) -> bytes:
        return pack_sketches(table.sketched())

    def unpack(self, packed: bytes) -> GroupTable:
        return GroupTable.of(unpack_sketches(packed))

    def merge_into(self, table: GroupTable, other: bytes | GroupTable) -> None:
        table.merge_sketched(_sketched(other), same_stream=self._same_stream)


def _sketched(table: bytes | GroupTable) -> GroupSketches:
    return unpack_sketches(table) if isinstance(table, bytes) else table.sketched()
