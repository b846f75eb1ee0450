"""Vertices, keys and items that no single plain Arrow type holds are shown as their values."""

import pickle
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest

from beamsketch import sketches as sk
from beamsketch.sketches.hashing.packing import from_arrow, to_arrow
from beamsketch.sketches.hashing.values import as_values, objects, to_python

COLUMNS = {
    "uint64": [1, 2, 5, 2**64 - 1],
    "wide": [-1, 2, 2**64, 2**200],
    "wide and text": [-1, 2**64 - 1, "a", "b"],
    "tuples of mixed parts": [(1, "a"), (2, 2**64 - 1), ("a", 1), ("b", None)],
    "tuples of mixed lengths": [(), (1,), (1, 2), (1, (2, "x"))],
    "tuples and others": [1.5, Decimal("2.1"), (1, 2), (1, 2, 3)],
}


def as_tuples(value):
    return tuple(map(as_tuples, value.values())) if isinstance(value, dict) else value


def shown(column):
    return list(map(as_tuples, column.to_pylist()))


@pytest.fixture(params=COLUMNS)
def four(request):
    return COLUMNS[request.param]


@pytest.mark.parametrize("make", [sk.SpanningForest, sk.GraphSketch])
def test_labels(make, four):
    graph = make()
    graph.add_many([(four[3], four[2]), (four[0], four[1])])
    labels = graph.labels()
    labels.validate(full=True)
    components = dict(zip(shown(labels["vertex"]), shown(labels["component"]), strict=True))
    assert components.keys() == set(four)
    assert components[four[0]] == components[four[1]] in four[:2]
    assert components[four[2]] == components[four[3]] in four[2:]


def test_keys_and_items_of_a_table(four):
    table = sk.SketchTable(sk.MisraGries())
    table.add_many(four, four)
    assert shown(table.to_arrow()["key"]) == shown(table.top()["item"]) == four
    assert pickle.loads(pickle.dumps(table)).keys() == four


def test_large_integers_make_a_plain_column():
    assert to_arrow(objects([1, None, 2**64 - 1])).type == pa.uint64()
    assert pa.types.is_decimal(to_arrow(objects([-1, 2**64 - 1])).type)


def test_nanoseconds_stay_times():
    values = as_values([np.datetime64(1, "ns"), "a"])
    assert to_arrow(values).field(0).equals(pa.array([1], pa.timestamp("ns")))


def test_what_arrow_cannot_hold_comes_with_its_text():
    values = [10**80, "\ud800", "a", 1]
    array = to_arrow(objects(values))
    huge, invalid, *rest = array.to_pylist()
    assert (huge["text"], invalid["text"], rest) == (str(10**80), r"\ud800", ["a", 1])
    assert to_python(from_arrow(array)) == values


def test_more_shapes_of_tuple_than_a_union_has_members():
    values = [tuple(range(length)) for length in range(150)]
    assert to_python(from_arrow(to_arrow(objects(values)))) == values


def test_older_columns_of_stored_bytes_are_read():
    stored = pa.array([b"\x04\x02\x01\x02\x02\x01a"])
    members, places = pa.array([0], pa.int8()), pa.array([0], pa.int32())
    old = pa.UnionArray.from_dense(members, places, [stored], ["encoded tuple"])
    assert to_python(from_arrow(old)) == [(1, "a")]
