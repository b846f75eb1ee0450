"""Transforms in a pipeline of one's own: single elements, and what crosses the shuffle."""

import apache_beam as beam
from apache_beam.transforms.stats import ApproximateUnique, ApproximateUniqueCombineFn

from beamsketch.transforms import CountDistinct, HyperLogLogCombineFn

from .measuring import error, fastest, row, table

_COUNT = 3_000_000
RESULTS = []


def _keep(result):
    from benchmarks.elements import RESULTS  # The launcher's own list, not a pickled copy.

    RESULTS.append(result)


def _run(make, transform):
    RESULTS.clear()
    with beam.Pipeline("FnApiRunner") as pipeline:
        items = pipeline | beam.Create([_COUNT]) | beam.FlatMap(lambda n: map(make, range(n)))
        _ = items | transform | beam.Map(_keep)
    return list(RESULTS)


def elements():
    table("single elements", "ours", "`ApproximateUnique`", "as fast", "target", "error")
    runs = {
        "`Globally`": ("user-{:012}".format, "Globally", _COUNT, "2×"),
        "`PerKey`, 200 keys": (
            lambda n: (n % 200, f"user-{n:012}"),
            "PerKey",
            dict.fromkeys(range(200), _COUNT // 200),
            "2×",
        ),
    }
    for name, (make, how, truth, target) in runs.items():
        transforms = (getattr(kind, how) for kind in (CountDistinct, ApproximateUnique))
        calls = [lambda t=t, make=make: _run(make, t(error=0.02)) for t in transforms]
        (a, mine), (b, peer) = fastest(*calls, repeats=3)
        errors = " / ".join(
            error({k: float(n) for k, n in found} if how == "PerKey" else float(found[0]), truth)
            for found in (mine, peer)
        )
        times = (f"{seconds / _COUNT * 1e6:.2f} µs" for seconds in (a, b))
        row(name, *times, f"**{b / a:.1f}×**", target, errors)


def shuffle():
    table("distinct items of a key in a bundle", "our bytes", "`ApproximateUnique`", "as small")
    combiners = (
        HyperLogLogCombineFn(),
        ApproximateUniqueCombineFn(10_000, beam.coders.StrUtf8Coder()),
    )
    for count in (3, 1000, 1_000_000):
        sizes = []
        for fn in combiners:
            accumulator = fn.create_accumulator()
            for n in range(count):
                accumulator = fn.add_input(accumulator, f"user-{n:012}")
            sizes.append(len(fn.get_accumulator_coder().encode(fn.compact(accumulator))))
        row(f"{count:,}", *(f"{size:,}" for size in sizes), f"{sizes[1] / sizes[0]:.1f}×")
