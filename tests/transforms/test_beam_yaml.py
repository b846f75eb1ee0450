"""The transforms in Beam YAML pipelines."""

import shutil
import subprocess
import sys
from pathlib import Path

import apache_beam as beam
import duckdb
import pyarrow.parquet as pq
import pytest
from apache_beam.transforms.fully_qualified_named_transform import FullyQualifiedNamedTransform
from apache_beam.yaml.yaml_transform import YamlTransform

from beamsketch import measures
from beamsketch.pipelines import UsageError
from beamsketch.transforms import SketchRows

ROWS = """
type: chain
transforms:
  - type: Create
    config:
      elements: [{k: "1", user: a}, {k: "1", user: A}, {k: "2", user: a}]
"""


def written_by(steps, folder):
    sink = f"  - {{type: WriteToParquet, config: {{path: {folder}/rows}}}}"
    with FullyQualifiedNamedTransform.with_filter("*"), beam.Pipeline("FnApiRunner") as pipeline:
        pipeline | YamlTransform(ROWS + steps + sink)
    return pq.read_table(list(folder.glob("rows*"))).sort_by("k").to_pylist()


def test_the_shipped_pipeline(tmp_path):
    shutil.copytree(Path(__file__).parents[2] / "configs", tmp_path / "configs")
    command = "-m apache_beam.yaml.main --yaml_pipeline_file=configs/beam.yaml --runner=FnApiRunner"
    subprocess.run([sys.executable, *command.split()], cwd=tmp_path, check=True)
    rows = pq.read_table(list(tmp_path.glob("out/*"))).sort_by("country").to_pylist()
    exact = duckdb.sql(
        "SELECT country, count(*), count(DISTINCT user), mode(page) "
        f"FROM '{tmp_path}/configs/sample/*.csv' GROUP BY 1 ORDER BY 1"
    )
    found = [(row["country"], row["visits"], row["users"], row["pages"][0]["item"]) for row in rows]
    assert found == exact.fetchall()
    assert {row["window_end"] for row in rows} == {"2026-01-06T00:00:00Z"}


def test_types_as_text_keys_with_dashes_and_a_step_after_answer(tmp_path):
    steps = """
  - type: PyTransform
    config:
      constructor: beamsketch.transforms.SketchRows
      kwargs:
        measures:
          n: {compute: count}
          users: {compute: distinct, field: user, ignore-case: true}
        by: {k: integer}
  - {type: PyTransform, config: {constructor: beamsketch.transforms.Answer}}
  - {type: Filter, config: {language: python, keep: n > 1}}
"""
    expected = {"k": 1, "n": 2, "users": 1, "users_lower": 1, "users_upper": 1}
    assert written_by(steps, tmp_path) == [expected]


def test_an_unknown_type_name_is_refused():
    with pytest.raises(UsageError, match="the type of 'k'"):
        SketchRows({"n": measures.Count()}, by={"k": "intt"})


def test_a_combine_fn_under_combine(tmp_path):
    steps = """
  - type: Combine
    config:
      language: python
      group_by: k
      combine:
        users:
          value: user
          fn: {type: beamsketch.transforms.CountDistinctFn, config: {error: 0.02}}
"""
    assert written_by(steps, tmp_path) == [{"k": "1", "users": 2}, {"k": "2", "users": 1}]
