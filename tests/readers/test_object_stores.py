"""s3:// and gs://, against servers on loopback."""

import itertools
import os
import re
import shutil
from pathlib import Path
from threading import Event

import boto3
import deltalake
import iceberg_tables
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from object_proxy import proxying
from object_servers import Bucket, serving

from beamsketch.pipelines import DataError, UsageError
from beamsketch.readers.files import object_store, s3
from beamsketch.readers.files.finding import find_files
from beamsketch.readers.files.remote import store_for


@pytest.fixture(scope="module", params=["s3", "gs"])
def scheme(request):
    with serving(request.param) as environment, pytest.MonkeyPatch.context() as patch:
        for name, value in environment.items():
            patch.setenv(name, value)
        yield request.param


@pytest.fixture
def bucket(scheme, cli):
    return Bucket(scheme)


def test_a_glob_finds_what_it_finds_locally(bucket, write):
    names = "a.csv b.txt dt=1/c.csv dt=1/h=1/d.csv dt=2/e.csv dt=2/_SUCCESS _tmp/f.csv x[1].csv"
    for name in (*names.split(), "dt=1_$folder$"):
        write(f"t/{name}", "x\n")
    write("tt/g.csv", "x\n")
    bucket.put_folder(Path())

    def found(pattern):
        try:
            return sorted(one.name.removeprefix(f"{bucket.url}/") for one in find_files([pattern]))
        except UsageError:
            return []

    patterns = "t t/ t/* t/** t/**/*.csv t/dt=* t/dt=*/ t/*/*.csv t/*.csv t* t/dt=[12]/?.csv t/_tmp"
    for pattern in (*patterns.split(), "t/_t*/*", "t/x[1].csv", "t/none*", "**/d.csv"):
        assert found(f"{bucket.url}/{pattern}") == found(pattern), pattern
    assert len(found(f"{bucket.url}/t/**/*.csv")) == 5


def test_folders_of_shards_are_written_queried_and_found_whole(cli, bucket):
    for day in (1, 2):
        rows = "".join(f"2024-01-0{day},s{n % 2}\n" for n in range(10 * day))
        bucket.put(f"in/{day}.csv", f"time,shop\n{rows}".encode())
        job = f"count {bucket.url}/in/{day}.csv --by shop --window day"
        cli(f"{job} --output {bucket.url}/saved/{day}/")
    assert cli(f"query {bucket.url}/saved --total").count == 30
    first_shard = next(key for key in bucket.names() if re.fullmatch(r"saved/1/.*\.parquet", key))
    bucket.put(first_shard, b"damaged")
    assert cli(f"query {bucket.url}/saved --from 2024-01-02").by("key") == {"s0": 10, "s1": 10}
    assert first_shard in cli(f"query {bucket.url}/saved", 1).err


@pytest.mark.slow
def test_every_command(cli, bucket, write, small_splits):
    url, rows = bucket.url, "".join(f"2024-01-0{1 + n % 2},u{n % 51}\n" for n in range(400))
    bucket.put("in/k=a/a.csv", f"time,user\n{rows}".encode())
    bucket.put("in/k=b/b.csv.gz", pa.compress(b"time,user\n2024-01-01,new\n", "gzip", asbytes=True))
    bucket.put("in/empty.csv", b"")
    job = f"distinct {url}/in --field user"
    outputs = f"--output {url}/o.parquet --bad-rows {url}/bad --plot {url}/p.svg --store s.db"
    cli(f"{job} --by k --window 1d {outputs} -- --temp_location {url}/temp")
    cli(f"{job} --save {url}/all")
    cli(f"{job} --where \"k = 'none'\" --by k --output {url}/empty.jsonl")
    bucket.put("s.db", Path("s.db").read_bytes())
    for saved in ("o.parquet", "s.db"):
        assert cli(f"query {url}/{saved}").by("key") == {"a": 51, "b": 1}
    assert cli(f"merge {url}/o.parquet --save {url}/merged").count == 52
    assert cli(f"compare {url}/all {url}/merged").by("name")["intersection"] == 52
    assert (
        cli(f"retention {url}/s.db --total").by("window_start", "period")["2024-01-01T00:00:00Z", 1]
        == 51
    )
    assert cli(f"inspect {url}/in").by("field")["user"] == 52
    assert cli(f"query {url}/empty.jsonl").answers == []
    cli(f"convert {url}/all --to datasketches --save {url}/all.hll")
    bucket.put("job.yaml", f"inputs: {url}/all.hll\ncompute: merge\n".encode())
    assert cli(f"run {url}/job.yaml").count == 52
    left = [key for key in bucket.names() if not key.startswith("in/")]
    assert left == [
        "all",
        "all.hll",
        "bad",
        "empty.jsonl",
        "job.yaml",
        "merged",
        "o.parquet",
        "p.svg",
        "s.db",
    ]


