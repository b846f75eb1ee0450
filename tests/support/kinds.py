"""Every kind of sketch, with what the contract suite must know of it."""

import importlib
import os
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import pytest

from beamsketch import sketches as sk
from beamsketch.sketches.kernels import pure


def loops_for(path):
    if path == "numpy":
        return pure
    try:
        return importlib.import_module("beamsketch.sketches.kernels._native")
    except ImportError:
        if os.environ.get("CI"):
            raise
        pytest.skip("the C module was not built")


def distinct(sketch, items):
    return sketch.estimate(), len(set(items))


def frequency(sketch, items):
    return sketch.frequency(items[0]), Counter(items)[items[0]]


def moment(sketch, items):
    return sketch.moment(), sum(n**sketch.p for n in Counter(items).values())


@dataclass(frozen=True)
class Kind:
    cls: type
    small: dict  # Arguments for a sketch that 3,000 items take to its dense form.
    other_shape: dict | None  # Arguments for one that cannot merge with that.
    ask: Callable  # (sketch, its items) -> (estimate, truth)
    same_bytes: bool = True  # Whether every split and order gives the same bytes.
    seeded: bool = True

    def make(self, seed=9001):
        return self.cls(**self.small, **({"seed": seed} if self.seeded else {}))

    def of(self, items, seed=9001):
        sketch = self.make(seed)
        sketch.add_many(items)
        return sketch


KINDS = [
    Kind(sk.HyperLogLog, {"precision": 8}, None, distinct),
    Kind(sk.HyperLogLogPlusPlus, {"precision": 10}, None, distinct, seeded=False),
    Kind(sk.FlajoletMartin, {"precision": 8}, None, distinct),
    Kind(sk.KMinValues, {"k": 128}, None, distinct),
    Kind(sk.BJKST, {"capacity": 128, "copies": 3}, {"capacity": 64, "copies": 3}, distinct),
    Kind(sk.MinHash, {"hashes": 32, "groups": 3}, {"hashes": 96}, distinct),
    Kind(sk.AMS, {"copies": 51}, {"copies": 7}, distinct),
    Kind(sk.MisraGries, {"counters": 64}, {"counters": 8}, frequency, False, False),
    Kind(sk.CountSketch, {"width": 256, "depth": 3}, {"width": 3, "depth": 256}, frequency),
    Kind(sk.CountMin, {"width": 256, "depth": 3}, {"width": 256, "depth": 2}, frequency),
    Kind(sk.StableSketch, {"p": 1.5, "size": 32}, {"p": 1, "size": 32}, moment, False),
    Kind(sk.BloomFilter, {"bits": 30_001, "hashes": 3}, {"bits": 30_001, "hashes": 4}, distinct),
]


def each(kinds):
    return pytest.mark.parametrize("kind", kinds, ids=lambda kind: kind.cls.__name__)


each_kind = each(KINDS)
each_distinct = each([kind for kind in KINDS if kind.ask is distinct and kind.cls is not sk.AMS])
each_weighted = each([kind for kind in KINDS if kind.ask is not distinct])
