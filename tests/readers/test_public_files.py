"""Real files and public test files, against answers that other tools worked out."""

import json
import shlex
from collections import Counter

import flights
import pytest

from beamsketch.pipelines.cli.main import main


def check_field(cli, arguments, expected):
    result = cli(f"distinct {arguments} --confidence 0.999")
    (answer,) = result.answers
    assert answer["lower"] <= expected["distinct"] <= answer["upper"]
    assert answer["estimate"] == pytest.approx(expected["distinct"], rel=0.02)
    assert f"; {expected['nulls']:,} values missing" in result.err
    top = cli(f"top {arguments} -k 5 --error 0.00001").items
    assert [list(pair) for pair in top.items()] == expected["top5"]


@pytest.mark.parametrize("name", ["access.log", "airline_stats.avro", "cabinet_turnover_bom.csv"])
def test_real_tables(cli, data, truth, name):
    for field, expected in truth[name]["fields"].items():
        check_field(cli, f"{data}/real/{name} --field {field}", expected)


def test_the_book(cli, data, truth, write):
    path, fields = data / "real/moby_dick.txt", truth["moby_dick.txt"]["fields"]
    check_field(cli, path, fields["line"])
    check_field(cli, rf"{path} --pattern '\S+'", fields["token"])
    lowered = write("lower.txt", path.read_bytes().decode().lower())
    check_field(cli, f"{lowered} --pattern '[a-z]+'", fields["word"])


@pytest.mark.parametrize(
    ("name", "flags", "windows", "width"),
    [
        ("access.log", "--field ip --window 1d", "ip_per_day", 10),
        ("access.log", "--field ip --window 1h", "ip_per_hour", 13),
        (
            "airline_stats.avro",
            "--field TailNum --window 1d --time-field FlightDate",
            "TailNum_per_FlightDate",
            10,
        ),
    ],
)
def test_real_windows(cli, data, truth, name, flags, windows, width):
    found = cli(f"distinct {data}/real/{name} {flags}").by("window_start")
    expected = {
        start: about["distinct"] for start, about in truth[name]["windows"][windows].items()
    }
    assert {start[:width]: count for start, count in found.items()} == expected


def test_hourly_sketches_roll_up_to_the_daily_run(cli, data):
    job = (
        f"distinct {data}/real/access.log --field ip --error 0.1"  # Small, so that they are dense.
    )
    cli(f"{job} --window 1h --store hours.db")
    assert cli("query hours.db --window 1d").answers == cli(f"{job} --window 1d").answers
    assert cli("query hours.db").count == cli(job).count


def test_flights(cli):
    result = cli(f"distinct {flights.path()} --field tailnum --null NA")
    assert result.answers[0]["lower"] <= 4043 <= result.answers[0]["upper"]
    assert "read 336,776 rows from 1 file; 2,512 values missing" in result.err
    top = cli(f"top {flights.path()} --field dest -k 3").items
    assert list(top.items()) == [("ORD", 17283), ("ATL", 17215), ("LAX", 16174)]


def test_csv_spectrum(cli, data):
    paths = sorted((data / "formats/csv-spectrum/csvs").iterdir())
    assert len(paths) == 11
    for path in paths:
        rows = json.loads((path.parent.parent / "json" / f"{path.stem}.json").read_text())
        for field in rows[0]:
            expected = Counter(row[field] for row in rows if row[field])
            assert cli(f"top {path} --field {field} --strict").items == expected, path.name


def test_parquet_testing(cli, data, write):
    files = json.loads((data / "formats/parquet/expected.json").read_text())["files"]
    assert len(files) == len(list((data / "formats/parquet").glob("*.parquet")))
    for name, about in files.items():
        flat = {column: c for column, c in about["columns"].items() if "distinct" in c}
        if not flat:
            continue
        sketches = [{"name": column, "field": column} for column in flat]
        config = {"inputs": f"{data}/formats/parquet/{name}", "sketches": sketches}
        write("job.yaml", json.dumps(config | {"compute": "distinct", "sketch": "kmv"}))
        result = cli("run job.yaml")
        assert result.by("name") == {column: c["distinct"] for column, c in flat.items()}, name
        assert f"read {about['rows']:,} row" in result.err


@pytest.mark.parametrize(
    ("name", "field", "expected"),
    [
        ("nulls.snappy", "b_struct.b_c_int", {}),
        ("nested_lists.snappy", "a", {"a": 3, "b": 3, "c": 3, "d": 3, "e": 2, "f": 1}),
        ("list_columns", "int64_list", {1: 2, 2: 1, 3: 1, 4: 1}),
        ("list_columns", "utf8_list", {"abc": 1, "efg": 2, "hij": 2, "xyz": 1}),
        ("datapage_v2.snappy", "e", {1: 3, 2: 3, 3: 2}),
        ("nullable.impala", "int_map.k1", {1: 1, 2: 1}),
        ("nullable.impala", "nested_struct.A", {1: 1, 7: 1}),
        ("nullable.impala", "nested_struct.C.d.F", {"aaa": 2, "bbb": 2, "c": 2}),
    ],
)
def test_nested_parquet(cli, data, name, field, expected):
    assert cli(f"top {data}/formats/parquet/{name}.parquet --field {field}").items == expected


def test_every_ordinary_case(data, capsys):
    for case in json.loads((data / "ordinary/expected.json").read_text())["cases"]:
        status = main(
            [
                "distinct",
                "--json",
                str(data / "ordinary" / case["file"]),
                *shlex.split(case["arguments"]),
            ]
        )
        out, err = capsys.readouterr()
        if status and case.get("or_stops"):
            assert "pass --" in err.splitlines()[-1], case
        else:
            estimates = [json.loads(line)["estimate"] for line in out.splitlines()]
            assert (status, estimates) == (0, case["estimates"]), (case, err)
