"""`make test-flink`: a Flink cluster of separate processes, with its files on an S3 server."""

import io
import os
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import cluster_jobs
import numpy as np
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq
import pytest
from flights_example import check_months, read_flights, sketch_days, write_months
from flink_cluster import Cluster
from object_servers import Bucket, serving

pytestmark = pytest.mark.timeout(900)
FILES, ROWS = 60, 20_000


@pytest.fixture(scope="module")
def running_cluster(tmp_path_factory):
    with serving("s3") as environment, pytest.MonkeyPatch.context() as patch:
        for name, value in environment.items():
            patch.setenv(name, value)
        cluster = Cluster(tmp_path_factory.mktemp("flink"), dict(os.environ))
        try:
            cluster.start()
            yield cluster
        finally:
            cluster.stop()


@pytest.fixture
def cluster(running_cluster):
    running_cluster.fill_up()
    return running_cluster


@pytest.fixture(scope="module")
def bucket(running_cluster):
    """Each file has one bad row."""
    bucket, draw = Bucket("s3"), np.random.default_rng(1)
    for number in range(FILES):
        columns = [draw.integers(most, size=ROWS).tolist() for most in (6 * 3600, 3, 500)]
        rows = [
            f"{1_700_000_000 + at},c{key},p{page}" for at, key, page in zip(*columns, strict=True)
        ]
        rows.insert(number, "short")
        bucket.put(f"in/{number:02}.csv", "\n".join(["time,country,page", *rows, ""]).encode())
    return bucket


def start_job(bucket, name, flags):
    job = (
        f"frequency {bucket.url}/in --field page --item p1 p2 --by country --window 2h --every 1h "
        f"--output {bucket.url}/{name}/o.jsonl --bad-rows {bucket.url}/{name}/bad.jsonl --quiet"
    )
    command = [sys.executable, "-m", "beamsketch.pipelines", *job.split(), "--", *flags]
    return subprocess.Popen(command, stderr=subprocess.PIPE, text=True)


def results_of(job, bucket, name):
    """The answers with their sketches, the bad rows, and the line that counts the rows."""
    said = job.communicate()[1]
    assert job.returncode == 0, said
    rows = sorted(
        line.split(b', "about"')[0].rstrip(b"}")
        for line in bucket.get(f"{name}/o.jsonl").splitlines()
    )
    return rows, bucket.get(f"{name}/bad.jsonl"), said.splitlines()[-1]


def wait_until_reading(job, bucket):
    while not any("/bad/" in key for key in bucket.names()):
        assert job.poll() is None, job.communicate()[1]
        time.sleep(0.1)


def test_a_task_manager_is_killed_in_mid_job(cluster, bucket):
    job = start_job(bucket, "cluster", cluster.flags)
    wait_until_reading(job, bucket)
    cluster.kill_a_task_manager()
    on_cluster = results_of(job, bucket, "cluster")
    failures = cluster.ask(f"jobs/{cluster.last_job()['jid']}/exceptions")["exceptionHistory"]
    assert failures["entries"]  # The kill did break running tasks.
    assert on_cluster == results_of(start_job(bucket, "local", []), bucket, "local")
    assert f"read {FILES * (ROWS + 1):,} rows from {FILES} files" in on_cluster[2]
    assert len(on_cluster[1].splitlines()) == FILES
    assert not any("_beamsketch" in key for key in bucket.names())


@pytest.mark.parametrize("name", cluster_jobs.EXACT_JOBS)
def test_sketches_equal_the_local_run(cluster, tmp_path, name):
    cluster_jobs.check_exact(tmp_path, name, cluster.flags)


def test_heavy_hitters_keep_their_bounds(cluster, tmp_path):
    cluster_jobs.check_heavy_hitters(tmp_path, cluster.flags)


@pytest.mark.timeout(2400)
def test_the_transforms_of_rows_under_windows_and_triggers(cluster):
    suite = Path(__file__).parents[1] / "transforms/test_row_windows.py"
    environment = os.environ | {"BEAMSKETCH_TEST_BEAM": shlex.join(cluster.flags)}
    subprocess.run([sys.executable, "-m", "pytest", "-q", suite], env=environment, check=True)


def test_days_of_flights_are_saved_on_s3_and_rolled_up(cluster):
    bucket, rows = Bucket("s3"), read_flights()
    for name, half in (("first", pc.field("day") <= 15), ("second", pc.field("day") > 15)):
        text = io.BytesIO()
        pyarrow.csv.write_csv(rows.filter(half), text)
        bucket.put(f"in/{name}.csv", text.getvalue())
        sketch_days(f"{bucket.url}/in/{name}.csv", f"{bucket.url}/saved/{name}/", cluster.flags)
    write_months(f"{bucket.url}/saved/", f"{bucket.url}/months/part", cluster.flags)
    parts = [bucket.get(name) for name in bucket.names() if name.startswith("months/part")]
    check_months(
        [row for part in parts for row in pq.read_table(io.BytesIO(part)).to_pylist()], rows
    )


def test_ctrl_c_does_not_claim_that_the_job_has_stopped(cluster, bucket):
    job = start_job(bucket, "stopped", cluster.flags)
    wait_until_reading(job, bucket)
    job.send_signal(signal.SIGINT)
    said = job.communicate()[1]
    assert "the job's id on the PortableRunner is" in said
    assert "may still be running" in said.splitlines()[-1]
    assert "stopped/o.jsonl" not in bucket.names()
