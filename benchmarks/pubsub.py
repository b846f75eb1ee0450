"""Messages a second beside Beam's own source, and memory over a million, on the test server."""

import json
import subprocess
import sys
import tempfile
import threading
import time

import psutil
from pubsub_server import URL, Server

from .measuring import BEAMSKETCH, row, table

_STOCK = """
import itertools, apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions
def count(message):
    if (n := next(__import__("__main__").SEEN)) % 100 == 0:
        print('{"estimate": %d}' % n, flush=True)
SEEN = itertools.count(1)
options = PipelineOptions(["--runner=BundleBasedDirectRunner", "--streaming"])
with beam.Pipeline(options=options) as pipeline:
    source = beam.io.ReadFromPubSub(subscription="projects/my-project/subscriptions/events")
    pipeline | source | beam.Map(count)
"""
_BACKLOG = 20_000  # The server slows with more.


def _drain(command, total):
    """Feeds a consumer that prints its count so far. Returns (count, time, megabytes) samples."""
    with Server() as server:
        consumer = subprocess.Popen(
            command, env=server.environment, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        )
        samples, watched = [], psutil.Process(consumer.pid)

        def watch():
            for line in consumer.stdout:
                count = json.loads(line)["estimate"]
                samples.append((count, time.perf_counter(), watched.memory_info().rss / 1e6))

        def wait_for(count):
            while (samples[-1][0] if samples else 0) < count:
                if consumer.poll() is not None:
                    raise RuntimeError(f"{command} stopped")
                time.sleep(0.01)

        threading.Thread(target=watch, daemon=True).start()
        try:
            for sent in range(0, total, 1000):
                wait_for(sent + 1000 - _BACKLOG)
                server.publish([b'{"user": "user-%012d"}' % n for n in range(sent, sent + 1000)])
            wait_for(total)
        finally:
            consumer.kill()
            consumer.wait()
    return samples


def _rate(samples):
    """From the first answer on, which leaves start-up out."""
    return (samples[-1][0] - samples[0][0]) / (samples[-1][1] - samples[0][1])


def pubsub():
    stock = _rate(_drain([sys.executable, "-c", _STOCK], 10_000))
    with tempfile.TemporaryDirectory() as folder:
        job = f"moment {URL} -p 1 --field user --json --store {folder}/s.db"  # F1 is the count.
        samples = _drain([BEAMSKETCH, *job.split()], 1_000_000)
    table("ours, messages a second", "`ReadFromPubSub`", "as fast", "target")
    row(f"{_rate(samples):,.0f}", f"{stock:,.0f}", f"**{_rate(samples) / stock:.1f}×**", "10×")
    ends = range(200_000, 1_000_001, 200_000)
    table("messages", *(f"{end:,}" for end in ends))
    peaks = (max(mb for count, _, mb in samples if end - 200_000 < count <= end) for end in ends)
    row("our memory", *(f"{peak:.0f} MB" for peak in peaks))
