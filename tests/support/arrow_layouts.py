"""Generates Arrow columns in random layouts, each beside the Python values that it holds."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pyarrow as pa

LONG = "text that is too long to be inline"
SCALARS = [
    (pa.string(), ["a", "b", LONG]),
    (pa.large_string(), ["a", "é", LONG]),
    (pa.string_view(), ["a", "b", LONG]),
    (pa.binary_view(), [b"a", b"b", LONG.encode()]),
    (pa.binary(2), [b"ab", b"cd"]),
    (pa.int8(), [1, 2, -3]),
    (pa.uint64(), [1, 2, 2**64 - 1]),
    (pa.float16(), [0.5, 2.0]),
    (pa.float64(), [0.5, 2.25]),
    (pa.bool_(), [True, False]),
    (pa.decimal256(5, 2), [Decimal("1.5"), Decimal(2)]),
    (pa.date64(), [dt.date(2024, 3, 1), dt.date(1969, 1, 2)]),
    (pa.time32("s"), [dt.time(1, 2), dt.time(23)]),
    (pa.timestamp("ms"), [dt.datetime(2024, 3, 1, 2), dt.datetime(1969, 1, 2)]),
    (pa.duration("ms"), [dt.timedelta(seconds=1.5), dt.timedelta(seconds=2)]),
    (pa.null(), [None]),
]
if hasattr(pa, "decimal32"):
    SCALARS.append((pa.decimal32(5, 2), [Decimal("1.5"), Decimal(2)]))
ENCODINGS = ("dictionary", "runs")
LISTS = ("list", "large_list", "list_view", "large_list_view", "fixed_size_list")
EVERY_LAYOUT = (*ENCODINGS, *LISTS, "struct", "struct", "map", "dense_union", "sparse_union")


def random_column(rng, size, layouts, depth):
    """Returns a slice of a longer array, so that every level has an offset, and its values."""
    build = _BUILDERS[rng.choice(layouts)] if depth else None
    skipped = rng.randrange(4)

    def inner(count, without=()):
        allowed = [layout for layout in layouts if layout not in without]
        return random_column(rng, count, allowed, rng.randrange(depth))

    array, values = build(rng, size + skipped, inner) if build else _scalars(rng, size + skipped)
    return array[skipped:], values[skipped:]


def _scalars(rng, size):
    kind, choices = rng.choice(SCALARS)
    values = [rng.choice([*choices, *choices, None]) for _ in range(size)]
    if kind == pa.float16():
        return pa.array(values, pa.float32()).cast(kind), values
    return pa.array(values, kind), values


def _masked(rng, values):
    mask = [rng.random() < 0.2 for _ in values]
    return pa.array(mask, pa.bool_()), [None if m else v for m, v in zip(mask, values, strict=True)]


def _dictionary(rng, size, inner):
    array, values = inner(4, without=ENCODINGS)
    indices = [rng.choice([0, 1, 2, 3, None]) for _ in range(size)]
    index_type = rng.choice([pa.int8(), pa.uint32()])
    encoded = pa.DictionaryArray.from_arrays(pa.array(indices, index_type), array)
    return encoded, [None if at is None else values[at] for at in indices]


def _runs(rng, size, inner):
    ends = sorted({*(rng.randint(1, size + 1) for _ in range(size)), size + 1})
    array, values = inner(len(ends), without=["runs"])
    encoded = pa.RunEndEncodedArray.from_arrays(pa.array(ends, pa.int32()), array)
    return encoded[:size], [values[at] for at in np.searchsorted(ends, range(size), "right")]


def _struct(rng, size, inner):
    (x, xs), (y, ys) = inner(size), inner(size)
    mask, values = _masked(rng, [{"x": a, "y": b} for a, b in zip(xs, ys, strict=True)])
    return pa.StructArray.from_arrays([x, y], ["x", "y"], mask=mask), values


def _list(make):
    def build(rng, size, inner):
        offsets = np.cumsum([0, *(rng.randrange(3) for _ in range(size))]).tolist()
        array, values = inner(offsets[-1])
        mask, lists = _masked(rng, [values[offsets[at] : offsets[at + 1]] for at in range(size)])
        return make.from_arrays(offsets, array, mask=mask), lists

    return build


def _list_view(make):
    def build(rng, size, inner):
        starts, sizes = ([rng.randrange(3) for _ in range(size)] for _ in range(2))
        array, values = inner(4)
        mask, lists = _masked(rng, [values[a : a + n] for a, n in zip(starts, sizes, strict=True)])
        return make.from_arrays(starts, sizes, array, mask=mask), lists

    return build


def _fixed_size_list(rng, size, inner):
    array, values = inner(2 * size)
    mask, lists = _masked(rng, [values[2 * at : 2 * at + 2] for at in range(size)])
    return pa.FixedSizeListArray.from_arrays(array, 2, mask=mask), lists


def _map(rng, size, inner):
    array, values = inner(size)
    keys = pa.array(["k"] * size, rng.choice([pa.string(), pa.string_view()]))
    return pa.MapArray.from_arrays(range(size + 1), keys, array), [{"k": one} for one in values]


def _union(is_dense):
    def build(rng, size, inner):
        members = [inner(size), inner(size)]
        chosen = [rng.randrange(2) for _ in range(size)]
        codes = pa.array([(5, 7)[at] for at in chosen], pa.int8())
        parts = [array for array, _ in members], ["p", "q"], [5, 7]
        if is_dense:
            union = pa.UnionArray.from_dense(codes, pa.array(range(size), pa.int32()), *parts)
        else:
            union = pa.UnionArray.from_sparse(codes, *parts)
        return union, [members[at][1][row] for row, at in enumerate(chosen)]

    return build


_BUILDERS = {
    "dictionary": _dictionary,
    "runs": _runs,
    "struct": _struct,
    "list": _list(pa.ListArray),
    "large_list": _list(pa.LargeListArray),
    "list_view": _list_view(pa.ListViewArray),
    "large_list_view": _list_view(pa.LargeListViewArray),
    "fixed_size_list": _fixed_size_list,
    "map": _map,
    "dense_union": _union(is_dense=True),
    "sparse_union": _union(is_dense=False),
}
