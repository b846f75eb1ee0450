"""A job as a script of one's own, on every core. It takes a few of the command line's flags."""

import argparse
import os
import sys

import apache_beam as beam

from beamsketch import measures
from beamsketch.transforms import Answer, ReadBatches, SketchRows, WriteSketches

parser = argparse.ArgumentParser()
for name in ("measure", "path", "--field", "--window", "--output"):
    parser.add_argument(name)
parser.add_argument("--by", nargs="*", default=[])
job = parser.parse_args()
wanted = {job.measure: getattr(measures, job.measure.title())(job.field)}

with beam.Pipeline("FnApiRunner", argv=[f"--direct_num_workers={os.cpu_count()}"]) as p:
    rows = p | ReadBatches(job.path, [job.field, *job.by], times=["time"] if job.window else [])
    sketches = rows | SketchRows(wanted, by=job.by, window=job.window)
    if job.output:
        _ = sketches | WriteSketches(job.output)
    else:
        _ = sketches | Answer() | beam.Map(lambda row: sys.stdout.write(f"{row}\n"))
