"""Text is a number only if some locale writes one so, and placeholders get a note."""

import shlex

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from beamsketch.rows.batch import ReadLog
from beamsketch.rows.numbers import NumberParser
from beamsketch.rows.placeholders import PLACEHOLDERS, PlaceholderFinder


def read(texts, mark=None):
    """Returns the numbers, and the cause for each row that is rejected."""
    causes = {}
    numbers = NumberParser(mark, None, ReadLog()).reals(pa.array(texts), causes.__setitem__)
    return numbers.to_pylist(), causes


@pytest.mark.parametrize(
    ("text", "mark"),
    [
        ("1,234,567.5", "."),
        ("12,34,567.5", "."),
        ("₹ 12,34,567.50", "."),
        ("1'234'567.5", "."),
        ("1\N{RIGHT SINGLE QUOTATION MARK}234\N{RIGHT SINGLE QUOTATION MARK}567,5", ","),
        ("1.234.567,5 €", ","),
        ("1\N{NARROW NO-BREAK SPACE}234\N{NO-BREAK SPACE}567,5", ","),
    ],
)
def test_real_groupings(text, mark):
    assert read([text, f"-{text}"], mark) == ([1234567.5, -1234567.5], {})


@pytest.mark.parametrize("mark", [None, ".", ","])
def test_what_no_locale_writes(mark):
    texts = ["198.51.100.200", "10.20.30.240", "1.2.3", "1.10.100", "17.05.2024", "17.05.024"]
    texts += ["1,23,45", "123,45,678", "1,234,56,789", "12 34 567", "1'23'456", "1 234'567"]
    texts += ["1234,567,890", "0,123,456", "$5€", "$$5"]
    _, causes = read(texts, mark)
    assert [text for row, text in enumerate(texts) if row not in causes] == []


def test_an_address_in_threes_is_a_number_only_among_decimal_commas(cli, write):
    write("a.csv", "v\n192.168.100.200\n172.217.160.110\n")
    assert "is an IP address" in cli("quantiles a.csv --field v", 1).err
    assert cli("quantiles a.csv --field v -q 1 --decimal ,").count == 192_168_100_200
    write("b.csv", "v;w\n1.200.150.100;a\n3,5;b\n")
    assert cli("quantiles b.csv --field v -q 1").count == 1_200_150_100


@pytest.mark.parametrize("largest", ["30", "30.5", "$30"])
def test_nan_is_a_missing_number(cli, write, largest):
    write("a.csv", f"k,v\na,10\nb,NaN\nc,nan\nd,{largest}\n")
    expected = float(largest.strip("$"))
    result = cli("quantiles a.csv --field v -q 1 --strict")
    assert result.count == expected
    assert "2 values missing" in result.err
    assert cli("top a.csv --field k --weight v --strict").items == {"a": 10, "d": expected}
    assert cli("distinct a.csv --field k --where 'v <> 10' --strict").count == 1


def test_nan_is_missing_among_json_numbers_and_times(cli, write):
    write("a.jsonl", [{"v": 1}, {"v": "NaN"}, {"v": "2"}])
    assert cli("quantiles a.jsonl --field v -q 1 --strict").count == 2
    assert cli("distinct a.jsonl --field v --type int --strict").count == 2
    write("a.csv", "v\n2024-01-01\nNaN\n2024-01-03\n")
    assert cli("quantiles a.csv --field v -q 1 --strict").count == "2024-01-03"


def test_placeholders_get_one_note_whose_flags_work(cli, write):
    write("a.csv", "v,w\nann,1\nNA,1\n-,1\n")
    write("b.jsonl", [{"v": ["NULL", "bo"]}, {"v": "\\N"}])
    pq.write_table(pa.table({"v": ["n/a", "bo"] * 50}), "c.parquet")
    command = "distinct a.csv b.jsonl c.parquet --field v"
    result = cli(command)
    (note,) = [line for line in result.err.splitlines() if "--null" in line]
    flags = note.partition("pass ")[2]
    assert set(shlex.split(flags)) == {"--null", "NA", "-", "NULL", "\\N", "n/a"}
    followed = cli(f"{command} {flags}")
    assert (result.count, followed.count) == (7, 2)
    assert "--null" not in followed.err


def test_a_placeholder_that_is_not_counted_gets_no_note(cli, write):
    write("a.csv", "v,w\nann,x\nNA,y\n")
    assert "--null" not in cli("distinct a.csv --field w").err
    assert "--null" not in cli("""distinct a.csv --field v --where "v <> 'NA'" """).err


def test_later_batches_are_sampled():
    log = ReadLog()
    finder = PlaceholderFinder((), log)
    finder.search(pa.array(["a"] * 200_000), None)
    finder.search(pa.array(["a", "NULL"], pa.string_view()), None)
    assert log.report.facts == {PLACEHOLDERS: ["NULL"]}