def test_a_missing_bucket_is_one_message(cli, scheme, write):
    write("a.txt", "x\n")
    for flags in ("--save {}/s", "--output {}/o.csv"):
        error = cli(f"top a.txt {flags.format(f'{scheme}://no-such-bucket')}", 1).err
        assert error.count("error:") == 1
        assert f"cannot write {scheme}://no-such-bucket/" in error
    assert "no-such-bucket" in cli(f"query {scheme}://no-such-bucket/a", 2).err


def test_one_column_costs_about_its_own_bytes(cli, bucket, monkeypatch):
    draw, store = np.random.default_rng(1), type(store_for(bucket.url))
    columns = {f"c{n}": draw.integers(2**62, size=50_000) for n in range(50)}
    pq.write_table(pa.table(columns), "a.parquet", row_group_size=12_500, use_dictionary=False)
    bucket.put("a.parquet", Path("a.parquet").read_bytes())
    fetched, read_range = [], store.read_range

    def counting(*arguments):
        download = read_range(*arguments)
        fetched.append(len(download.data))
        return download

    monkeypatch.setattr(store, "read_range", counting)
    (answer,) = cli(f"distinct {bucket.url}/a.parquet --field c7").answers
    assert answer["lower"] <= 50_000 <= answer["upper"]
    assert 400_000 <= sum(fetched) <= 2 * 400_000


def test_planning_makes_its_requests_side_by_side(cli, bucket, monkeypatch):
    store, requests, four_at_once = type(store_for(bucket.url)), itertools.count(1), Event()
    for n in range(12):
        bucket.put(f"in/{n}.txt", b"%d\n" % n)
    read_range = store.read_range

    def held(*arguments):
        if next(requests) == 4:
            four_at_once.set()
        assert four_at_once.wait(30), "the first request was never joined by three more"
        return read_range(*arguments)

    monkeypatch.setattr(store, "read_range", held)
    assert cli(f"distinct {bucket.url}/in").count == 12
    assert four_at_once.is_set()


def test_tables(cli, bucket):
    deltalake.write_deltalake(
        "t", pa.table({"id": [1, 2, 3], "k": ["a", "a", "b"]}), partition_by="k"
    )
    deltalake.DeltaTable("t").delete("id = 1")
    bucket.put_folder(Path("t"))
    assert cli(f"top {bucket.url}/t --field id").items == {2: 1, 3: 1}
    assert cli(f"top '{bucket.url}/t/k=a/*' --field id").items == {2: 1}
    table = iceberg_tables.create_table("ice", pa.schema({"id": pa.int64()}))
    table.append(pa.table({"id": [1, 2, 3]}))
    iceberg_tables.delete_positions(table, [0])
    bucket.put_folder(Path("ice"))
    shutil.rmtree("ice")
    assert cli(f"top {bucket.url}/ice --field id").items == {2: 1, 3: 1}
    assert cli(f"top {bucket.url} --field id").items == {2: 2, 3: 2}


@pytest.mark.parametrize("scheme", ["s3"], indirect=True)
def test_beams_own_options_name_the_server(cli, bucket, monkeypatch):
    bucket.put("a.txt", b"x\n")
    endpoint = os.environ["AWS_ENDPOINT_URL"]
    monkeypatch.setenv("AWS_ENDPOINT_URL", "http://127.0.0.1:9")
    monkeypatch.setattr(object_store, "_given_options", {})
    assert cli(f"distinct {bucket.url}/a.txt -- --s3_endpoint_url {endpoint}").count == 1


@pytest.fixture
def proxy(bucket, monkeypatch):
    """Stands between the package and the server. `bucket` still reaches the server directly."""
    with proxying(os.environ["AWS_ENDPOINT_URL"]) as proxy:
        for name in ("AWS_ENDPOINT_URL", "STORAGE_EMULATOR_HOST"):
            monkeypatch.setenv(name, proxy.url)
        yield proxy


def table_of(word, suffix, rows=1000):
    if suffix == "csv":
        return b"word\n" + f"{word}\n".encode() * rows
    sink = pa.BufferOutputStream()
    pq.write_table(pa.table({"word": [word] * rows}), sink, row_group_size=250)
    return sink.getvalue().to_pybytes()


@pytest.mark.parametrize(
    ("suffix", "download", "rows"), [("csv", 1, 1000), ("csv", 3, 1), ("parquet", 4, 1000)]
)
@pytest.mark.sampled
def test_an_object_that_is_overwritten_stops_the_job(
    cli, bucket, proxy, small_splits, suffix, download, rows
):
    bucket.put(f"in/a.{suffix}", table_of("old", suffix))
    downloads = itertools.count(1)

    def before(request):
        if request.start is not None and next(downloads) == download:
            bucket.put(f"in/a.{suffix}", table_of("new", suffix, rows))

    proxy.before = before
    job = f"top {bucket.url}/in --field word"
    assert f"in/a.{suffix} was overwritten while it was read" in cli(job, 1).err
    assert cli(job).items == {"new": rows}


