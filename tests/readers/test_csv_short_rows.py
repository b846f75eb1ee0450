"""Rows that omit their last empty cells."""

import apache_beam as beam
import pytest
from apache_beam.testing.util import assert_that, equal_to

from beamsketch.pipelines import ReadBatches

TABLE = "day;north;south\nmon;1;5\ntue;2\nwed;3\nthu\n\nfri;4\n"


def test_short_rows_are_bad_unless_allowed(cli, write):
    write("t.csv", TABLE)
    assert "--short-rows" in cli("top t.csv --field day", 1).err.splitlines()[-1]
    result = cli("top t.csv --field day --weight north --short-rows --strict")
    assert result.items == {"mon": 1, "tue": 2, "wed": 3, "fri": 4}
    assert "read 5 rows from 1 file; 1 value missing" in result.err


@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_with_no_header_the_widest_row_counts(cli, write, end):
    write("t.csv", end.join(["a", "b,x", "c,x,y", "d,x"]))
    assert cli("top t.csv --field 3 --short-rows --no-header").items == {"y": 1}
    assert cli("distinct t.csv --field 1 --short-rows --no-header").count == 4


def test_a_long_row_is_still_bad(cli, write):
    write("t.csv", "a,b\n1\n1,2,3\n")
    assert "line 3: it has 3 cells" in cli("top t.csv --field a --short-rows", 1).err


def test_the_option_in_a_config_and_in_read_batches(cli, write):
    write("t.csv", TABLE)
    write("job.yaml", "inputs: t.csv\ncompute: distinct\nfield: day\nshort_rows: true\n")
    assert cli("run job.yaml").count == 5
    with beam.Pipeline("FnApiRunner") as p:
        batches = p | ReadBatches("t.csv", "south", short_rows=True)
        values = batches | beam.FlatMap(lambda batch: batch["south"].to_pylist())
        assert_that(values, equal_to(["5", None, None, None, None]))
