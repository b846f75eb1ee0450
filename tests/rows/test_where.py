"""--where and --ignore-case on data."""

import datetime as dt
import json
import random
from pathlib import Path

import duck
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from beamsketch.pipelines import Job, Measure, UsageError, run_job
from beamsketch.readers.detect import plan_sources
from beamsketch.readers.files.content import File
from beamsketch.rows.batch import ReadLog
from beamsketch.rows.filters.parsing import parse_condition
from beamsketch.rows.row_parser import RowParser

WORDS = ["a", "A", "ab", "a_b", "a%b", "a\\b", "it's", "É", "é", "a.b", "/docs/x", "b\na", "zz*"]
START = dt.datetime(2024, 3, 9, tzinfo=dt.UTC)
VALUES = {
    "n": [-3, 0, 1, 2, 10, 2**53 + 1],
    "m": [0, 2, 9, 10],
    "x": [-0.5, 0.1, 2.0, 9.25],
    "word": WORDS,
    "flag": [True, False],
    "time": [START + dt.timedelta(hours=7 * n) for n in range(12)],
}
PATTERNS = [
    "a%",
    "%b",
    "a_b",
    "%",
    "",
    "_",
    "%A%",
    "a\\b",
    "a.b",
    "é",
    "%*",
    "/docs%",
    "%a",
    "%ba%",
    "%ab%",
]


def literal(draw, field):
    value = draw.choice(VALUES[field])
    if field == "word":
        return "'" + value.replace("'", "''") + "'"
    if field == "time":
        text = draw.choice([f"{value:%Y-%m-%d}", f"{value:%Y-%m-%d %H:%M:%S}", value.isoformat()])
        return f"{draw.choice(['', 'TIMESTAMPTZ '])}'{text}'"
    return str(draw.choice([value, value, 1.5]) if field in ("m", "x") else value)


def expression(draw, depth):
    maybe_not, field = draw.choice(["", "NOT "]), draw.choice(list(VALUES))
    if depth and draw.random() < 0.7:
        parts = (expression(draw, depth - 1) for _ in range(draw.randint(2, 3)))
        joined = draw.choice([" AND ", " or "]).join(parts)
        return draw.choice([joined, f"{maybe_not}({joined})"])
    a, b, operator = (
        literal(draw, field),
        literal(draw, field),
        draw.choice(["=", "<>", "!=", "<", "<=", ">", ">="]),
    )
    return draw.choice(
        [
            f"{field} {operator} {a}",
            f'{a} {operator} "{field}"',
            f"{draw.choice('nx')} {operator} m",
            f"{field} {maybe_not}IN ({a}, {b}{draw.choice(['', ', NULL'])})",
            f"{field} {maybe_not}BETWEEN {a} AND {b}",
            f"{field} IS {maybe_not}NULL",
            f"flag IS {maybe_not}{draw.choice(['TRUE', 'FALSE'])}",
            f"{maybe_not}flag",
            f"word {maybe_not}{draw.choice(['LIKE', 'ILIKE'])} '{draw.choice(PATTERNS)}'",
            f"word LIKE '{draw.choice(['a!%b', 'a!_%', '%!%%'])}' ESCAPE '!'",
            f"regexp_matches(word, '{draw.choice(['^a', 'b$', '[.%]', '(?i)é'])}')",
        ]
    )


@pytest.fixture(scope="module")
def table():
    draw = random.Random(1)
    columns = {name: draw.choices([*values, None], k=400) for name, values in VALUES.items()}
    return pa.table({"id": range(400), **columns})


def kept_ids(path, where, zone):
    """Parses the rows as a worker would. A whole pipeline for each expression would be slow."""
    measure = Measure(compute="distinct", field="id")
    job, log = Job(inputs=path, sketches=[measure], where=where, timezone=zone), ReadLog()
    (source,) = plan_sources(File(path, path, Path(path).stat().st_size), job.read_spec)
    parser = RowParser(job.parse_spec, source.origin(job.read_spec), log)
    (split,) = source.splits(2**30)
    batches = [parser.parse(rows) for rows in source.read(split, job.read_spec.fields, log)]
    assert log.report.samples == []
    return [
        int(n) for parsed in batches for rows in parsed for n in rows.values["item"].to_pylist()
    ]


@pytest.mark.parametrize("form", ["parquet", "csv", "jsonl", "json"])
@pytest.mark.sampled
def test_random_expressions_keep_the_rows_that_duckdb_keeps(table, tmp_path, form):
    path, zone, draw = str(tmp_path / f"a.{form}"), "America/New_York", random.Random(form)
    database = duck.connect(zone)
    database.register("rows", table)
    if form == "parquet":
        pq.write_table(table, path)
    else:
        options = "(FORMAT csv)" if form == "csv" else f"(FORMAT json, ARRAY {form == 'json'})"
        database.sql(f"COPY rows TO '{path}' {options}")
    database.sql("CREATE TABLE copy AS FROM rows")
    for _ in range(150):
        where = expression(draw, 2)
        expected = [n for (n,) in database.sql(f"SELECT id FROM copy WHERE {where}").fetchall()]
        assert kept_ids(path, where, zone) == expected, where
        spelled = str(parse_condition(where))
        assert str(parse_condition(spelled)) == spelled


