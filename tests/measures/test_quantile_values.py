"""Bounds for numbers that float64 cannot hold, and quantiles of times and durations."""

import csv
import datetime as dt
import random
import sys
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from beamsketch import sketches as sk
from beamsketch.pipelines import open_store

KINDS = [sk.ExponentialHistogram, sk.KLL]
BIG = [1704067200000000001, 1704067200000000003, 1704067200000000005]
LONG = [Decimal(f"1.00000000000000000{digit}") for digit in (1, 3, 5)]
TIMES = [dt.datetime(2024, 1, day, 10, 0, 0, 123456, dt.UTC) for day in (1, 2, 3)]


def filled(kind, items):
    sketch = kind()
    sketch.add_many(items)
    return sketch


def holds(answer, truth):
    lower, upper = (Fraction(str(answer[end]).replace(",", "")) for end in ("lower", "upper"))
    return lower <= truth <= upper


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("values", [BIG, LONG, [2**64 - 5, 2**64 - 3, 2**64 - 1]])
def test_bounds_hold_a_value_that_is_no_float(kind, values):
    one_by_one, merged = kind(), kind()
    for value in values:
        one_by_one.add(value)
        merged.merge(filled(kind, [value]).to_bytes())
    for sketch in (one_by_one, merged, filled(kind, np.array(values))):
        for count, value in enumerate(values, 1):
            assert value in sketch.quantile(count / 3 - 0.01)
            assert count / 3 in sketch.rank(value)


@pytest.mark.parametrize("kind", KINDS)
def test_values_that_floats_hold_keep_equal_bounds_and_their_bytes(kind):
    sketch = filled(kind, [Decimal("0.1"), 2**60, 0.5])
    assert sketch.to_bytes() == filled(kind, [0.1, 2.0**60, 0.5]).to_bytes()
    assert sketch.quantile(0.1) == sk.Estimate(0.1, 0.1, 0.1)
    assert 2 / 3 in sketch.rank(2**60 - 1)


def test_a_column_of_decimals_is_rounded_where_its_single_values_are():
    draw = random.Random(3)
    floats = [draw.uniform(-1, 1) * 10 ** draw.randint(-9, 25) for _ in range(60)]
    texts = [form % value for value in floats for form in ("%r", "%.17g", "%.3g")]
    for value in map(Decimal, [*texts, 1 + 2**-30, 2**60, 2**60 + 1, 0]):
        column = pa.array([value, None], pa.decimal256(76, 38))
        assert filled(sk.KLL, column).to_bytes() == filled(sk.KLL, [value]).to_bytes(), value


