"""Keys that are equal in Python are one key, whatever their classes."""

import dataclasses
import datetime as dt
import enum
import pickle
from decimal import Decimal
from fractions import Fraction
from typing import NamedTuple
from zoneinfo import ZoneInfo

import apache_beam as beam
import numpy as np
import pytest
from beam_runs import TWO_WORKERS, values

from beamsketch import sketches as sk
from beamsketch import transforms as tr
from beamsketch.transforms.keys import with_normal_key


class Color(enum.StrEnum):
    RED = "red"


class Level(enum.IntEnum):
    HIGH = 5


class Size(enum.Enum):
    BIG = 5


class Place(NamedTuple):
    city: str
    floor: int


@dataclasses.dataclass(frozen=True)
class Paint:
    color: str


class Text(str): ...


class Count(int): ...


class Real(float): ...


class Blob(bytes): ...


class Pair(tuple): ...


MOMENT = dt.datetime(2024, 5, 17, tzinfo=dt.UTC)
ITEMS = [
    ["red", Color.RED, Text("red"), np.str_("red")],
    [5, Level.HIGH, Count(5), Real(5), Fraction(5), Decimal("5.0")],
    [2.5, Real(2.5), Fraction(5, 2), Decimal("2.50"), np.float32(2.5)],
    [Decimal("0.1"), Fraction(1, 10)],
    [0.1, Decimal.from_float(0.1), Fraction(0.1)],
    [2**70, float(2**70), Count(2**70)],
    [b"\xfe", Blob(b"\xfe"), np.bytes_(b"\xfe")],
    [("red", 5), Place("red", 5), Pair(("red", 5.0)), (Color.RED, Level.HIGH)],
    [(("red", 1), 2.5), (Place(Color.RED, True), Decimal("2.5"))],
    [MOMENT, MOMENT.astimezone(ZoneInfo("Asia/Tokyo"))],
]
# As items, these are refused or equal others. As Beam's keys, they follow Python.
ONLY_KEYS = [
    [Fraction(1, 3), Fraction(2, 6)],
    [b"red"],
    [(Size.BIG, "red"), (Size.BIG, Color.RED)],
    [(5, "red")],
    [dt.timedelta(seconds=5)],
    [Paint("red"), Paint(Color.RED)],
    [beam.Row(color="red"), beam.Row(color=Color.RED)],
    [("red",)],
]


def numbered(groups):
    return [(key, at) for group in groups for at, key in enumerate(group)]


@pytest.mark.parametrize("fanout", [None, 2])
def test_per_key(fanout):
    groups = ITEMS + ONLY_KEYS
    pairs = numbered(groups)

    def build(pipeline):
        places = pipeline | beam.Create(range(len(pairs)))
        return places | beam.Map(pairs.__getitem__) | tr.CountDistinct.PerKey(fanout=fanout)

    found = values(build, TWO_WORKERS)
    assert len(found) == len(groups)
    for group in groups:
        assert [count.value for key, count in found if key == group[0]] == [len(group)]


@pytest.mark.parametrize("key", [Color.RED, Place("Oslo", 2), 2.0], ids=repr)
def test_a_key_keeps_its_class(key):
    pairs = [(key, "a"), (key, "b")]
    ((found, count),) = values(lambda p: p | beam.Create(pairs) | tr.CountDistinct.PerKey())
    assert (type(found), found, count.value) == (type(key), key, 2)


def test_a_key_whose_class_cannot_be_imported():
    class Local(NamedTuple):
        city: str

    _, (original, _) = with_normal_key((Local("Oslo"), "ann"))
    assert pickle.loads(pickle.dumps(original)).key.city == "Oslo"


def test_per_group():
    rows = [{"k": key, "u": user} for key, user in numbered(ITEMS)]

    def build(pipeline):
        places = pipeline | beam.Create(range(len(rows)))
        return places | beam.Map(rows.__getitem__) | tr.CountDistinct.PerGroup("u", by="k")

    found = values(build, TWO_WORKERS)
    assert len(found) == len(ITEMS)
    assert {row.k: row.estimate for row in found} == {own[0]: len(own) for own in ITEMS}


@pytest.mark.parametrize("group", ITEMS, ids=lambda group: repr(group[0]))
def test_a_sketch_table(group):
    table = sk.SketchTable(sk.KMinValues())
    for at, key in enumerate(group):
        table.add_many([key], [at])
    assert table.keys() == group[:1]
    assert [table[key].estimate().value for key in group] == [len(group)] * len(group)