ROWS = "user,kind,n,low,at\na,x,5,10,17/May/2015:10:05:03 +0000\nb,y,none,2,2015-05-18\nc,x,12,9,\n"


@pytest.mark.parametrize(
    ("where", "users"),
    [
        ("kind = 'x' AND n > 9", "c"),
        ("n <> 'none' AND n < low", "a"),
        ("at >= '2015-05-18'", "b"),
        ("at = '2015-05-17 10:05:03'", "a"),
        ("kind ~ 'X' OR kind !~* 'X'", "b"),
        ("kind REGEXP 'x' AND 1 = 1", "ac"),
        ("`user` IN ('a', kind)", "a"),
    ],
)
def test_text_is_read_as_what_it_is_compared_with(cli, write, where, users):
    result = cli(f'top {write("a.csv", ROWS)} --field user --strict --where "{where}"')
    assert "".join(sorted(result.items)) == users
    assert f"read 3 rows from 1 file; {3 - len(users)} left out by --where" in result.err


def test_a_cell_that_cannot_be_read_is_a_bad_row(cli, write):
    job = f"top {write('a.csv', ROWS)} --field user --where 'NOT n > 9'"
    assert "a.csv, line 3: n is 'none', which is not a number" in cli(job, 1).err
    assert cli(f"{job} --null none").items == {"a": 1}


def test_a_row_that_is_left_out_is_not_bad_for_other_reasons(cli, write):
    job = f"top {write('a.csv', ROWS)} --field user --weight n --strict"
    assert cli(f"{job} --where \"kind = 'x'\"").items == {"a": 5, "c": 12}


def test_json_values_of_mixed_types(cli, write):
    values = [7, "7", 7.5, "seven", None, True]
    write("a.jsonl", [{"id": n, "a": {"b": value}} for n, value in enumerate(values)])
    assert list(cli("top a.jsonl --field id --where \"a.b IN ('7', 'seven')\"").items) == [0, 1, 3]


def test_float32_is_compared_as_it_is_written(cli):
    pq.write_table(pa.table({"x": np.array([1.1, 1.2], np.float32)}), "a.parquet")
    assert cli("distinct a.parquet --field x --where 'x <= 1.1'").count == 1


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("n >", "ends too soon"),
        ("n > 1; DROP TABLE x", "goes wrong at '; DROP"),
        ("__import__('os')", "goes wrong"),
        ("lower(kind, 'x')", "no function lower"),
        ('kind = "x"', "single quotes"),
        ("knid = 'x'", "Did you mean 'kind'"),
        ("kind ~ '('", "regular expression"),
        ("at > DATE 'soon'", "not a time"),
        ("NOT " * 200 + "n", "nested"),
        ("", "ends too soon"),
    ],
)
def test_a_wrong_filter(cli, write, where, message):
    measures = [Measure(compute="distinct", field="user")]
    with pytest.raises(UsageError, match=message):
        run_job(Job(inputs=write("a.csv", ROWS), sketches=measures, where=where))


def test_a_config_has_a_filter_for_the_job_and_one_for_each_sketch(cli, write):
    sketches = [
        {"name": "all", "compute": "distinct"},
        {"name": "weighed", "compute": "moment", "p": 1, "weight": "n", "where": "kind = 'x'"},
    ]
    config = {"inputs": write("a.csv", ROWS), "field": "user", "where": "low < 10", "strict": True}
    write("job.yaml", json.dumps(config | {"sketches": sketches}))
    everything, weighed = cli("run job.yaml").answers
    assert everything["estimate"] == 2
    assert weighed["lower"] <= 12 <= weighed["upper"] < 17


def test_a_store_remembers_its_filter(cli, write):
    job = f"distinct {write('a.csv', ROWS)} --field user --store s.db"
    cli(f"{job} --where \"kind='x'\"")
    cli(f"{job} --where \"( kind = 'x' )\"")
    assert "built with --where kind = 'x'" in cli(job, 2).err
    assert "--ignore-case" in cli(f"{job} --where \"kind='x'\" --ignore-case", 2).err


def test_replace_empties_a_window_whose_rows_are_now_left_out(cli, write):
    job = "top a.csv --field user --window 1d --where 'ok = 1' --store s.db"
    write("a.csv", "time,user,ok\n2024-01-01,a,1\n2024-01-02,b,1\n")
    cli(job)
    write("a.csv", "time,user,ok\n2024-01-01,a,0\n2024-01-02,b,1\n")
    cli(f"{job} --replace")
    assert cli("query s.db").items == {"b": 1}


def test_ignore_case(cli, write):
    write("a.txt", "Straße\nSTRASSE\nAnn\nann\nANN\n")
    assert cli("top a.txt --ignore-case --store s.db").items == {"ann": 3, "strasse": 2}
    assert cli("query s.db --item aNN").count == 3
    assert cli("frequency a.txt --ignore-case --item STRAßE").count == 2
    assert cli("top a.txt --ignore-case --pattern '^an+'").items == {"ann": 3}
