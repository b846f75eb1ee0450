"""Visits and users for each country, from files: `python batch_job.py INPUT OUTPUT_PREFIX`."""

import sys

import apache_beam as beam
from apache_beam.options.pipeline_options import PipelineOptions

from beamsketch import measures
from beamsketch.transforms import Answer, ReadBatches, SketchRows

WANTED = {"visits": measures.Count(), "users": measures.Distinct("user")}


def run(source: str, output: str, options: PipelineOptions) -> None:
    with beam.Pipeline(options=options) as pipeline:
        _ = (
            pipeline
            | ReadBatches(source, fields=["user", "country"], where="user NOT LIKE '%bot%'")
            | SketchRows(WANTED, by="country")
            | Answer()
            | beam.io.WriteToParquet(output, file_name_suffix=".parquet")
        )


if __name__ == "__main__":
    run(sys.argv[1], sys.argv[2], PipelineOptions(["--runner=FnApiRunner", *sys.argv[3:]]))
