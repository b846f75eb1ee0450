"""A nightly pipeline and its monthly roll-up on the flights, beside DuckDB's exact answers."""

import math
import zipfile

import apache_beam as beam
import duckdb
import flights
import pyarrow.compute
import pyarrow.csv

from beamsketch import measures
from beamsketch.transforms import (
    Answer,
    ReadBatches,
    ReadSketches,
    RollUp,
    SketchRows,
    WriteSketches,
)

ZONE = "America/New_York"
WANTED = {
    "flights": measures.Count(),
    "late": measures.Count(where="dep_delay >= 60"),
    "miles": measures.Sum("distance"),
    "planes": measures.Distinct("tailnum"),
    "minutes": measures.Quantiles("air_time", q=[0.5, 0.99]),
    "busiest": measures.Top("dest", k=3),
}
_EXACT = """
    SELECT origin,
        strftime(timezone('UTC', date_trunc('month', time_hour)), '%Y-%m-%dT%H:%M:%SZ') AS start,
        count(*) AS flights, count(*) FILTER (dep_delay >= 60) AS late, sum(distance) AS miles,
        count(DISTINCT tailnum) AS planes, quantile_disc(air_time, [0.5, 0.99]) AS minutes,
        histogram(dest) AS dests
    FROM rows GROUP BY ALL
"""


def read_flights(days=None):
    """Returns all the flights, or those on the first days of each month."""
    with zipfile.ZipFile(flights.path()) as archive, archive.open("flights.csv") as stream:
        options = pyarrow.csv.ConvertOptions(null_values=["NA"], strings_can_be_null=True)
        rows = pyarrow.csv.read_csv(stream, convert_options=options)
    return rows.filter(pyarrow.compute.field("day") <= days) if days else rows


def sketch_days(paths, folder, flags):
    with beam.Pipeline(argv=flags) as p:
        rows = p | ReadBatches(
            paths,
            ["tailnum", "dest", "origin", "carrier"],
            numbers=["dep_delay", "distance", "air_time"],
            times=["time_hour"],
            null="NA",
        )
        sketches = rows | SketchRows(
            WANTED, by=["origin", "carrier"], window="day", time_field="time_hour", timezone=ZONE
        )
        _ = sketches | WriteSketches(folder)


def write_months(folders, prefix, flags):
    with beam.Pipeline(argv=flags) as p:
        months = p | ReadSketches(folders) | RollUp(by=["origin"], window="month")
        _ = months | Answer() | beam.io.WriteToParquet(prefix)


def check_months(found, rows):
    """Checks the rows that `write_months` wrote against the flights."""
    database = duckdb.connect()
    database.execute(f"SET TimeZone = '{ZONE}'")
    database.register("rows", rows)
    exact = {
        (one["origin"], one["start"]): one
        for one in database.sql(_EXACT).arrow().read_all().to_pylist()
    }
    assert sorted((row["origin"], row["window_start"]) for row in found) == sorted(exact)
    misses = 0
    for row in found:
        truth = exact[row["origin"], row["window_start"]]
        assert [row[name] for name in ("flights", "late", "miles")] == [
            truth[name] for name in ("flights", "late", "miles")
        ]
        assert math.isclose(row["planes"], truth["planes"], rel_tol=0.03)
        misses += not row["planes_lower"] <= truth["planes"] <= row["planes_upper"]
        for answer, minutes in zip(row["minutes"], truth["minutes"], strict=True):
            assert answer["lower"] <= minutes <= answer["upper"]
        dests = dict(truth["dests"])
        assert [one["estimate"] for one in row["busiest"]] == sorted(dests.values())[:-4:-1]
        assert all(dests[one["item"]] == one["estimate"] for one in row["busiest"])
    assert misses <= 0.15 * len(found)
