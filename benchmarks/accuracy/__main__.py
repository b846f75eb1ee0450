"""Runs the studies, draws them into docs/accuracy, and fails if a promise is not kept."""

import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from scipy.stats import binom

from ..measuring import row, table
from .streams import SHAPES, stream
from .studies import DELTA, STUDIES

LENGTHS = (1, 3, 10, 30, 100, 300, 1000, 3000, 10**4, 3 * 10**4, 10**5, 10**6, 10**7)
FOLDER = Path("docs/accuracy")
_NOISE = 1e-4  # A point fails if its misses would be this unlikely under the promise.


def measure(index):
    """For each shape, rows of: length, trials, bias, error, misses of ε, misses of the bounds."""
    study, results = STUDIES[index], {}
    for at, shape in enumerate(SHAPES):
        rows = []
        for length in LENGTHS:
            if length <= study.longest and (items := stream(shape, length)):
                trials = 40 if length == 10**7 else 100 if 10 * length > study.longest else 300
                trials = min(trials, 100) if length >= 10**6 else trials
                first = (at * len(LENGTHS) + len(rows)) * 300  # No two points share a seed.
                errors, held = np.array([study.trial(items, first + n) for n in range(trials)]).T
                misses = np.count_nonzero(abs(errors) > study.epsilon)
                spread = np.sqrt(np.mean(errors**2))
                rows.append((length, trials, errors.mean(), spread, misses, trials - held.sum()))
        results[shape] = np.array(rows)
    return results


def draw(name, studies):
    figure = Figure(figsize=(10, 0.6 + 1.7 * len(studies)), layout="constrained")
    grid = figure.subplots(len(studies), 3, sharex=True)
    for (bias, error, coverage), (study, results) in zip(grid, studies, strict=True):
        for shape, rows in results.items():
            lengths, trials, means, spreads, _, outside = rows.T
            for axes, values in ((bias, means), (error, spreads), (coverage, 1 - outside / trials)):
                axes.semilogx(lengths, values, marker=".", linewidth=1, label=shape)
                axes.yaxis.set_major_formatter(PercentFormatter(1))
        theory = study.theory(study.make(9001))
        for axes, value in ((bias, 0), (error, theory), (coverage, 1 - DELTA)):
            axes.axhline(value, color="black", linestyle="--", linewidth=1, label="theory")
        if np.isfinite(theory):
            bias.set_ylim(-1.05 * theory, 1.05 * theory)
        coverage.set_ylim(0.8, 1.01)
        bias.set_ylabel(study.name, fontsize=9)
    titles = ("bias", "root mean square error", "how often 95% bounds hold")
    for top, bottom, title in zip(grid[0], grid[-1], titles, strict=True):
        top.set_title(title)
        bottom.set_xlabel("items in the stream")
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    FOLDER.mkdir(parents=True, exist_ok=True)
    figure.savefig(FOLDER / f"{name}.png", dpi=80)


def main():
    with ProcessPoolExecutor() as pool:
        studies = list(zip(STUDIES, pool.map(measure, range(len(STUDIES))), strict=True))
    draw("distinct", studies[:7])
    draw("others", studies[7:])
    table("sketch", "ε", "longest stream", "trials", "off by over ε", "outside 95% bounds")
    broken = []
    for study, results in studies:
        rows = np.vstack(list(results.values()))
        trials, misses = rows[:, 1], rows[:, 4:]
        if (binom.sf(misses - 1, trials[:, None], DELTA) < _NOISE).any():
            broken.append(study.name)
        dense = rows[:, 0] >= 3000  # Small streams are mostly exact, which would flatter the rest.
        shares = [f"{share:.1%}" for share in misses[dense].sum(axis=0) / trials[dense].sum()]
        sized = [f"{study.epsilon:g}", shares[0]] if np.isfinite(study.epsilon) else ["", ""]
        counts = f"{study.longest:,}", f"{trials[dense].sum():,.0f}"
        row(study.name, sized[0], *counts, sized[1], shares[1])
    if broken:
        sys.exit(f"more misses than sampling noise explains: {', '.join(broken)}")


if __name__ == "__main__":
    main()
