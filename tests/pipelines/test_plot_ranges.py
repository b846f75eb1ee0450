"""Plots of extreme times and values."""

from pathlib import Path

import pytest


@pytest.mark.parametrize(
    ("times", "values", "window"),
    [
        (("2024-01-01", "9899-01-01"), (1, 2), "day"),
        (("0101-06-01", "2024-01-01"), (1, 2), "day"),
        (("9899-01-01T00:00:00.001", "9899-01-01T00:00:00.002"), (1, 2), "1ms"),
        (("2024-01-01", "2024-01-02"), (-1.7e308, 1.7e308), "day"),
        (("2024-01-01", "2024-01-01"), (-1.7e308, 1.7e308), "day"),
        (("2024-01-01", "2024-01-02"), ("0001-01-01", "9999-12-31T23:59:59.999999"), "day"),
    ],
)
def test_a_plot_is_drawn(cli, write, times, values, window):
    write("a.jsonl", [{"time": time, "v": v} for time, v in zip(times, values, strict=True)])
    cli(f"quantiles a.jsonl --field v --window {window} --plot p.svg")
    assert "p99" in Path("p.svg").read_text()