@pytest.mark.parametrize("kind", KINDS)
def test_bounds_hold_times_of_any_year(kind):
    draw = random.Random(1)
    for size, days in ((5, 3_650_000), (3000, 3_650_000), (3000, 2)):
        start = dt.datetime(1 if days > 2 else 2024, 1, 1)
        micros = sorted(draw.randrange(days * 86_400 * 10**6) for _ in range(size))
        times = [start + dt.timedelta(microseconds=one) for one in micros]
        for values in (times, [time.date() for time in times]):
            for items in (values, pa.array(values)):
                sketch = sk.from_bytes(filled(kind, items).to_bytes())
                assert values[(size - 1) // 2] in sketch.quantile(0.5, 0.9999)
                assert 1 in sketch.rank(values[-1])


@pytest.mark.parametrize("kind", KINDS)
def test_times_and_numbers_do_not_mix(kind):
    for first, second in ((1, TIMES[0]), (TIMES[0], 1)):
        sketch = kind()
        sketch.add(first)
        for mix in (sketch.add, lambda item, to=sketch: to.merge(filled(kind, [item]))):
            with pytest.raises(sk.SketchError, match="both times and numbers"):
                mix(second)
        with pytest.raises(sk.SketchError, match="both times and numbers"):
            filled(kind, [first, second])
        assert sketch.quantile(1).value == first


def test_a_rank_of_the_other_kind_is_not_given_in_silence():
    with pytest.warns(sk.ItemTypeWarning, match="microseconds"):
        assert filled(sk.KLL, TIMES).rank(1).value == 0
    with pytest.raises(sk.ParameterError, match="holds numbers"):
        filled(sk.KLL, [1]).rank(TIMES[0])


@pytest.mark.parametrize(("values", "sketch"), [(BIG, "histogram"), (LONG, "kll")])
def test_every_output_holds_the_median(cli, write, monkeypatch, values, sketch):
    write("a.csv", "v\n" + "".join(f"{value}\n" for value in values))
    pq.write_table(pa.table({"v": values}), "a.parquet")
    asked = f"--field v -q 0.5 --sketch {sketch}"
    answers = cli(f"quantiles a.csv {asked} --store s.db --output o.csv").answers
    answers += cli(f"quantiles a.parquet {asked} --output o.parquet").answers
    answers += csv.DictReader(Path("o.csv").read_text().splitlines())
    answers += csv.DictReader(cli("query s.db", as_json=False).out.splitlines(), delimiter="\t")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", "200")
    *_, lower, upper = cli("query s.db", as_json=False).out.split()
    assert len(answers) == 4
    assert all(holds(one, values[1]) for one in [*answers, {"lower": lower, "upper": upper}])
    for table in (pq.read_table("o.parquet"), open_store("s.db").query()):
        assert table["lower"][0].as_py() <= values[1] <= table["upper"][0].as_py()


def test_tabbed_text_keeps_every_digit(cli, write):
    write("a.csv", "v\n0.12345678901234568\n")
    line = cli("quantiles a.csv --field v -q 0.5", as_json=False).out.splitlines()[1]
    assert line.split("\t")[1:] == ["0.12345678901234568"] * 3


def test_bounds_hold_a_weight_that_is_no_float(cli, write):
    write("a.csv", f"k,w\na,{BIG[1]}\n")
    assert holds(cli("top a.csv --field k --weight w --output o.parquet").answers[0], BIG[1])
    (row,) = pq.read_table("o.parquet").to_pylist()
    assert row["lower"] <= BIG[1] <= row["upper"]
    (moment,) = cli("moment a.csv --field k --weight w -p 3").answers
    assert holds(moment, BIG[1] ** 3)


@pytest.mark.parametrize(
    ("column", "median"),
    [
        (pa.array(TIMES), TIMES[1]),
        (pa.array([time.isoformat() for time in TIMES]), TIMES[1]),
        (pa.array([time.date() for time in TIMES]), TIMES[1].date()),
        (pa.array(["0001-01-01", "9999-12-31", None, "9999-12-31"]), dt.date.max),
    ],
)
def test_the_median_of_times_is_a_time(cli, column, median):
    pq.write_table(pa.table({"v": column}), "a.parquet")
    text = median.isoformat().replace("+00:00", "Z")
    expected = [{"quantile": 0.5, "estimate": text, "lower": text, "upper": text}]
    kept = "--save a.sketch --store s.db --output o.parquet --plot p.svg"
    assert cli(f"quantiles a.parquet --field v -q 0.5 {kept}").answers == expected
    assert pq.read_table("o.parquet")["estimate"].to_pylist() == [median]
    for line in ("query s.db", "query o.parquet", "merge a.sketch --output m.csv"):
        assert cli(f"{line} -q 0.5").answers == expected
    assert text in Path("m.csv").read_text()
    assert open_store("s.db").query()["upper"].to_pylist() == [median]


def test_bounds_hold_a_local_time_with_nanoseconds(cli, write):
    write("a.jsonl", [{"t": f"2024-01-01T09:00:00.00000000{digit}"} for digit in (1, 3, 5)])
    (answer,) = cli("quantiles a.jsonl --field t -q 0.5 --timezone Asia/Tokyo").answers
    assert answer["lower"] == "2024-01-01T00:00:00Z"
    assert answer["upper"] == "2024-01-01T00:00:00.000001Z"


@pytest.mark.parametrize(
    "column",
    [pa.array([1000, 90_500, 10**8], pa.duration("ms")), ["PT1S", "0 days 00:01:30.5", "27:00:00"]],
)
def test_durations_are_answered_in_seconds(cli, column):
    pq.write_table(pa.table({"v": column}), "a.parquet")
    cli("quantiles a.parquet --field v --save a.sketch")
    (answer,) = cli("query a.sketch -q 0.5").answers
    assert (answer["lower"], answer["upper"], answer["unit"]) == (90.5, 90.5, "seconds")


def test_files_of_times_and_of_numbers_are_refused(cli, write):
    write("a.csv", "v\n2024-01-01\n")
    write("b.csv", "v\n5\n")
    assert "both times and numbers" in cli("quantiles a.csv b.csv --field v", status=1).err


def test_a_parquet_file_of_counts_and_times_has_text(cli, write):
    write("a.csv", "v\n2024-01-01\n")
    sketches = "[{name: a, compute: distinct}, {name: b, compute: quantiles, q: 0.5}]"
    write("job.yaml", f"inputs: a.csv\nfield: v\noutput: o.parquet\nsketches: {sketches}\n")
    cli("run job.yaml")
    assert sorted(pq.read_table("o.parquet")["estimate"].to_pylist()) == ["1", "2024-01-01"]


@pytest.mark.parametrize(("offset", "has_note"), [(10**9, True), (0, False)])
def test_a_note_names_kll_where_the_histogram_is_poor(cli, write, offset, has_note):
    write("a.csv", "v\n" + "".join(f"{offset + n}\n" for n in range(2000)))
    assert ("--sketch kll" in cli("quantiles a.csv --field v").err) == has_note
