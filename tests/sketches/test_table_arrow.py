"""A table's quantiles, and tables rebuilt from Arrow."""

import datetime as dt
import io
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from kinds import KINDS, each

from beamsketch import sketches as sk

each_quantile_sketch = pytest.mark.parametrize("make", [sk.KLL, sk.ExponentialHistogram])


def table_of(empty, keys, items):
    table = sk.SketchTable(empty)
    table.add_many(keys, items)
    return table


def through_parquet(table):
    file = io.BytesIO()
    pq.write_table(table, file, row_group_size=2)
    return pq.read_table(file)


@each_quantile_sketch
def test_quantiles_are_numpys_and_an_empty_key_has_no_row(make):
    keys, values = np.arange(60) % 3, np.random.default_rng(0).normal(size=60)
    values[keys == 1] = np.nan
    rows = table_of(make(), keys, values).quantiles().to_pylist()
    assert rows == [
        {"key": key, "quantile": q, "estimate": exact, "lower": exact, "upper": exact}
        for key in (0, 2)
        for q in (0.5, 0.9, 0.99)
        for exact in [np.quantile(values[keys == key], q, method="inverted_cdf")]
    ]


@each_quantile_sketch
@pytest.mark.parametrize("value", [2**60 + 1, -(10**30) - 1, Decimal("0.12345678901234567890123")])
def test_quantile_bounds_hold_what_a_float_cannot(make, value):
    (row,) = table_of(make(), ["a"], [value]).quantiles(0.5).to_pylist()
    assert row["lower"] < value < row["upper"]


@each_quantile_sketch
@pytest.mark.parametrize(
    "time",
    [dt.date(2026, 1, 5), dt.datetime(2026, 1, 5, 1), dt.datetime(2026, 1, 5, tzinfo=dt.UTC)],
)
def test_quantiles_of_times_are_times(make, time):
    (row,) = through_parquet(table_of(make(), ["a"], [time]).quantiles([0.5])).to_pylist()
    assert row["estimate"] == row["lower"] == row["upper"] == time


def test_wrong_quantile_questions_are_refused_even_with_no_keys():
    assert sk.SketchTable(sk.KLL()).quantiles().schema.field("estimate").type == pa.float64()
    with pytest.raises(sk.ParameterError, match="from 0 to 1"):
        sk.SketchTable(sk.KLL()).quantiles([50])
    with pytest.raises(TypeError, match="has no quantile"):
        sk.SketchTable(sk.HyperLogLog()).quantiles()


@each([kind for kind in KINDS if kind.same_bytes])
def test_concatenated_tables_merge_after_parquet(kind):
    keys = {"country": ["NO", None, "BR", "NO"] * 2, "day": [1, 2, 3, 1, 1, 2, 4, 5]}
    keys, items = pa.table(keys), kind.taken(list("abcdefgh"))
    halves = [table_of(kind.make(), keys[at : at + 4], items[at : at + 4]) for at in (0, 4)]
    stored = through_parquet(pa.concat_tables(half.to_arrow() for half in halves))
    assert sk.SketchTable.from_arrow(stored) == table_of(kind.make(), keys, items)


@pytest.mark.parametrize(
    "keys",
    [
        [7, "7", None, 2.5, (1, "a"), 10**90],
        [(1, "a"), (2, None)],
        [2**64 - 1, 1],
        [10**90],
        [None],
    ],
)
def test_keys_of_any_type_come_back(keys):
    table = table_of(sk.HyperLogLog(), keys, range(len(keys)))
    twice = pa.concat_tables([table.to_arrow()] * 2)
    assert sk.SketchTable.from_arrow(twice) == table


def test_a_table_with_no_rows_needs_its_sketch():
    stored = through_parquet(table_of(sk.KLL(), {"day": [1]}, [2]).to_arrow()[:0])
    rebuilt = sk.SketchTable.from_arrow(stored, sk.KLL())
    assert len(rebuilt) == 0 and rebuilt.key_names == ("day",)
    with pytest.raises(sk.ParameterError, match="empty_sketch"):
        sk.SketchTable.from_arrow(stored)


def test_a_bad_row_is_named():
    good = sk.HyperLogLog().to_bytes()
    for second, error, message in [
        (good[:-1], sk.FormatError, "row 1: the sketch is damaged"),
        (None, sk.FormatError, "row 1: the sketch is missing"),
        (sk.KLL().to_bytes(), sk.MergeError, "row 1: cannot merge"),
    ]:
        with pytest.raises(error, match=message):
            sk.SketchTable.from_arrow(pa.table({"key": [1, 2], "sketch": [good, second]}))
    with pytest.raises(sk.FormatError, match="must hold bytes"):
        sk.SketchTable.from_arrow(pa.table({"key": [1], "sketch": [1]}))
    with pytest.raises(sk.ParameterError, match="`sketch`"):
        sk.SketchTable.from_arrow(pa.table({"key": [1], "bytes": [good]}))
    with pytest.raises(sk.MergeError, match="same kind"):
        sk.SketchTable.from_arrow(pa.table({"key": [1], "sketch": [good]}), sk.KLL())
