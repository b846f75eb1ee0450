"""Tables as people save them give the answer of a clean one, or say which flag settles them."""

import csv
import io
import os
import random
import shutil
import site
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

from beamsketch import pipelines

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
@pytest.mark.sampled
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
    assert (
        "--skip-lines 1 to leave that out, or else --no-header" in cli("top t.csv --field 2", 1).err
    )


def test_a_short_row_that_starts_with_a_hash_is_bad_and_a_comment_is_not(cli, write):
    write("t.csv", "code,name\n#000,black\n# the rest\n#fff\n")
    assert "line 4: it has 1 cells" in cli("top t.csv --field name", 1).err


@pytest.mark.parametrize(
    ("delimiter", "flag"),
    [
        (" ", ""),
        ("   ", ""),
        ("\x01", ""),
        (" ", "' '"),
        ("::", "::"),
        ("§", "§"),
        ("\x02", r"'\x02'"),
    ],
)
def test_other_delimiters(cli, write, delimiter, flag):
    write("t.txt", CLEAN.replace(",", delimiter).replace("2", f'"2{delimiter}"'))
    flag = flag and f"--delimiter {flag}"
    assert cli(f"top t.txt --field city --strict {flag}").items == CITIES
    write("u.txt", CLEAN.replace(",", delimiter))
    assert cli(f"top u.txt --field 2 --strict {flag}").items == CITIES


def test_a_long_delimiter_inside_quotes_stays(cli, write):
    write("t.txt", 'a::b\n"x::y"::1\n')
    assert cli("top t.txt --field a --delimiter ::").items == {"x::y": 1}


@pytest.mark.parametrize("mark", ["\t", " ", "|"])
@pytest.mark.sampled
def test_stray_quotes_never_swallow_rows(cli, write, small_splits, mark):
    queries = ["weather"] * 3000
    queries[1500], queries[2500] = '"cheap', '27"'
    write(
        "t.txt", f"user{mark}query\n" + "".join(f"u{n}{mark}{q}\n" for n, q in enumerate(queries))
    )
    result = cli("moment t.txt --field user -p 1")
    assert (result.count, "--quote double" in result.err) == (3000, True)
    assert cli("moment t.txt --field user -p 1 --quote none").count == 3000
    assert cli("moment t.txt --field user -p 1 --quote double").count == 2000


def test_a_real_newline_in_a_cell_between_tabs(cli, write):
    write("t.tsv", 'a\tb\n1\t"two\nlines"\n2\tx\n')
    assert cli("top t.tsv --field b").items == {"two\nlines": 1, "x": 1}


@pytest.mark.parametrize("text", ["1::10\n1::11\n", "a:b\nc:d\n", "a b\nc d e\nf g h i\n"])
def test_a_numbered_field_is_never_the_whole_line_by_accident(cli, write, text):
    assert "--delimiter" in cli(f"distinct {write('t.dat', text)} --field 1 --no-header", 2).err


@pytest.mark.parametrize(
    "text", ["ann\nbo\n", "2001:db8::1\n2001:db8::2\n", "http://a/\nhttp://b/\n"]
)
def test_one_column_by_its_number(cli, write, text):
    assert cli(f"distinct {write('t.dat', text)} --field 1 --no-header").count == 2


def test_a_very_wide_header(cli, write):
    lines = [
        [f"a_long_name_of_a_column_{n}" for n in range(20_000)],
        *[map(str, range(20_000)) for _ in "ab"],
    ]
    write("t.csv", "".join(",".join(cells) + "\n" for cells in lines) + "short\n")
    result = cli("top t.csv --field a_long_name_of_a_column_19999", 1)
    assert "1 of 3 rows is bad" in result.err
    write("t.csv", Path("t.csv").read_text().removesuffix("short\n"))
    assert cli("top t.csv --field a_long_name_of_a_column_19999").items == {"19999": 2}


def test_a_short_row_is_bad_on_the_systems_own_python(write, tmp_path):
    """Debian 12 has Python 3.11.2, whose `re` gets possessive repeats wrong."""
    python = f"/usr/bin/python{sys.version_info.major}.{sys.version_info.minor}"
    write("t.csv", "a,b\n1,2\n3\n4,5\n")
    installed = os.pathsep.join([str(Path(pipelines.__file__).parents[2]), *site.getsitepackages()])
    for program in {sys.executable, shutil.which(python) or sys.executable}:
        command = [
            program,
            "-m",
            "beamsketch.pipelines",
            "top",
            "t.csv",
            "--field",
            "a",
            "--strict",
        ]
        environment = os.environ | {"PYTHONPATH": installed}
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert (done.returncode, "line 3: it has 1 cells" in done.stderr) == (1, True), done.stderr


@pytest.mark.parametrize(
    ("date", "time", "flags"),
    [
        ("2024-03-01", "10:00:00", ""),
        ("20240301", "10:00", ""),
        ("1/3/24", "1000", "--time-format '%d/%m/%y %H%M'"),
    ],
)
def test_a_date_apart_from_its_time(cli, write, date, time, flags):
    job = (
        f"top {write('t.csv', f'day,time,x{chr(10)}{date},{time},a')} --field x --window 1h {flags}"
    )
    assert cli(f"{job} --date-field day").by("window_start") == {"2024-03-01T10:00:00Z": 1}
    assert flags or "--date-field" in cli(job, 1).err
