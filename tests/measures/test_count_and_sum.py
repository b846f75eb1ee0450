"""`count` and `sum`, against DuckDB and `fractions`."""

import json
import random
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import duckdb
import fastavro
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pubsub_server import URL

from beamsketch import sketches as sk
from beamsketch.measures.count import Count
from beamsketch.readers.detect import plan_sources
from beamsketch.readers.files.content import File
from beamsketch.readers.read_spec import ReadSpec
from beamsketch.rows.batch import ReadLog, RowOrigin, Rows
from beamsketch.rows.fields import WHOLE
from beamsketch.rows.parse_spec import ParseSpec
from beamsketch.rows.row_parser import RowParser

ACCESS = '1.2.3.4 - - [05/Jan/2026:10:00:00 +0000] "GET / HTTP/1.1" 200 5\n'
ORDERS = [
    {"id": 1, "items": [{"price": 0.1}, {"price": 0.2}], "tags": ["a", "b"]},
    {"id": None, "items": [], "tags": None},
    {"id": 3, "items": [{"price": 5.0}], "tags": ["a"]},
]
THREE_ROWS = {
    "header.csv": "name,age\nann,1\n,\nbo,2\n",
    "words.csv": "name,town\nann,Oslo\nbo,Rio\ncy,Pune\n",
    "no-header.csv": "ann,1\nbo,2\ncy,3\n",
    "quoted.tsv": 'name\tage\n"a\nb"\t1\nbo\t2\ncy\t3\n',
    "lines.txt": "one, two\n\nthree",
    "records.jsonl": [{"a": 1}, {}, {"b": [{"c": 1}, {"c": 2}]}],
    "arrays.jsonl": [{"items": order["items"]} for order in ORDERS],
    "values.jsonl": [1, "a", None],
    "document.json": json.dumps(ORDERS, indent=1),
    "access.log": f"{ACCESS}\n{ACCESS}{ACCESS}",
    "w3c.log": "#Version: 1.0\n#Fields: c-ip sc-status\n1.2.3.4 200\n\n- -\n#Date: x\n- 404\n",
    "logfmt.log": "level=info n=1 msg=a\nlevel=warn n=2 msg=b\n\nlevel=info n=3 msg=c\n",
}


@pytest.fixture
def sales(cli):
    draw = random.Random(0)
    rows = [
        {
            "time": f"2026-01-{draw.randint(1, 9):02} {draw.randrange(24):02}:00:00",
            "shop": draw.choice("abc"),
            "price": draw.choice([None, Decimal(draw.randint(-999, 10**6)) / 100]),
        }
        for _ in range(600)
    ]
    database = duckdb.connect()
    database.register("sales", pa.Table.from_pylist(rows))
    yield database
    database.close()


@pytest.mark.parametrize(
    ("name", "price"),
    [
        ("s.csv", "price"),
        ("s.parquet", "price"),
        ("s.parquet", "price::DOUBLE"),
        ("s.jsonl", "price"),
    ],
)
def test_answers_are_duckdbs(cli, sales, name, price):
    sales.sql(f"COPY (SELECT time, shop, {price} AS price FROM sales) TO '{name}'")
    assert cli(f"count {name}").answers == [{"estimate": 600, "lower": 600, "upper": 600}]
    for command, aggregate in [
        ("count", "count(*)"),
        ("count --field price", "count(price)"),
        ("sum --field price", "sum(price)"),
    ]:
        query = f"SELECT shop, {aggregate} FROM sales WHERE shop <> 'b' GROUP BY 1"
        got = cli(f"{command} {name} --by shop --where \"shop <> 'b'\"")
        assert got.by("key") == {key: float(total) for key, total in sales.sql(query).fetchall()}
        assert all(one["lower"] == one["estimate"] == one["upper"] for one in got.answers)
    [(expensive,)] = sales.sql("SELECT count(*) FROM sales WHERE price > 50").fetchall()
    assert cli(f"count {name} --where 'price > 50'").count == expensive


@pytest.mark.parametrize(
    ("command", "aggregate"), [("count", "count(*)"), ("sum --field price", "sum(price)")]
)
def test_saved_totals_roll_up(cli, sales, command, aggregate):
    for shop in "abc":
        sales.sql(f"COPY (FROM sales WHERE shop = '{shop}') TO '{shop}.csv'")
    job = f"{command} --by shop --window day --store s.db"
    cli(f"{job} a.csv --output a.parquet")
    cli(f"{job} b.csv c.csv --output rest.jsonl")
    cli("merge a.parquet rest.jsonl --output merged.csv")
    query = f"SELECT time[:10] || 'T00:00:00Z', {aggregate} FROM sales GROUP BY 1"
    days = dict(sales.sql(query).fetchall())
    for saved in ("s.db", "merged.csv"):
        got = cli(f"query {saved} --total --window day").by("window_start")
        assert got == {day: float(total) for day, total in days.items()}
    assert cli("query s.db --total --window month --plot p.svg").count == float(sum(days.values()))
    assert ("Count of rows" if command == "count" else "Sum of price") in Path("p.svg").read_text()


@pytest.mark.parametrize("name", THREE_ROWS)
def test_rows_are_counted_in_each_text_format(cli, write, name):
    assert cli(f"count {write(name, THREE_ROWS[name])}").count == 3


def test_a_file_that_is_split_has_one_header(cli, write, small_splits):
    write("t.csv", "id,note\n" + "".join(f'{at},"a\nb"\n,\n' for at in range(400)))
    assert cli("count t.csv").count == 800


