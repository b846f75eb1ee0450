"""Times processes and calls, and prints tables in Markdown."""

import os
import shlex
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

BEAMSKETCH = str(Path(sys.executable).with_name("beamsketch"))
os.environ["NO_GCE_CHECK"] = "true"

# A child's peak memory starts from its parent's, so a small process stands between the two.
_MEASURE = """
import os, sys, time
began = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawn(sys.argv[2], sys.argv[2:], os.environ), 0)
open(sys.argv[1], "w").write(f"{time.perf_counter() - began} {usage.ru_maxrss / 1000}")
sys.exit(os.waitstatus_to_exitcode(status))
"""


@dataclass
class Process:
    seconds: float
    megabytes: float
    output: str

    def __str__(self):
        return f"{self.seconds:.3g} s, {self.megabytes:,.0f} MB"


def process(command, **environment):
    """One run of a whole process."""
    with tempfile.NamedTemporaryFile("r") as usage:
        measured = [sys.executable, "-S", "-c", _MEASURE, usage.name, *map(str, command)]
        done = subprocess.run(
            measured, capture_output=True, text=True, env=os.environ | environment
        )
        if done.returncode:
            raise RuntimeError(f"{command} failed:\n{done.stderr}")
        return Process(*map(float, usage.read().split()), done.stdout)


def ours(line, **environment):
    command, *rest = shlex.split(line)
    return process([BEAMSKETCH, command, "--json", *rest], **environment)


def median(runs):
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]


def in_turns(*starts, repeats):
    """The median run of each process. They take turns, so that noise falls on all alike."""
    rounds = [[start() for start in starts] for _ in range(repeats)]
    return list(map(median, zip(*rounds, strict=True)))


@dataclass
class Work:
    """What a process takes beyond its start-up."""

    seconds: float
    megabytes: float
    whole: Process


def less_start_up(*pairs, repeats=2):
    """The `Work` of each pair: a process, and the same on hardly any data.

    They take turns, and the fastest run of each counts, since a difference doubles the noise.
    """
    starts = list(dict.fromkeys(start for pair in pairs for start in pair))
    rounds = [{start: start() for start in starts} for _ in range(repeats)]
    best = {one: min((runs[one] for runs in rounds), key=lambda run: run.seconds) for one in starts}
    return [
        Work(
            best[whole].seconds - best[start_up].seconds,
            best[whole].megabytes - best[start_up].megabytes,
            best[whole],
        )
        for whole, start_up in pairs
    ]


def fastest(*calls, repeats=5):
    """(seconds, result) for each call. They take turns, so that noise falls on all alike."""
    best = [(float("inf"), None)] * len(calls)
    for _ in range(repeats):
        for at, call in enumerate(calls):
            began = time.perf_counter()
            result = call()
            best[at] = min(best[at][0], time.perf_counter() - began), result
    return best


def error(estimates, truths):
    """The relative error of one answer, or its root mean square over a dictionary of them."""
    if not isinstance(truths, dict):
        estimates, truths = {0: estimates}, {0: truths}
    squares = [(estimates.get(key, 0) / truth - 1) ** 2 for key, truth in truths.items()]
    return f"{(sum(squares) / len(squares)) ** 0.5:.2%}"


def as_fast(our_seconds, peer_seconds):
    """The peer's time over ours, to two digits. Above 1, we are the faster."""
    if min(our_seconds, peer_seconds) <= 0:  # Taking off the start-up left only noise.
        return "too short to time"
    return f"**{float(f'{peer_seconds / our_seconds:.2g}'):g}×**"


def table(*columns):
    print(f"\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}", flush=True)


def row(*cells):
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
