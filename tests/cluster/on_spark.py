"""`make test-spark`: real Spark, in local mode on loopback, reads our sketches and we read its."""

import json
import os
from collections import Counter

import pytest
from pyspark.sql import SparkSession

from beamsketch import sketches as sk
from beamsketch.pipelines import Job, Measure, run_job
from beamsketch.pipelines.cli.main import main
from beamsketch.sketches.interop.detect import load


@pytest.fixture(scope="module")
def spark(tmp_path_factory):
    os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
    settings = {"spark.ui.enabled": "false", "spark.driver.host": "127.0.0.1"}
    settings["spark.sql.warehouse.dir"] = str(tmp_path_factory.mktemp("warehouse"))
    session = SparkSession.builder.master("local[2]").config(map=settings).getOrCreate()
    yield session
    session.stop()


@pytest.mark.parametrize("size", [5, 500, 200_000])
@pytest.mark.parametrize(("make", "sql"), [(int, "id"), ("u{}".format, "'u' || id")])
def test_unions(spark, tmp_path, size, make, sql):
    rows = (json.dumps({"user": make(n % size), "day": n % 7}) for n in range(2 * size))
    (tmp_path / "in.jsonl").write_text("\n".join(rows))
    output = str(tmp_path / "users.parquet")
    sketches = [Measure(compute="distinct", field="user", by="day")]
    run_job(
        Job(
            inputs=tmp_path / "in.jsonl",
            sketches=sketches,
            output=output,
            sketch_format="datasketches",
        )
    )
    ours = f"SELECT sketch FROM parquet.`{output}`"
    theirs = f"SELECT hll_sketch_agg({sql}, 14) FROM range({size // 2}, {2 * size})"

    def count(table):
        return spark.sql(
            f"SELECT hll_sketch_estimate(hll_union_agg(sketch)) FROM ({table})"
        ).first()[0]

    assert count(ours) == pytest.approx(size, rel=0.025)
    assert count(f"{ours} UNION ALL {theirs}") == pytest.approx(2 * size, rel=0.025)
    expected = sk.HyperLogLog()
    expected.add_many(map(make, range(size // 2, 2 * size)))
    loaded = sk.from_datasketches(bytes(spark.sql(theirs).first()[0]))
    assert loaded.estimate().value == pytest.approx(expected.estimate().value, rel=0.01)


def run(capsys, line):
    assert main([*line.split(), "--json"]) == 0
    return [json.loads(answer) for answer in capsys.readouterr().out.splitlines()]


@pytest.mark.parametrize("size", [1, 101, 100_001])
def test_kll_of_integers(spark, tmp_path, capsys, size):
    median = size // 2 - 20
    for kind in ("bigint", "float", "double"):
        theirs = f"SELECT kll_sketch_agg_{kind}(CAST(id - 20 AS {kind})) AS s FROM range({size})"
        spark.sql(theirs).write.parquet(str(tmp_path / kind))
        (answer,) = run(capsys, f"query {tmp_path / kind} -q 0.5 --confidence 0.999999")
        assert answer["lower"] <= median <= answer["upper"] <= median + size // 10

    source, output = tmp_path / "in.txt", tmp_path / "ours.parquet"
    source.write_text("\n".join(str(n - 20) for n in range(size)))
    flags = f"--sketch kll --sketch-format datasketches-int64 --output {output}"
    run(capsys, f"quantiles {source} -q 0.5 {flags}")
    both = f"kll_sketch_merge_bigint(sketch, s) AS m FROM parquet.`{output}`"
    count, found = spark.sql(
        "SELECT kll_sketch_get_n_bigint(m), kll_sketch_get_quantile_bigint(m, 0.5) "
        f"FROM (SELECT {both}, parquet.`{tmp_path / 'bigint'}`)"
    ).first()
    assert count == 2 * size and found == pytest.approx(median, abs=0.03 * size)


@pytest.mark.parametrize(
    "item",
    [
        *(f"CAST(n AS {kind})" for kind in ("tinyint", "smallint", "int", "bigint", "string")),
        *(f"CAST(n / 4 AS {kind})" for kind in ("float", "double", "dec(6,2)", "dec(15,2)")),
        "n > 2",
        "date_add(DATE '2024-01-01', CAST(n AS int))",
        "TIMESTAMP_NTZ '2024-01-01 10:00:00' + make_dt_interval(CAST(n AS int))",
    ],
)
def test_we_read_sparks_top_items(spark, item):
    numbers = "SELECT nullif(floor(100 / (1 + id % 97)), 7) AS n FROM range(1000)"
    items = spark.sql(f"SELECT {item} AS item FROM ({numbers})")
    exact = Counter(row.item for row in items.collect() if row.item is not None)
    state = items.selectExpr("approx_top_k_accumulate(item, 10)").first()[0].asDict()
    sketches = [load(state)]
    if item.startswith("CAST(n AS"):  # The bytes alone are enough for integers and text.
        sketches.append(sk.from_datasketches(bytes(state["sketch"])))
    for sketch in sketches:
        assert sketch.total == exact.total()
        assert sketch.top(1)[0][0] == exact.most_common(1)[0][0]
        assert all(count in sketch.frequency(one) for one, count in exact.items())


@pytest.mark.parametrize(("make", "kind"), [(int, "bigint"), (str, "string")])
def test_top_items_merge_on_both_sides(spark, tmp_path, capsys, make, kind):
    source, ours, theirs = (tmp_path / name for name in ("in.jsonl", "ours.parquet", "theirs"))
    source.write_text("\n".join(json.dumps({"page": make(n)}) for n in (1, 1, 1, 2)))
    run(capsys, f"top {source} --field page --sketch-format spark-top-k --output {ours}")
    state = f"SELECT approx_top_k_accumulate(CAST(id AS {kind})) AS state FROM range(1, 3)"
    spark.sql(state).write.parquet(str(theirs))
    expected = {make(1): 4, make(2): 2}
    assert {a["item"]: a["estimate"] for a in run(capsys, f"merge {ours} {theirs}")} == expected
    wrapped = f"""SELECT named_struct('sketch', sketch, 'maxItemsTracked', 10000,
        'itemDataType', CAST(NULL AS {kind}), 'itemDataTypeDDL', 'item {kind} not null') AS state
        FROM parquet.`{ours}` WHERE sketch IS NOT NULL"""
    top = "approx_top_k_estimate(approx_top_k_combine(state, 10000))"
    assert (
        dict(spark.sql(f"SELECT {top} FROM ({wrapped} UNION ALL {state})").first()[0]) == expected
    )
