"""Each format's kinds of timestamp are instants or local times, as its specification says."""

import datetime as dt
from pathlib import Path

import fastavro
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import feather, orc

# Every file has 02:00 on 1 March. As an instant, that is 21:00 on 29 February in New York.
CLOCK = dt.datetime(2024, 3, 1, 2)
SECONDS = 1_709_258_400
INSTANT, LOCAL = "2024-03-01T02:00:00Z", "2024-03-01T07:00:00Z"
DAY_STARTS = {INSTANT: "2024-02-29T05:00:00Z", LOCAL: "2024-03-01T05:00:00Z"}
NEW_YORK = "--timezone America/New_York"
NETWORK_LOG = (
    "tls 2.0 2024-03-01T02:00:00 net/lb/c6e7 g3d4 192.0.2.1:51341 10.0.0.1:443 5 2 98 246 - "
    "arn:x - ECDHE tlsv12 - a.example h2 h2 - 2024-03-01T02:00:00\n"
)
W3C_LOG = "#Fields: date time ip\n2024-03-01 02:00:00 a\n"


def assert_is_read_as(cli, path, expected, field="time", flags=""):
    """Checks windows and filters, which each read times by themselves."""
    flags = f"{path} --field ip {NEW_YORK} {flags}"
    days = cli(f"distinct {flags} --window day --time-field {field}")
    assert days.by("window_start") == {DAY_STARTS[expected]: 1}
    assert cli(f"""distinct {flags} --where "{field} = TIMESTAMP '{expected}'" """).count == 1


def table_of(unit, zone):
    return pa.table({"ip": ["a"], "time": pa.array([CLOCK], pa.timestamp(unit, zone))})


@pytest.mark.parametrize("save", [pq.write_table, feather.write_feather, orc.write_table])
@pytest.mark.parametrize(("zone", "expected"), [(None, LOCAL), ("Asia/Tokyo", INSTANT)])
def test_typed_timestamps(cli, save, zone, expected):
    for unit in ("ms", "ns"):
        save(table_of(unit, zone), "a")
        assert_is_read_as(cli, "a", expected)


def test_sparks_local_timestamps_in_orc(cli):
    marked = pa.field("time", pa.int64(), metadata={"spark.sql.catalyst.type": "timestamp_ntz"})
    schema = pa.schema([("ip", pa.string()), marked])
    orc.write_table(pa.table([["a"], [SECONDS * 10**6]], schema=schema), "a.orc")
    assert_is_read_as(cli, "a.orc", LOCAL)


@pytest.mark.parametrize("store_schema", [False, True])
def test_int96_is_an_instant_at_any_depth(cli, store_schema):
    time = pa.timestamp("ns")
    table = pa.table(
        {
            "ip": ["a"],
            "time": pa.array([CLOCK], time),
            "event": [{"id": 1, "at": CLOCK, "by": "b"}],
            "steps": [[{"id": 1, "at": CLOCK}]],
            "marks": pa.array([[("start", CLOCK)]], pa.map_(pa.string(), time)),
            "times": [[CLOCK]],
        }
    )
    pq.write_table(table, "a", use_deprecated_int96_timestamps=True, store_schema=store_schema)
    for field in ("time", "event.at", "steps.at", "marks.start"):
        assert_is_read_as(cli, "a", INSTANT, field)
    assert cli("top a --field times").items == {INSTANT: 1}
    assert cli(f"quantiles a --field time -q 1 {NEW_YORK}").count == INSTANT


def write_avro(logical_type, ticks):
    time = {"type": "long", "logicalType": logical_type}
    inner = {"type": "record", "name": "Inner", "fields": [{"name": "at", "type": ["null", time]}]}
    types = {"ip": "string", "time": time, "first": inner, "second": "Inner"}
    fields = [{"name": name, "type": kind} for name, kind in types.items()]
    record = {"ip": "a", "time": ticks, "first": {"at": None}, "second": {"at": ticks}}
    with Path("a.avro").open("wb") as stream:
        fastavro.writer(stream, {"type": "record", "name": "Row", "fields": fields}, [record])
    return "a.avro"


@pytest.mark.parametrize(("unit", "digits"), [("millis", 3), ("micros", 6), ("nanos", 9)])
@pytest.mark.parametrize(("prefix", "expected"), [("", INSTANT), ("local-", LOCAL)])
def test_avro(cli, unit, digits, prefix, expected):
    path = write_avro(f"{prefix}timestamp-{unit}", SECONDS * 10**digits)
    assert_is_read_as(cli, path, expected)
    assert_is_read_as(cli, path, expected, "second.at")


def test_avros_nanoseconds_are_kept_near_1970(cli):
    path = write_avro("timestamp-nanos", 1_000_000_007)
    assert cli(f"top {path} --field time").items == {"1970-01-01T00:00:01.000000007Z": 1}


TEXTS = {
    "csv": ("ip,time\na,2024-03-01 02:00\n", LOCAL),
    "csv with an offset": ("ip,time\na,2024-03-01T03:00+01:00\n", INSTANT),
    "epoch": (f'{{"ip": "a", "time": {SECONDS}}}\n', INSTANT),
    "access log": ('192.0.2.1 - - [01/Mar/2024:03:00:00 +0100] "GET / HTTP/1.1" 200 5\n', INSTANT),
    "w3c": (W3C_LOG, INSTANT),
    "zeek": (f"#separator \\x09\n#fields\tts\tip\n{SECONDS}.000000\ta\n", INSTANT),
    "network load balancer": (NETWORK_LOG, INSTANT),
    "classic load balancer": (
        '2024-03-01T02:00:00.0Z lb 192.0.2.1:28 10.0.0.1:80 0 0 0 200 503 0 29 "GET / HTTP/1.1"\n',
        INSTANT,
    ),
    "s3": (
        "79a5 b [01/Mar/2024:02:00:00 +0000] 192.0.2.1 79a5 3E57 REST.GET.OBJECT a "
        '"GET /a HTTP/1.1" 200 - 113 113 7 6 "-" "S3 Console" -\n',
        INSTANT,
    ),
    "logfmt": ("time=2024-03-01T02:00:00 ip=a level=info\n", LOCAL),
}


@pytest.mark.parametrize("name", TEXTS)
def test_text_and_logs(cli, write, name):
    text, expected = TEXTS[name]
    assert_is_read_as(cli, write("a", text), expected)


def test_a_spreadsheets_days_are_local(cli, write):
    write("a.csv", "ip,time\na,45352.083333333\n")
    assert_is_read_as(cli, "a.csv", LOCAL, flags="--time-format excel")


def test_every_use_of_a_network_load_balancers_times(cli, write):
    write("a.log", NETWORK_LOG)
    assert_is_read_as(cli, "a.log", INSTANT, "tls_connection_creation_time")
    assert_is_read_as(cli, "a.log", INSTANT, flags="--time-format %Y-%m-%dT%H:%M:%S")
    assert cli(f"quantiles a.log --field time -q 1 {NEW_YORK}").count == INSTANT


def test_a_w3c_log_stays_in_utc_with_a_date_field(cli, write):
    write("a.log", W3C_LOG)
    days = cli(f"distinct a.log --field ip --window day --date-field date {NEW_YORK}")
    assert days.by("window_start") == {DAY_STARTS[INSTANT]: 1}
