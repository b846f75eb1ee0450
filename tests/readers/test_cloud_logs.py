"""VPC flow logs and Kubernetes' container logs, and the hints that errors about logs give."""

import gzip
import random
import re
from collections import Counter

import pytest

HEADER = (
    "version account-id interface-id srcaddr dstaddr srcport dstport protocol packets bytes "
    "start end action log-status\n"
)
FLOWS = [
    "2 123456789010 eni-0a - - - - - - - 1709258400 1709258460 - NODATA\n",
    "2 123456789010 eni-0a 192.0.2.1 10.0.0.9 4000 443 6 3 70 1709258400 1709258460 ACCEPT OK\n",
    "2 unknown eni-0b 2001:db8::1 2001:db8::2 4001 22 6 1 40 1709258400 1709258460 REJECT OK\n",
    "2 123456789010 eni-0b - - - - - - - 1709258400 1709258460 - SKIPDATA\n",
]
CUSTOM = "vpc-01 eni-0a 70 192.0.2.1\nvpc-01 eni-0a - -\nvpc-01 eni-0b 40 2001:db8::1\n"
SENT = {"192.0.2.1": 70, "2001:db8::1": 40}


@pytest.mark.parametrize(
    "text",
    [
        HEADER + "".join(FLOWS),
        "".join(FLOWS),
        "".join(HEADER + flow for flow in FLOWS).replace("\n", "\r\n"),
        "".join(f"2024-03-01T02:01:00.000Z {flow}" for flow in FLOWS),
    ],
    ids=["header", "no header", "joined files", "export from CloudWatch"],
)
def test_a_flow_log(cli, write, text):
    write("a.log", text)
    job = "top a.log --field srcaddr --weight bytes --window day --timezone America/New_York"
    found = cli(f"{job} --strict")
    assert found.items == SENT
    assert all(answer["window_start"].startswith("2024-02-29") for answer in found.answers)
    assert cli("top a.log --field log_status").items == {"OK": 2, "NODATA": 1, "SKIPDATA": 1}


def test_a_flow_log_in_a_custom_format(cli, write):
    text = f"vpc-id interface-id bytes pkt-srcaddr\n{CUSTOM}"
    write("in/a.log.gz", gzip.compress(text.encode()))
    write("in/b.log", text.splitlines()[0])
    assert cli("top in --field pkt-srcaddr --weight bytes --strict").items == SENT
    write("cut.log", text + "vpc-01 eni-0a 7\n")
    assert "cut.log, line 5" in cli("top cut.log --field vpc-id", 1).err
    write("mixed.log", text + "vpc-id interface-id bytes pkt-dstaddr\n" + CUSTOM)
    assert "other fields" in cli("top mixed.log --field pkt-srcaddr", 1).err


def test_a_transit_gateways_flow_log(cli, write):
    ids = " ".join(["x"] * 11)
    flow = "192.0.2.1 10.0.0.9 1 2 6 3 70 1709258400 1709258460 OK IPv4 0 0 0 0 2 eu ingress - -"
    write("a.log", f"6 TransitGateway 123456789010 tgw-01 tgw-attach-01 {ids} {flow}\n")
    assert cli("top a.log --field srcaddr --weight bytes").items == {"192.0.2.1": 70}


def container_lines(seed, count):
    """Returns the lines of two streams whose messages are cut up, and the whole messages."""
    rng, streams, messages = random.Random(seed), {"stdout": [], "stderr": []}, Counter()
    for n in range(count):
        stream, message = rng.choice(list(streams)), f"é {n % 7}  stdout F ".encode() * (1 + n % 3)
        messages[stream, message.decode()] += 1
        cuts = [0, *sorted(rng.sample(range(len(message)), rng.randrange(3))), len(message)]
        for at in range(1, len(cuts)):
            tag = "F" if at == len(cuts) - 1 else "P"
            start = f"2024-03-01T10:00:00.123456789+01:00 {stream} {tag} ".encode()
            streams[stream].append(start + message[cuts[at - 1] : cuts[at]] + b"\n")
    turns = [name for name, lines in streams.items() for _ in lines]
    rng.shuffle(turns)
    return [streams[name].pop(0) for name in turns], messages


