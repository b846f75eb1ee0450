"""What reading met, as Beam's counters in the namespace `beamsketch`."""

from apache_beam.metrics import Metrics

from beamsketch.rows.batch import ReadReport


def count_report(report: ReadReport) -> None:
    counts = {
        "rows_read": report.rows,
        "bad_rows": report.bad,
        "rows_left_out": report.left_out,
        "values_missing": sum(report.missing.values()),
    }
    for name, count in counts.items():
        if count:
            Metrics.counter("beamsketch", name).inc(count)
