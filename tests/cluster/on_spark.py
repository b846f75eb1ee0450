"""`make test-spark`: real Spark, in local mode on loopback, reads our sketches and we read its."""

import json
import os

import pytest
from pyspark.sql import SparkSession

from beamsketch import sketches as sk
from beamsketch.pipelines import Job, Measure, run_job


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
