"""A filter compares values exactly, over their whole range."""

import datetime as dt
import itertools
import operator
import random
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from beamsketch.rows.filters.evaluator import Filter
from beamsketch.rows.filters.parsing import parse_condition

TESTS = {"=": operator.eq, "<": operator.lt, ">=": operator.ge, ">": operator.gt}


def kept(condition, zone=dt.UTC, **columns):
    size = len(next(iter(columns.values())))
    truth = Filter.for_single_values(zone).run(parse_condition(condition), columns, size)
    assert not truth.causes
    return truth.is_true.tolist()


def number_columns(draw, size=40):
    """Columns of every type, crowded round a few values, each with its exact numbers."""

    def near(*centres):
        return [draw.choice(centres) + draw.randint(-1, 1) for _ in range(size)]

    small, signed = near(0, 1), near(1, 2**53, -(2**53), 2**63 - 2)
    unsigned, huge = near(1, 2**63, 2**64 - 2), near(1, 2**64, 10**20)
    long = [Decimal(f"{n}e-18") for n in near(10**18, 10**17, 2 * 10**18)]
    wide = [Decimal(f"{n}e-1") for n in near(10, 10 * 2**53)]
    short = [Decimal(f"{n}e-1") for n in near(1, 10)]
    floats = [float(n) for n in near(1, 2**53, 2**63, 2**64)]
    return [
        *((pa.array(own), own) for own in (small, signed, long, wide, floats)),
        *((pa.array([f"{Decimal(n):f}" for n in own]), own) for own in (huge, long, wide, short)),
        (pa.array(unsigned, pa.uint64()), unsigned),
        (np.array(huge, object), huge),
    ]


def test_numbers_compare_as_in_python():
    draw = random.Random(1)
    columns = number_columns(draw)
    literals = {number for _, own in columns for number in own}
    for sign, test in TESTS.items():
        for (column, own), literal in itertools.product(columns, sorted(literals)):
            condition = f"a {sign} {Decimal(literal):f}"
            assert kept(condition, a=column) == [test(n, literal) for n in own], condition
        for (a, lefts), (b, rights) in itertools.product(columns, repeat=2):
            assert kept(f"a {sign} b", a=a, b=b) == list(map(test, lefts, rights))


@pytest.mark.parametrize(
    "column",
    [pa.array([0.1, 2]), pa.array([0.1, 2], pa.float32()), np.array([0.1, 2**70], object)],
)
def test_a_float_equals_the_decimal_that_it_was_written_as(column):
    assert kept("a = 0.1", a=column) == [True, False]
    assert kept("a > 0.1", a=column) == [False, True]
    assert kept("a = b", a=column, b=pa.array([Decimal("0.1"), Decimal(3)])) == [True, False]


def test_nanoseconds_compare_as_integers_do():
    draw = random.Random(2)

    def text(nanos):
        return str(np.datetime64(nanos, "ns"))

    def columns():
        own = [draw.choice([0, 1704067200 * 10**9]) + draw.randint(-2, 2) * 500 for _ in range(40)]
        yield pa.array(own, pa.timestamp("ns")), own
        yield pa.array(list(map(text, own))), own
        yield pa.array([text(n) + "Z" * (at % 2) for at, n in enumerate(own)]), own
        yield pa.array([n // 1000 for n in own], pa.timestamp("us")), [n - n % 1000 for n in own]

    for sign, test in TESTS.items():
        for (a, lefts), (b, rights) in itertools.product(columns(), columns()):
            assert kept(f"a {sign} b", a=a, b=b) == list(map(test, lefts, rights))
            condition = f"a {sign} '{text(rights[0])}'"
            assert kept(condition, a=a) == [test(n, rights[0]) for n in lefts], condition


DAYS = [dt.datetime(1, 1, 1), dt.datetime(2024, 6, 1), dt.datetime(9999, 12, 31)]


@pytest.mark.parametrize("zone", [dt.UTC, ZoneInfo("America/New_York"), ZoneInfo("Asia/Tokyo")])
@pytest.mark.parametrize(
    "column",
    [
        *(pa.array(DAYS, pa.timestamp(unit)) for unit in ("s", "ms", "us")),
        *(pa.array([day.date() for day in DAYS], kind) for kind in (pa.date32(), pa.date64())),
        pa.array([day.date().isoformat() for day in DAYS]),
        pa.array([f"{day.isoformat()}.000000000" for day in DAYS]),
        np.array(DAYS, object),
    ],
)
def test_the_first_and_the_last_day_are_times_too(column, zone):
    for (sign, test), day in itertools.product(TESTS.items(), DAYS):
        assert kept(f"a {sign} '{day.date()}'", zone, a=column) == [test(d, day) for d in DAYS]
    assert all(kept("a < TIMESTAMP '9999-12-31 23:59:59.999999999'", zone, a=column))


def test_from_the_command_line(cli, write):
    write("a.csv", "id,valid_to,v\na,9999-12-31,1.000000000000000001\nb,2024-01-01,1\n")
    table = {
        "id": ["a", "b"],
        "valid_to": [dt.date.max, dt.date(2024, 1, 1)],
        "v": [Decimal("1.000000000000000001"), Decimal(1)],
    }
    pq.write_table(pa.table(table), "a.parquet")
    where = "valid_to > '2024-12-31' AND v > 1"
    for file in ("a.csv", "a.parquet"):
        assert cli(f'top {file} --field id --where "{where}" --strict').items == {"a": 1}