def test_a_file_that_was_not_listed_is_held_to_its_first_version(bucket):
    bucket.put("a", b"old old")
    with store_for(bucket.url).open(f"{bucket.url}/a", reads_ahead=False) as stream:
        assert stream.read(4) == b"old "
        bucket.put("a", b"new new")
        with pytest.raises(DataError, match="overwritten"):
            stream.read(3)


@pytest.mark.parametrize("scheme", ["gs"], indirect=True)
def test_gcs_is_asked_for_the_listed_generation(cli, bucket, proxy):
    """The emulator ignores the condition, so the proxy answers as the service would."""
    bucket.put("a.txt", b"x\n")
    condition = f"ifGenerationMatch={bucket.version('a.txt')}"
    proxy.before = lambda request: (412, b"") if condition in request.path else None
    assert "overwritten" in cli(f"top {bucket.url}/a.txt", 1).err


def test_a_broken_response_is_resumed(cli, bucket, proxy):
    data = np.random.default_rng(0).bytes(600_000)
    bucket.put("a", data)
    proxy.bytes_to_send = lambda request, size: size if request.start else min(size, 400_000)
    with store_for(bucket.url).open(f"{bucket.url}/a", reads_ahead=False) as stream:
        assert stream.read(len(data)) == data
    first, second = (request.start for request in proxy.requests if request.start is not None)
    assert first == 0 and 300_000 < second <= 400_000


@pytest.mark.parametrize("scheme", ["s3"], indirect=True)
def test_a_job_survives_broken_responses_unless_all_break(cli, bucket, proxy, monkeypatch):
    monkeypatch.setattr(s3, "_RETRY_PAUSES", (0, 0))
    bucket.put("a.csv", table_of("x", "csv"))
    job, shares = f"top {bucket.url}/a.csv --field word", itertools.cycle([0, 0.5, 1])
    proxy.bytes_to_send = lambda request, size: int(size * next(shares))
    assert cli(job).items == {"x": 1000}
    proxy.bytes_to_send = lambda request, size: 0
    assert "a.csv: the response keeps breaking off at byte 0" in cli(job, 1).err


@pytest.mark.parametrize("scheme", ["s3"], indirect=True)
def test_a_public_bucket_needs_no_credentials(cli, bucket, proxy, monkeypatch, tmp_path):
    bucket.put("private.txt", b"x\n")
    client = boto3.Session().client("s3")
    client.put_object(Bucket=bucket.name, Key="in/a.txt", Body=b"x\n", ACL="public-read")
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    for name in ("AWS_SHARED_CREDENTIALS_FILE", "AWS_CONFIG_FILE", "BOTO_CONFIG"):
        monkeypatch.setenv(name, str(tmp_path / "absent"))
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_ENDPOINT_URL", proxy.url)
    proxy.requests.clear()
    assert cli(f"top {bucket.url}/in").items == {"x": 1}
    assert not any("authorization" in request.headers for request in proxy.requests)
    proxy.before = lambda request: (403, b"") if "list-type" in request.path else None
    assert cli(f"top {bucket.url}/in/a.txt").items == {"x": 1}  # Many allow no listing.
    assert "no AWS credentials were found" in cli(f"top {bucket.url}/private.txt", 1).err


def test_following_the_hint_reads_a_requester_pays_bucket(cli, scheme, bucket, proxy, monkeypatch):
    def refuse_unless_paid(request):
        if scheme == "s3" and request.headers.get("x-amz-request-payer") != "requester":
            return 403, b"<Error><Code>AccessDenied</Code><Message>Access Denied</Message></Error>"
        if scheme == "gs" and "userProject=mine" not in request.path:
            return 400, b"Bucket is a requester pays bucket but no user project provided."
        return None

    bucket.put("in/a.txt", b"x\n")
    proxy.before = refuse_unless_paid
    monkeypatch.setattr(object_store, "_given_options", {})
    option, value = (
        ("s3_request_payer", "requester") if scheme == "s3" else ("gcs_user_project", "mine")
    )
    variable = object_store.PAYER_OPTIONS[option]
    assert cli(f"top {bucket.url}/in -- --{option} {value}").items == {"x": 1}
    assert f"set {variable}" in cli(f"top {bucket.url}/in", 1).err
    monkeypatch.setenv(variable, value)
    assert cli(f"top {bucket.url}/in").items == {"x": 1}
    assert PipelineOptions([]).get_all_options()[option] == value  # What workers are given.


def test_a_store_knows_unchanged_objects_from_the_listing(cli, bucket, proxy):
    for n in range(3):
        bucket.put(f"in/part{n}.txt", b"%d\n" % n)
    job = f"distinct {bucket.url}/in --store s.db"
    cli(job)
    proxy.requests.clear()
    cli(job)
    assert not [request for request in proxy.requests if "part" in request.path]
    bucket.put("in/part0.txt", b"0\n7\n")
    cli(job)
    assert cli("query s.db").count == 4
