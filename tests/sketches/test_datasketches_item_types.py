"""DataSketches' KLL and frequent-items sketches, whose bytes do not name the type of item."""

import base64
import datetime as dt
import random
import struct
from collections import Counter
from decimal import Decimal

import datasketches as ds
import numpy as np
import pytest
from untrusted import load_and_use

from beamsketch import sketches as sk
from beamsketch.sketches.interop.detect import load

KLLS = {
    "int32": ds.kll_ints_sketch,
    "float32": ds.kll_floats_sketch,
    "float64": ds.kll_doubles_sketch,
}


def their_kll(item_type, values):
    sketch = KLLS.get(item_type, ds.kll_items_sketch)()
    for value in values:
        sketch.update(value)
    return sketch.serialize() if item_type in KLLS else sketch.serialize(ds.PyLongsSerDe())


def their_frequent(items, serde=None, map_bits=6):
    sketch = (ds.frequent_items_sketch if serde else ds.frequent_strings_sketch)(map_bits)
    for item in items:
        sketch.update(item)
    return sketch.serialize(serde()) if serde else sketch.serialize()


def skewed(size, make, seed=0):
    return [make(int(n)) for n in np.random.default_rng(seed).zipf(1.3, size) % 5000]


@pytest.mark.parametrize(
    "values", [[7], [0], [10, 30, 20], [-1], [-5, -9, -2], [-3, 0, 8]], ids=str
)
@pytest.mark.parametrize("item_type", ["int32", "int64", "float32", "float64"])
def test_a_kll_of_any_type_keeps_its_values(item_type, values):
    sketch = load(their_kll(item_type, values))
    found = [sketch.quantile(q).value for q in (0, 0.5, 1)]
    assert found == [min(values), np.median(values), max(values)]


@pytest.mark.parametrize("item_type", ["int32", "int64"])
def test_the_bounds_of_a_large_kll_of_integers_hold(item_type):
    sketch = load(their_kll(item_type, range(-1000, 9001)))
    assert sketch.total == 10_001
    assert 4000 in sketch.quantile(0.5, 1 - 1e-9)


@pytest.mark.parametrize(
    ("item_type", "values"),
    [
        ("int32", [1_704_067_200 + n for n in (1, 3, 5)]),
        ("int32", [5, 20_000_000, 90_000_000]),
        ("int64", [1_704_067_200 * 10**9 + n for n in (1, 3, 5)]),
        ("int32", [10**9 + n for n in (1, 3, 5)]),
        ("int32", [900_000_000, 10**9, 1_200_000_000]),
        ("int64", [2**62 + n for n in (1, 3, 5)]),
        ("int64", [n * 10**18 for n in (4, 5, 6)]),
        ("float64", [1e-200, 2e-200, 3e-200]),
    ],
)
def test_a_type_in_doubt_must_be_given(item_type, values):
    data = their_kll(item_type, values)
    with pytest.raises(sk.FormatError, match="--item-type"):
        load(data)
    sketch = sk.from_bytes(sk.from_datasketches(data, item_type=item_type).to_bytes())
    median = sketch.quantile(0.5)
    assert median.lower <= values[1] <= median.upper <= values[1] * 1.000001


def test_a_wrong_type_is_refused():
    with pytest.raises(sk.FormatError, match="32 bits"):
        sk.from_datasketches(their_kll("int32", [1, 2]), item_type="int64")
    with pytest.raises(sk.FormatError, match="not finite"):
        load(their_kll("float64", [1.0, float("inf")]))
    with pytest.raises(sk.ParameterError, match="item_type"):
        sk.from_datasketches(their_kll("int32", [1, 2]), item_type="int")


@pytest.mark.parametrize("size", [1, 5, 10_000])
def test_they_read_our_kll_of_integers(size):
    ours = sk.KLL()
    ours.add_many(range(-2, size - 2))
    data = sk.to_datasketches(ours, as_integers=True)
    theirs = ds.kll_items_sketch.deserialize(data, ds.PyLongsSerDe())
    assert (theirs.n, theirs.get_min_value(), theirs.get_max_value()) == (size, -2, size - 3)
    assert theirs.get_quantile(0.5, inclusive=True) == ours.quantile(0.5).value
    assert load(data) == ours


@pytest.mark.parametrize("value", [0.5, 2**53 + 1])
def test_a_kll_is_not_rounded_to_integers(value):
    sketch = sk.KLL()
    sketch.add_many([1, value])
    with pytest.raises(sk.FormatError, match="whole numbers"):
        sk.to_datasketches(sketch, as_integers=True)


SERDES = {
    "text": ("é{}".format, None),
    "text as wide as an integer": ("{:04}".format, None),
    "int64": (lambda n: n - 3, ds.PyLongsSerDe),
    "large int64": (lambda n: n + 2**60, ds.PyLongsSerDe),
    "int32": (int, ds.PyIntsSerDe),
}


