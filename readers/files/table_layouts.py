"""Table formats whose folders keep dead or uncommitted rows too, and how to recognize each."""

import re
from typing import NamedTuple


class TableLayout(NamedTuple):
    name: str
    # A folder at the top of the table. None if a file's path alone shows the format.
    log: str | None
    log_entry: str  # A regular expression for the name of a file in that folder.
    # A regular expression for the end of the path of a file that may belong to such a table.
    member: str

    def may_hold(self, path: str) -> bool:
        return re.search(f"({self.member})$", path, re.IGNORECASE) is not None

    def is_shown_by(self, path: str) -> bool:
        """Tells whether one path, such as that of an archive's member, proves the layout."""
        if self.log is None:
            return self.may_hold(path)
        return re.search(f"(^|/){re.escape(self.log)}/({self.log_entry})$", path) is not None


_COLUMNAR = r"\.(parquet|orc|avro)"
DELTA_LOG = "_delta_log"
DELTA = TableLayout("Delta", DELTA_LOG, ".*", r"\.parquet|deletion_vector_[^/]*\.bin")
ICEBERG = TableLayout(
    "Iceberg",
    "metadata",
    r".*\.metadata\.json(\.gz)?|.*-m0\.avro",
    rf"{_COLUMNAR}|\.puffin|\.metadata\.json(\.gz)?",
)
SPARK_STREAM = TableLayout("Spark streaming", "_spark_metadata", ".*", r"(^|/)part-[^/]*")

# A folder with two logs, as Delta's UniForm has, is read by the first. Those after Iceberg and
# before Spark's are refused.
LAYOUTS = (
    DELTA,
    ICEBERG,
    TableLayout("Hudi", ".hoodie", ".*", rf"{_COLUMNAR}|\.hfile"),
    TableLayout("Paimon", "snapshot", r"snapshot-\d+", rf"(^|/)bucket-\d+/[^/]*{_COLUMNAR}"),
    TableLayout(
        "Hive ACID", None, "", r"(^|/)(base_\d{7,}|(delete_)?delta_\d{7,}_\d{7,})\w*/[^/]*"
    ),
    TableLayout("DuckLake", None, "", r"(^|/)ducklake-[0-9a-f-]{36}(-delete)?\.parquet"),
    TableLayout("Lance", None, "", r"(^|/)data/[^/]*\.lance"),
    SPARK_STREAM,
)
