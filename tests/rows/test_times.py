import datetime as dt
import random
from collections import defaultdict

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

MOMENT = dt.datetime(2015, 5, 17, 10, 5, 3, tzinfo=dt.UTC)
SECONDS = int(MOMENT.timestamp())
MINUTE = {"2015-05-17T10:05:00Z": 1}
JOB = "distinct t --field x --time-field at --window 1m --strict"


@pytest.mark.parametrize(
    ("spelled", "flags"),
    [
        ("2015-05-17T10:05:03Z", ""),
        ("2015-05-17T12:05:03.123456789+02:00", ""),
        ("2015-05-17 10:05:03", ""),
        ("2015-05-17 10:05:03 UTC", ""),
        ("2015-05-17 06:05", "--timezone America/New_York"),
        ("2015-05-17T15:35:03", "--timezone +05:30"),
        ("2015-05-17T10:05:03Z", "--timezone America/New_York"),
        ("17/May/2015:12:05:03 +0200", ""),
        ("Sun, 17 May 2015 10:05:03 GMT", ""),
        ("5/17/2015 10:05 AM", ""),
        ("17/05/2015 10:05", ""),
        ("17.05.15 10:05:03", ""),
        ("2015/05/17 10:05", ""),
        (SECONDS, ""),
        (SECONDS + 0.25, ""),
        (str(SECONDS), ""),
        (SECONDS * 10**3, ""),
        (SECONDS * 10**6, ""),
        (SECONDS * 10**9, ""),
        (42141.42017, "--time-format excel"),
        (201505171005, "--time-format %Y%m%d%H%M"),
    ],
)
@pytest.mark.sampled
def test_spelling(cli, write, spelled, flags):
    write("t", [{"x": "a", "at": spelled}])
    assert cli(f"{JOB} {flags}").by("window_start") == MINUTE


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_native_timestamps(cli, unit, zone):
    pq.write_table(pa.table({"x": ["a"], "at": pa.array([MOMENT], pa.timestamp(unit, zone))}), "t")
    assert cli(JOB).by("window_start") == MINUTE
    shifted = MINUTE if zone else {"2015-05-17T08:05:00Z": 1}
    assert cli(f"{JOB} --timezone Europe/Paris").by("window_start") == shifted


@pytest.mark.parametrize(
    ("spelled", "flag", "start"),
    [("01/02/2024", "%d/%m/%Y", "2024-02-01"), (20240102, "%Y%m%d", "2024-01-02")],
)
def test_a_time_with_two_readings_needs_the_flag(cli, write, spelled, flag, start):
    write("t", [{"x": "a", "at": spelled}])
    assert "--time-format" in cli(JOB, 1).err
    assert cli(f"{JOB} --time-format {flag}").by("window_start") == {f"{start}T00:00:00Z": 1}


def test_one_date_settles_the_rest_of_its_file(cli, write):
    write("t", [{"x": "a", "at": day} for day in ("01/02/2024", "13/02/2024")])
    assert [start[:10] for start in cli(JOB).by("window_start")] == ["2024-02-01", "2024-02-13"]
    write("t", [{"x": "a", "at": day} for day in ("02/13/2024", "13/02/2024")])
    assert "mixes two date orders" in cli(JOB, 1).err


@pytest.mark.parametrize(
    ("spelled", "cause"),
    [("junk", "is not a time"), (None, "is missing"), ("2024-10-27 02:30", "skips or repeats")],
)
def test_a_row_with_no_usable_time_is_bad(cli, write, spelled, cause):
    write("t", [{"x": "a", "at": "2024-01-01 00:00"}, {"x": "a", "at": spelled}])
    assert cause in cli(f"{JOB} --timezone Europe/Paris", 1).err


@pytest.mark.parametrize(("size", "every"), [(10, 10), (10, 5), (9, 6)])
def test_windows_agree_with_a_count_by_hand(cli, write, size, every):
    draw = random.Random(size)
    events = [(draw.randrange(-30, 30), draw.choice("ab"), draw.randrange(50)) for _ in range(500)]
    write("t", [{"time": time, "k": key, "x": item} for time, key, item in events])
    members = defaultdict(set)
    for time, key, item in events:
        for start in range(-60, 60, every):
            if start <= time < start + size:
                members[f"{dt.datetime.fromtimestamp(start, dt.UTC):%FT%TZ}", key].add(item)
    expected = {group: len(items) for group, items in members.items()}
    job = f"distinct t --field x --by k --window {size}s --every {every}s"
    assert cli(job).by("window_start", "key") == expected
