"""Polars as a faster decoder, for the simple cases of large inputs.

Each function returns None wherever Polars is absent or fails. The caller then uses its usual
reader, which has the last word on what is damaged.
"""

import io
import warnings
from collections.abc import Callable
from functools import cache
from types import ModuleType
from typing import Any

import pyarrow as pa

from ..files.local_files import is_in_open_store


@cache
def _polars() -> ModuleType | None:
    try:
        with warnings.catch_warnings():
            # It warns of a processor that lacks its instructions, and would then crash.
            warnings.filterwarnings("error", category=RuntimeWarning, module="polars")
            import polars
    except (ImportError, RuntimeWarning):
        return None
    return polars


def _as_arrow(read: Callable[[ModuleType], Any]) -> pa.Table | None:
    """Runs a Polars reader and returns Arrow, with text as views. Returns None if it fails."""
    polars = _polars()
    if polars is None:
        return None
    try:
        return read(polars).to_arrow(compat_level=polars.CompatLevel.newest())
    except (polars.exceptions.PolarsError, polars.exceptions.PanicException, OSError):
        return None


def read_parquet(path: str, names: list[str], first_row: int, rows: int) -> pa.Table | None:
    def read(polars: ModuleType) -> Any:
        file = polars.scan_parquet(path, glob=False, hive_partitioning=False)
        return file.slice(first_row, rows).select(polars.selectors.by_name(names)).collect()

    # Polars opens the path by itself. Arrow has just read it as Parquet, which no store can be.
    table = None if is_in_open_store(path) else _as_arrow(read)
    return table if table is not None and table.shape == (rows, len(names)) else None


def read_avro(data: bytes, names: list[str]) -> pa.Table | None:
    return _as_arrow(lambda polars: polars.read_avro(io.BytesIO(data), columns=names))