def test_a_guessed_header_gets_a_note(cli, write):
    assert "--no-header" in cli(f"count {write('t.csv', THREE_ROWS['words.csv'])}").err
    assert cli("count t.csv --no-header").count == 4
    write("unnamed", 'name,town\n"ann, jr",Oslo\n')
    assert "--format csv" in cli("count unnamed").err
    assert cli("count unnamed --format csv").count == 1
    assert cli(f"count {write('h.csv', 'name,age')}").count == 0


def test_nested_binary_files_and_folders(cli):
    Path("t/day=1").mkdir(parents=True)
    pq.write_table(pa.Table.from_pylist(ORDERS).select(["items"]), "t/day=1/a.parquet")
    item = {"type": "record", "name": "item", "fields": [{"name": "price", "type": "double"}]}
    fields = [{"name": "items", "type": {"type": "array", "items": item}}]
    with Path("t/day=1/b.avro").open("wb") as file:
        fastavro.writer(file, {"type": "record", "name": "order", "fields": fields}, ORDERS)
    assert cli("count t").count == cli("count t --by day").count == 6


def test_counting_reads_one_column_of_a_wide_file(tmp_path, write):
    pq.write_table(pa.Table.from_pylist(ORDERS), tmp_path / "t.parquet")
    spec = ReadSpec(fields=(), only_counts=True)
    for name in ("t.parquet", write("t.jsonl", ORDERS), write("t.csv", "id,b,c\n1,2,3\n")):
        path = tmp_path / name
        (source,) = plan_sources(File(str(path), name, path.stat().st_size), spec)
        (rows,) = source.rows(source.splits(2**30)[0], spec, ReadLog())
        assert list(rows.columns) == ["id"]


def test_other_measures_arrays_do_not_multiply_the_count(cli, write):
    sketches = [
        {"name": "rows", "compute": "count"},
        {"name": "tagged", "compute": "count", "field": "tags"},
        {"name": "late", "compute": "count", "where": "id > 1"},
        {"name": "paid", "compute": "sum", "field": "items.price"},
        {"name": "ids", "compute": "sum", "field": "id"},
    ]
    write("job.yaml", json.dumps({"inputs": write("t.jsonl", ORDERS), "sketches": sketches}))
    assert cli("run job.yaml").by("name") == {
        "rows": 3,
        "tagged": 2,
        "late": 1,
        "paid": 5.3,
        "ids": 4,
    }


def test_lines_are_counted_beside_their_matches(cli, write):
    sketches = [
        {"name": "rows", "compute": "count"},
        {"name": "digits", "compute": "count", "pattern": "[0-9]"},
    ]
    write("job.yaml", json.dumps({"inputs": write("t.txt", "a 1 2 3\nb\n"), "sketches": sketches}))
    assert cli("run job.yaml").by("name") == {"rows": 2, "digits": 3}


def test_rows_in_memory_need_no_named_column():
    parser = RowParser(ParseSpec(sketches=(Count().item_spec(),)), RowOrigin(), ReadLog())
    (parsed,) = parser.parse(Rows({WHOLE: pa.nulls(4)}, lambda row: (row, "")))
    assert len(parsed) == 4 and parsed.values["item"].null_count == 0


@pytest.mark.parametrize(
    "cells",
    [
        ["0.1", "0.2", "1.125"],
        ["9223372036854775807", "9223372036854775807"],
        ["1" + "0" * 40, "1"],
        ["12345678901234567.25", "0.75", "-1e-20", "2.5E+3"],
        ["0.1000000000000000055511151231257827021181583404541015625", "1"],
        ["0.12345678901234567890123456789012345678", "1.5e-29", "99999999999999999999.9e19"],
        ["1e-30", "1e300"],
    ],
)
def test_text_loses_no_digit(cli, write, cells):
    write("t.csv", "k,v\n" + "".join(f"a,{cell}\n" for cell in [*cells, "", "NaN"]))
    (answer,) = cli("sum t.csv --field v --save s").answers
    total = sum(map(Fraction, cells))
    assert sk.from_bytes(Path("s").read_bytes()).exact_total == total
    assert answer["estimate"] == (total if total.denominator == 1 else float(total))
    assert Fraction(str(answer["lower"])) <= total <= Fraction(str(answer["upper"]))


def test_grouped_digits_and_large_totals_beside_fractions(cli, write):
    write("t.csv", f"k;v\na;1.234,5\na;€ 0,25\nb;{2**60}\nb;1\nc;\nd;1e308\nd;1e308\n")
    got = cli("sum t.csv --field v --by k --output o.parquet")
    expected = {"a": 1234.75, "b": 2**60 + 1, "c": 0, "d": 2 * 10**308}
    assert got.by("key") == cli("query o.parquet").by("key") == expected


@pytest.mark.parametrize("cell", ["junk", float("inf"), "1e999", {"a": 1}])
def test_a_cell_that_is_no_number_makes_a_bad_row(cli, write, cell):
    got = cli(f"sum {write('t.jsonl', [{'v': 0.1}] * 200 + [{'v': cell}])} --field v")
    assert got.count == 20 and "1 bad row" in got.err and "line 201" in got.err


def test_messages_are_counted_and_summed(cli, server):
    server.publish([{"v": 0.1}, {"v": 0.2}, b"\xff", b"plain"])
    cli(f"count {URL} --window day --store c.db --idle-exit 1s")
    assert cli("query c.db --total").count == 4
    server.publish([{"v": 0.1}, {"v": "0.2"}, {"v": "junk"}])
    assert "1 set aside" in cli(f"sum {URL} --field v --store s.db --idle-exit 1s").err
    assert cli("query s.db").count == 0.3
