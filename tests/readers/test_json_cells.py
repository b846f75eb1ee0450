"""A dotted path into a cell of JSON means what it means in a file of JSON."""

import csv
import io
import json

import pytest

PLAIN = [{"title": "a", "n": 1}, {"title": "a", "n": 2}, {"title": "b", "n": 4}, {}, None]
NESTED = [
    {"title": "a", "geo": {"city": "Oslo"}, "tags": ["x", "y"], "n": 1},
    {"title": 7, "items": [{"sku": "p", "n": 2}, {"sku": "q", "n": 3}], "a.b": "dot"},
    [{"title": "c"}, {"title": "d"}],
]


def table(values, indent=None):
    text = io.StringIO()
    cells = ["" if value is None else json.dumps(value, indent=indent) for value in values]
    csv.writer(text).writerows([("user", "p"), *((f"u{n}", c) for n, c in enumerate(cells))])
    return text.getvalue()


@pytest.mark.parametrize(
    ("values", "indent", "flags"),
    [
        (PLAIN, None, "--field p.title --weight p.n"),
        (PLAIN, 2, "--field user --where 'p.n > 1'"),
        (NESTED, None, "--field p.geo.city"),
        (NESTED, None, "--field p.tags"),
        (NESTED, None, "--field p.a.b"),
        (NESTED, None, "--field p.title"),
        (NESTED, 2, "--field p.items.sku --weight p.items.n --by user"),
    ],
)
def test_a_path_agrees_with_json_lines(cli, write, values, indent, flags):
    write("t.csv", table(values, indent))
    write("t.jsonl", [{"user": f"u{n}", "p": value} for n, value in enumerate(values)])
    expected = cli(f"top t.jsonl {flags}").answers
    assert expected
    assert cli(f"top t.csv {flags} --strict").answers == expected


def test_unquoted_json_between_tabs_by_number(cli, write):
    write("t.tsv", '1\t{"k": "a", "m": ""}\n2\t{"k": "a"}\n3\t\\N\n')
    assert cli(r"top t.tsv --field 2.k --null '\N' --strict").items == {"a": 2}


def test_a_column_with_the_whole_name_comes_first(cli, write):
    write("t.csv", 'p,p.k\n"{""k"": ""in""}",out\n')
    assert cli("top t.csv --field p.k").items == {"out": 1}


def test_mistakes_are_named(cli, write):
    write("t.csv", table(PLAIN))
    assert "Did you mean 'p.title'?" in cli("top t.csv --field p.titel", 2).err
    assert "has no field 'user.id'" in cli("top t.csv --field user.id", 2).err
    write("t.csv", table(PLAIN) + "u,{broken\n")
    assert "line 7: in column 2, it is not JSON" in cli("top t.csv --field p.title", 1).err
