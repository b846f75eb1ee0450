"""Tables as people save them give the answer of a clean one, or say which flag settles them."""

import csv
import io
import random
from collections import Counter

import pytest

CLEAN = "id,city,spent\n1,Zürich,5\n2,Oslo,7\n3,Zürich,1\n"
CITIES = {"Zürich": 2, "Oslo": 1}
FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian with no mark": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": CLEAN.encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no final newline": CLEAN.strip(),
    "blank rows": "\n\n" + CLEAN.replace("\n", "\n\n,,\n"),
    "title": "Sales for May\n\n" + CLEAN,
    "padded title": "Sales for May,,\n,,\n" + CLEAN,
    "comments": "# exported, today\n# by city\n" + CLEAN,
    "header as a comment": "#" + CLEAN,
    "sep line": "sep=;\r\n" + CLEAN.replace(",", ";"),
    "header in capitals": CLEAN.replace("id,city", "ID,CITY"),
    "spaces round names": CLEAN.replace(",city,", ", city ,"),
    "spaces after commas": CLEAN.replace(",", ", "),
    "repeated other names": CLEAN.replace("spent", "id"),
    "empty names": CLEAN.replace("id,city,spent", ",city,"),
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "all quoted": '"id","city","spent"\n"1","Zürich","5"\n"2","Oslo","7"\n"3","Zürich","1"\n',
    "quoted newline": CLEAN.replace("2,", '"2\n4,Bergen,4",'),
    "inch mark": CLEAN.replace("2,", '2" nail,'),
    "joined files": CLEAN.replace("3,", "id,city,spent\n3,"),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", ["t.csv", "export"])
def test_form(cli, write, form, name):
    assert cli(f"top {write(name, FORMS[form])} --field city --strict").items == CITIES


def test_no_header(cli, write):
    write("t.csv", CLEAN.partition("\n")[2])
    result = cli("top t.csv --field 2")
    assert result.items == CITIES
    assert "taken as data; if that is wrong, pass --header" in result.err
    assert cli("top t.csv --field 2 --header").items == {"Zürich": 1, "Oslo": 1}
    assert cli(f"top {write('named.csv', CLEAN)} --field 2").items == CITIES


def test_a_repeated_name_is_chosen_by_number(cli, write):
    write("t.csv", "a,a\nx,y\n")
    assert "1 or 2, with --header" in cli("top t.csv --field a", 2).err
    assert cli("top t.csv --field 2 --header").items == {"y": 1}


def test_skip_lines(cli, write):
    write("t.csv", "city,of,record\n" + CLEAN)
    assert cli("top t.csv --field city --skip-lines 1").items == CITIES


def test_a_code_page_that_is_not_western_must_be_named(cli, write):
    write("t.csv", ("id,city\n" + "1,Москва\n2,Казань\n" * 20).encode("cp1251"))
    assert "--encoding" in cli("top t.csv --field city", 1).err
    assert cli("top t.csv --field city --encoding cp1251").items == {"Москва": 20, "Казань": 20}


def test_stray_bytes_deep_in_a_file_never_make_two_values_one(cli, write):
    write("t.csv", b"id,v\n" + b"1,plain\n" * 50_000 + b"2,a\xfe\n3,a\xff\n4,a\xef\xbf\xbd\n")
    result = cli("top t.csv --field v")
    assert result.items == {"plain": 50_000, "a\ufffd": 1}
    assert "t.csv, line 50002: column 2 is not valid text" in result.err
    assert "2 bad rows set aside" in result.err


def test_cells_are_text_unless_typed(cli, write):
    write("t.csv", "n,m\n007,a\n7,a\n7.0,a\n,a\nNA,a\n")
    assert cli("top t.csv --field n").items == {"007": 1, "7": 1, "7.0": 1, "NA": 1}
    result = cli("top t.csv --field n --type int --null NA")
    assert result.items == {7: 3}
    assert "2 values missing" in result.err


@pytest.mark.parametrize(
    ("cells", "total"),
    [
        (["1,5", "2,25"], 3.75),
        (["1.234,5", "1.000"], 2234.5),
        (["1,234.5", "1,000"], 2234.5),
        (["1 234,5", "1\u00a0000"], 2234.5),
        (["1'234.5", "$1.50", "1e3"], 2236),
        (["1,23,456"], 123456),
        (["0.1", "0.2"], 0.3),
        ([str(2**53 + 1), "2"], 2**53 + 3),
    ],
)
def test_weights(cli, write, cells, total):
    write("t.csv", "x;w\n" + "".join(f"a;{cell}\n" for cell in cells))
    assert cli("top t.csv --field x --weight w --strict").items == {"a": total}


def test_a_mark_with_two_readings_needs_the_flag(cli, write):
    write("t.csv", "x;w\n" + "a;1\n" * 500 + "a;1,234\n")
    assert "--decimal" in cli("top t.csv --field x --weight w", 1).err
    assert cli("top t.csv --field x --weight w --decimal ,").items == {"a": 501.234}
    assert cli("top t.csv --field x --weight w --decimal .").items == {"a": 1734}


@pytest.mark.parametrize("seed", range(6))
def test_quoted_newlines_across_splits_agree_with_the_csv_module(cli, write, small_splits, seed):
    draw = random.Random(seed)
    # Cells that hold what look like whole rows defeat any guess at where a split starts.
    pieces = ["a", "b", ",", '"', "\n", "\r\n", "1,fake,x\n" * (1 + 100 * (seed % 2))]
    rows = [
        [at, "v" + "".join(draw.choices(pieces, k=draw.randrange(3))), draw.choice(pieces)]
        for at in range(60 if seed % 2 else 900)
    ]
    text = io.StringIO()
    csv.writer(text).writerows([["id", "value", "more"], *rows])
    write("t.csv", text.getvalue())
    assert cli("top t.csv --field value -k 999 --strict").items == Counter(r[1] for r in rows)


@pytest.mark.parametrize(("top", "item"), [("#ff0000,red\n", "red"), (",grey\n", "grey")])
def test_a_first_row_that_looks_like_a_title(cli, write, top, item):
    write("t.csv", top + "black,plain\nwhite,plain\n")
    assert cli("top t.csv --field 2 --no-header --strict").items == {"plain": 2, item: 1}
    assert "1 line of title or comment; if that" in cli("top t.csv --field 2").err


def test_a_short_row_that_starts_with_a_hash_is_bad_and_a_comment_is_not(cli, write):
    write("t.csv", "code,name\n#000,black\n# the rest\n#fff\n")
    assert "line 4: it has 1 cells" in cli("top t.csv --field name", 1).err