def test_the_parts_of_a_containers_message_are_joined(cli, write, small_splits):
    lines, messages = container_lines(0, 200)
    write("0.log", b"".join(lines))
    found = cli("top 0.log --field message --by stream -k 99 --window 1h --strict")
    assert found.by("key", "item") == messages
    assert {answer["window_start"] for answer in found.answers} == {"2024-03-01T09:00:00Z"}


def container_log(*lines):
    return "".join(f"2024-03-01T10:00:00.1Z {line}\n" for line in lines)


def test_odd_lines_of_a_containers_log(cli, write):
    text = container_log("stdout F", "stderr P a", "stderr F:tag -", "stdout P last")
    write("0.log", text)
    assert cli("top 0.log --field message --strict").items == {"a-": 1, "last": 1}
    assert cli("top 0.log --field stream --strict").items == {"stdout": 2, "stderr": 1}
    write("0.log", text + "junk\n")
    assert "0.log, line 5" in cli("top 0.log --field stream", 1).err


def test_a_store_never_counts_a_message_twice(cli, write):
    job, lines = "top 0.log --field stream --store s.db", ["stdout P a", "stdout F b"]
    for more in ([], ["stdout P c"]):
        lines += more
        write("0.log", container_log(*lines))
        cli(job)
    write("0.log", container_log(*lines, "stdout F d"))
    cli(job, 1)
    assert cli("query s.db").items == {"stdout": 2}


def test_fields_inside_a_containers_messages(cli, write):
    request = '192.0.2.1 - - [01/Mar/2024:10:00:00 +0000] "GET /a HTTP/1.1" 200 10'
    write("0.log", container_log(f"stdout F {request}", f"stdout F {request}", "stderr F oops"))
    assert cli("top 0.log --field stream").items == {"stdout": 2, "stderr": 1}
    found = cli("top 0.log --field ip --by stream").by("key", "item")
    assert found == {("stdout", "192.0.2.1"): 2}
    write("1.log", container_log("stdout F level=info message=hi", "stderr F level=warn"))
    assert cli("top 1.log --field message").items == {"hi": 1}
    assert cli("top 1.log --field level --window 1h").items == {"info": 1, "warn": 1}
    assert "Did you mean 'level'" in cli("top 1.log --field levl --by stream", 2).err


def test_the_hints_for_a_flow_log_without_names_work(cli, write):
    write("a.log", CUSTOM)
    error = cli("top a.log --field srcaddr", 2).err
    flags = re.search("pass (--.*)", error)[1]
    assert cli(f"top a.log --field 4 --weight 3 {flags}").items == SENT
    assert "add a first line" in error
    write("a.log", f"vpc-id interface-id bytes srcaddr\n{CUSTOM}")
    assert cli("top a.log --field srcaddr --weight bytes").items == SENT


@pytest.mark.parametrize(
    ("start", "wanted", "expected"),
    [
        ("2024-03-01T10:00:00Z", "--field 2", {"INFO": 2, "WARN": 1}),
        ("2024-03-01T10:00:00Z stdout F", "--field 4 --delimiter ' '", {"INFO": 2, "WARN": 1}),
        ("2024-03-01 10:00:00,123", "--field level", {"up": 1, "a b": 1, "a b c d": 1}),
        ("Mar  1 10:00:00", "--field level", {"up": 1, "a b": 1, "a b c d": 1}),
        ("[Fri Mar 01 10:00:00 2024]", "--field level", {"up": 1, "a b": 1, "a b c d": 1}),
    ],
)
def test_the_hint_for_a_log_of_another_format_works(cli, write, start, wanted, expected):
    write("a.log", f"{start} INFO up\n{start} WARN a b\n{start} INFO a b c d\n")
    flags = re.search("such as (--.*)", cli(f"top a.log {wanted}", 2).err)[1]
    assert cli(f"top a.log {flags} --strict").items == expected