@pytest.mark.parametrize("null_count", [b"", struct.pack(">q", 3)], ids=["alone", "from Spark"])
@pytest.mark.parametrize("size", [0, 1, 40, 5000])
@pytest.mark.parametrize("kind", SERDES)
def test_the_bounds_of_their_frequent_items_hold_through_a_merge(kind, size, null_count):
    make, serde = SERDES[kind]
    null_count = b"" if kind == "int32" else null_count  # Spark tags its 32-bit integers.
    streams = [skewed(size, make, seed) for seed in (1, 2)]
    sketch, other = (load(their_frequent(items, serde) + null_count) for items in streams)
    sketch.merge(other.to_bytes())
    exact = Counter(streams[0] + streams[1])
    assert sketch.total == 2 * size and sketch.error_bound <= 2 * size * 3.5 / 64
    for count, estimate in zip(exact.values(), sketch.frequency_many(list(exact)), strict=True):
        assert count in estimate
    assert sum(count**2 for count in exact.values()) in sketch.moment(2)


@pytest.mark.parametrize("size", [0, 40, 5000])
@pytest.mark.parametrize("kind", ["text", "int64"])
def test_they_read_and_merge_our_frequent_items(kind, size):
    make, serde = SERDES[kind]
    items, ours = skewed(size, make), sk.MisraGries(50)
    ours.add_many(items)
    theirs, other = (
        ds.frequent_items_sketch.deserialize(data, serde())
        if serde
        else ds.frequent_strings_sketch.deserialize(data)
        for data in (sk.to_datasketches(ours), their_frequent(items, serde))
    )
    theirs.merge(other)
    assert theirs.total_weight == 2 * size
    for item, count in Counter(items).items():
        assert theirs.get_lower_bound(item) <= 2 * count <= theirs.get_upper_bound(item)


def test_an_error_bound_survives_without_any_counter():
    ours = sk.MisraGries(6)
    ours.add_many(range(7))
    back = load(sk.to_datasketches(ours))
    assert (back.total, back.error_bound, back.top()) == (7, 1, [])


@pytest.mark.parametrize("item", [0, 4, -1, "abcd", "twelve bytes", "a\0b"])
def test_one_item_keeps_its_type(item):
    data = their_frequent([item], None if isinstance(item, str) else ds.PyLongsSerDe)
    for null_count in (b"", bytes(8)):
        assert [found for found, _ in load(data + null_count).top()] == [item]


def test_frequent_floats_are_not_read_as_integers():
    data = their_frequent([1.5, 1.5, 20.0], ds.PyDoublesSerDe)
    with pytest.raises(sk.FormatError, match="int64 or float64"):
        load(data)
    assert sk.from_datasketches(data, item_type="float64").frequency(1.5).value == 2


@pytest.mark.parametrize(
    ("items", "weights", "cause"),
    [([1, "a"], None, "--type"), ([2**64], None, "--type"), (["a"], [0.5], "whole weights")],
)
def test_what_their_frequent_items_cannot_hold_is_refused(items, weights, cause):
    sketch = sk.MisraGries()
    sketch.add_many(items, weights)
    with pytest.raises(sk.FormatError, match=cause):
        sk.to_datasketches(sketch)


SPARK_ITEMS = [
    ("INT", struct.pack("<Bi", 9, -7), -7),
    ("DATE", struct.pack("<Bi", 9, 31), dt.date(1970, 2, 1)),
    ("TIMESTAMP", struct.pack("<q", 10**6), dt.datetime(1970, 1, 1, 0, 0, 1, tzinfo=dt.UTC)),
    ("DOUBLE", struct.pack("<d", 2.5), 2.5),
    ("DECIMAL(12,2)", struct.pack("<q", 1999), Decimal("19.99")),
    ("BOOLEAN", b"\1", True),
]


def spark_bytes(stored):
    return their_frequent([0, 0], ds.PyLongsSerDe)[:-8] + stored + bytes(8)


@pytest.mark.parametrize(("kind", "stored", "item"), SPARK_ITEMS)
def test_sparks_struct_gives_the_type(kind, stored, item):
    state = {"sketch": base64.b64encode(spark_bytes(stored)).decode()}
    sketch = load(state | {"itemDataTypeDDL": f"item {kind} NOT NULL"})
    assert sketch.frequency(item).value == 2


def test_damage_never_crashes():
    rng = random.Random(0)
    sketches = [their_kll(kind, range(-3, 30)) for kind in ("int32", "int64")]
    sketches += [their_frequent(skewed(30, make), serde, 3) for make, serde in SERDES.values()]
    sketches += [spark_bytes(stored) for _, stored, _ in SPARK_ITEMS]
    loaded = []
    for data in sketches * 150:
        damaged = bytearray(data)
        damaged[rng.randrange(len(data))] = rng.choice([0, 1, 127, 128, 255])
        loaded.append(load_and_use(bytes(damaged[: rng.choice([None, None, -1, -9])])))
    assert any(loaded) and not all(loaded)
