"""A sketch of an Arrow column is that of its values, whatever their layout."""

import random

import pyarrow as pa
import pytest
from arrow_layouts import ENCODINGS, EVERY_LAYOUT, random_column

from beamsketch import sketches as sk
from beamsketch.sketches.hashing.layouts import normalized, normalized_type

SKETCHES = [sk.HyperLogLog, sk.MisraGries, sk.CountMin, sk.InvertibleBloomFilter]


def as_item(value):
    return tuple(map(as_item, value.values())) if isinstance(value, dict) else value


def with_maps_as_pairs(value):
    if isinstance(value, dict):
        parts = {name: with_maps_as_pairs(inner) for name, inner in value.items()}
        return list(parts.items()) if "k" in parts else parts
    return list(map(with_maps_as_pairs, value)) if isinstance(value, list) else value


def test_normalizing_keeps_the_values():
    # In pyarrow 18, `to_pylist` itself misreads slices of nested sparse unions.
    is_old = int(pa.__version__.split(".")[0]) < 25
    layouts = [one for one in EVERY_LAYOUT if not (is_old and one == "sparse_union")]
    for seed in range(400):
        column, values = random_column(random.Random(seed), 9, layouts, 3)
        plain = normalized(column)
        plain.validate(full=True)
        assert plain.type == normalized_type(column.type), seed
        assert not any(word in str(plain.type) for word in ("view", "run_end", "dictionary")), seed
        assert plain.to_pylist() == with_maps_as_pairs(values), seed


@pytest.mark.parametrize("make", SKETCHES)
def test_sketches_take_every_encoding(make):
    for seed in range(60):
        column, values = random_column(random.Random(seed), 12, (*ENCODINGS, "struct"), seed % 3)
        ours, expected = make(), make()
        ours.add_many(column)
        expected.add_many(list(map(as_item, values)))
        assert ours.to_bytes() == expected.to_bytes(), seed


def test_tables_take_every_encoding_of_keys_and_items():
    for seed in range(80):
        column, values = random_column(random.Random(seed), 12, (*ENCODINGS, "struct"), seed % 3)
        ours, expected = sk.SketchTable(sk.MisraGries()), sk.SketchTable(sk.MisraGries())
        items = list(map(as_item, values))
        for _ in range(2):
            ours.add_many(column, column)
            expected.add_many(items, items)
        assert ours.keys() == expected.keys(), seed
        assert all(ours[key].top(9) == sketch.top(9) for key, sketch in expected.items()), seed


def test_numbers_weights_and_edges_in_runs():
    def runs(values):
        return pa.RunEndEncodedArray.from_arrays([2, 3], values)

    quantiles = sk.ExponentialHistogram()
    quantiles.add_many(runs([10, 20]), runs([1, 5]))
    assert quantiles.quantile(0.5).value == pytest.approx(20, rel=0.01)
    graph = sk.SpanningForest()
    graph.add_many(runs([{"from": 1, "to": 2}, {"from": 3, "to": 2}]))
    assert graph.connected(1, 3)


@pytest.mark.parametrize("values", [[[1]], [pa.MonthDayNano([1, 2, 3])]])
def test_other_types_are_refused(values):
    with pytest.raises(TypeError, match="cannot be of the Arrow type"):
        sk.HyperLogLog().add_many(pa.RunEndEncodedArray.from_arrays([2], values))
