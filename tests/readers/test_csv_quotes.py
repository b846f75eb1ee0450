"""Stray quotes lose no row, and cost no second pass."""

import csv
import io
import random
from collections import Counter

import pytest

from beamsketch.pipelines.engine.run_report import RunReport
from beamsketch.readers.formats import csv as csv_source

STRAYS = ['"Hi"there', '"open', 'a"b', '"whole"', '""x']


@pytest.mark.parametrize("mark", ["\t", " ", "|"])
def test_a_table_with_no_quoting_keeps_every_quote(cli, write, mark):
    texts = [f"w{n}" for n in range(300)] + STRAYS
    write("t.txt", "".join(f"ham{mark}{text}{mark}1\n" for text in texts))
    result = cli("top t.txt --field 2 -k 999 --strict")
    assert result.items == Counter(texts)
    assert "--quote double" in result.err


def test_stray_quotes_beyond_the_sample_are_letters_too(cli, write):
    write("t.tsv", "k\tv\n" + f"a\t{'x' * 99}\n" * 3000 + 'b\t"Hi" she said\nb\t"open\nb\tend\n')
    result = cli("top t.tsv --field v --where \"k = 'b'\" --strict")
    assert result.items == {'"Hi" she said': 1, '"open': 1, "end": 1}
    assert "--quote none" in result.err


def test_cells_that_need_their_quotes_keep_a_table_quoted(cli, write):
    write("t.tsv", 'k\tv\n1\t"a\tb"\n2\t5" nail\n3\t"c"\n')
    assert cli("top t.tsv --field v --strict").items == {"a\tb": 1, '5" nail': 1, "c": 1}


def test_spaces_part_the_cells_of_a_csv_whose_commas_are_letters(cli, write):
    write("t.csv", "en Page\n" * 250 + "de Berg,_Tal\n")
    assert cli("top t.csv --field 1 --strict").items == {"en": 250, "de": 1}
    write("names.csv", "Ann Lee\nBo Li\n")
    assert cli("top names.csv --field 1").items == {"Ann Lee": 1, "Bo Li": 1}


@pytest.mark.parametrize(("cell", "bad"), [('"open', 1), ('27"', 0)])
def test_one_stray_quote_needs_no_second_pass(cli, write, small_splits, monkeypatch, cell, bad):
    wrongly_split, badly_split = [], RunReport.badly_split
    monkeypatch.setattr(
        RunReport, "badly_split", lambda run: wrongly_split.append(badly_split(run)) or set()
    )
    write("t.csv", "k,v\n" + "a,plain\n" * 1000 + f"b,{cell}\n" + "a,plain\n" * 1000)
    result = cli("top t.csv --field k")
    assert result.items == {"a": 2000} | ({} if bad else {"b": 1})
    assert ("line 1002: a quote" in result.err) == bool(bad)
    assert wrongly_split == [set()]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("short", [False, True])
@pytest.mark.sampled
def test_faults_among_quoted_cells_agree_with_the_csv_module(
    cli, write, small_splits, monkeypatch, seed, short
):
    monkeypatch.setattr(csv_source, "_PIECE_BYTES", 60)
    draw, text, values = random.Random(seed), io.StringIO(), Counter()
    writer = csv.writer(text, lineterminator=["\n", "\r\n"][seed % 2])
    writer.writerow(["id", "value", "more"])
    for at in range(600):
        value = "v" + "".join(draw.choices(["a", ",", '"', "\n", "x\n" * 150], k=draw.randrange(3)))
        values[value] += 1
        writer.writerow([at, value] + ["m"] * (not short or draw.random() < 0.5))
        if at % 50 == 0:
            text.write('0,5" nail,m\n\n# a comment\n')
            values['5" nail'] += 1
    write("t.csv", text.getvalue())
    flag = "--short-rows" * short
    assert cli(f"top t.csv --field value -k 999 --strict {flag}").items == values


@pytest.mark.parametrize("mark", [",", "\t"])
def test_quotes_escaped_with_a_backslash(cli, write, small_splits, mark):
    values = ['{"k": "a", "j": 1}', 'C:\\dir\\"', f"two{mark}\n" * 100 + '"lines"'] * 5
    cells = ['"' + value.replace("\\", "\\\\").replace('"', '\\"') + '"' for value in values]
    write("t.csv", f"n{mark}v\n" + "".join(f"1{mark}{cell}\n" for cell in [*cells, r"\\host"]))
    assert cli("top t.csv --field v --strict").items == Counter([*values, r"\\host"])


def test_a_backslash_may_end_a_cell_of_usual_csv(cli, write):
    write("t.csv", 'v,n\n"C:\\",1\n"D:\\",2\n')
    assert cli("top t.csv --field v --strict").items == {"C:\\": 1, "D:\\": 1}
