"""`make soak`: a consumer and a file load go through `kill -9` again and again. Usage: KILLS.

Afterwards one clean run of each must give the exact totals, and leave no temporary file.
"""

import json
import multiprocessing
import os
import random
import subprocess
import sys
import tempfile
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from multiprocessing import connection
from pathlib import Path

from pubsub_server import URL, Server

# Each run is forked from a process that has done the imports, so that the kills fall in the work.
PROCESSES = multiprocessing.get_context("forkserver")
PROCESSES.set_forkserver_preload(
    [
        f"beamsketch.pipelines.{name}"
        for name in ("cli.main", "engine.file_jobs", "engine.pubsub.consumer")
    ]
    + ["__main__", "apache_beam.runners.portability.fn_api_runner.fn_runner"]
)
_EXIT_CODES = threading.Lock()  # Starting a process polls the others, and may take their codes.
COMMAND = [sys.executable, "-m", "beamsketch.pipelines"]


def run_quietly(line, log):
    from beamsketch.pipelines.cli.main import main
    from beamsketch.pipelines.consumer import consumer

    consumer._BATCH_SECONDS = 0.02
    tempfile.tempdir = os.environ["TMPDIR"]
    with Path(log).open("w") as sys.stderr:
        sys.exit(main(line.split()))


def is_killed(line, seconds, log):
    process = PROCESSES.Process(target=run_quietly, args=[line, log])
    with _EXIT_CODES:
        process.start()
    connection.wait([process.sentinel], seconds)
    with _EXIT_CODES:
        process.kill()
        process.join()
    assert process.exitcode in (0, -9), (process.exitcode, Path(log).read_text())
    return process.exitcode == -9


def check(job, store, expected):
    """Says how much the killed runs had counted, which shows that they were at work."""
    before = sum(totals_in(store).values())
    subprocess.run([*COMMAND, *job.split()], check=True)
    found = totals_in(store)
    assert found == expected, f"{store} has {found.total():,} of {expected.total():,} events"
    print(f"{store}: {expected.total():,} events, exact; the killed runs had counted {before:,}")


def totals_in(store):
    lines = subprocess.check_output([*COMMAND, "query", store, "-k", "100", "--json"]).splitlines()
    return Counter({answer["item"]: answer["estimate"] for answer in map(json.loads, lines)})


def new_events(draw, count):
    return [
        {"id": draw.getrandbits(60), "x": f"i{draw.randrange(50)}", "time": draw.randrange(10**5)}
        for _ in range(count)
    ]


def soak_consumer(server, kills):
    draw, expected = random.Random(1), Counter()
    job = f"top {URL} --field x --window 1h --time-field time --store messages.db --quiet"
    for _ in range(kills):
        events = new_events(draw, 200)
        expected.update(event["x"] for event in events)
        server.publish(events)
        assert is_killed(job, draw.uniform(0.05, 0.9), "consumer.log")
    check(f"{job} --idle-exit 12s", "messages.db", expected)  # The last leases lapse in 10 s.


def soak_file_loads(kills):
    draw, expected, log = random.Random(2), Counter(), Path("logs/events.jsonl")
    log.parent.mkdir()
    job = "top logs --field x --window 1h --store files.db --output out/o.jsonl --quiet"
    longest = 0.5
    while kills:
        if draw.random() < 0.02 and log.exists():
            log.rename(f"{log}.{kills}.{draw.randrange(10**6)}")
        events = new_events(draw, 120)
        expected.update(event["x"] for event in events)
        with log.open("a") as stream:
            stream.writelines(f"{json.dumps(event)}\n" for event in events)
        was_killed = is_killed(job, draw.uniform(0, longest), "load.log")
        longest *= 1.01 if was_killed else 0.93  # So that about one run in eight ends by itself.
        kills -= int(was_killed)
    check(job, "files.db", expected)


def main(kills):
    with tempfile.TemporaryDirectory() as folder, Server() as server:
        os.chdir(folder)
        Path("tmp").mkdir()
        os.environ.update(server.environment, TMPDIR=f"{folder}/tmp")
        with ThreadPoolExecutor() as pool:
            consumer = pool.submit(soak_consumer, server, kills // 2)
            soak_file_loads(kills - kills // 2)
            consumer.result()
        subprocess.run(
            [*COMMAND, "top", "load.log", "--quiet"], check=True
        )  # After the last kill of all.
        left = {str(path) for path in Path().rglob("*") if path.parts[0] != "logs"}
        assert left == {
            "files.db",
            "messages.db",
            "consumer.log",
            "load.log",
            "out",
            "out/o.jsonl",
            "tmp",
        }, left
    print(f"{kills:,} kills, and no temporary file is left")


if __name__ == "__main__":
    main(int(sys.argv[1]))
