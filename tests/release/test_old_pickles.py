"""Jobs, errors and transforms that releases 0.1 and 0.2 pickled still load and work."""

import pickle
from pathlib import Path

import apache_beam as beam
import pytest
from apache_beam.testing.util import assert_that, equal_to
from beam_runs import values

from beamsketch.pipelines import DataError, Job, JobError, Measure, UsageError, run_job
from beamsketch.sketches import from_bytes

GOLDEN = Path(__file__).with_name("golden")
each_release = pytest.mark.parametrize("folder", ["pickles-0.1", "0.2/pickles"])


def load(folder, name):
    return pickle.loads((GOLDEN / folder / f"{name}.pickle").read_bytes())


@pytest.fixture(autouse=True)
def visits(cli, write):
    write("visits.csv", "time,k,page\n10,a,/\n20,a,/\n30,a,/y\n40,b,/x\n50,b,/x\n60,b,/z\n")


@pytest.mark.parametrize(
    ("folder", "pages", "top_of_b"), [("pickles-0.1", 4, "/x"), ("0.2/pickles", 3, "/z")]
)
def test_a_job_runs(folder, pages, top_of_b):
    """The job of 0.2 has a filter, which leaves out the page /x."""
    loaded = load(folder, "jobs")
    distinct, *tops = run_job(loaded["job"])
    assert distinct["estimate"] == pages
    assert [(top["key"], top["item"]) for top in tops] == [("a", "/"), ("b", top_of_b)]
    assert loaded["lines"] == Job(
        inputs="visits.csv", sketches=Measure(compute="distinct"), format="text"
    )
    assert run_job(loaded["lines"])[0]["estimate"] == 7


@each_release
def test_measures_and_errors(folder):
    loaded = load(folder, "jobs")
    for name, new in {
        "measure": Measure(compute="top", field="page", k=1),
        "merge": Measure(compute="merge", k=1),
    }.items():
        assert (loaded[name], loaded[name].question) == (new, new.question)
    for error, kind in zip(
        loaded["errors"], (JobError, DataError, UsageError, DataError), strict=True
    ):
        assert isinstance(error, kind)
        assert (str(error), error.exit_status) == ("the cause", kind.exit_status)


def test_an_opened_store_and_a_bad_row(cli):
    loaded = load("0.2/pickles", "jobs")
    cli("distinct visits.csv --field page --store visits.db")
    assert loaded["store"].query()["estimate"].to_pylist() == [4]
    assert (loaded["bad_row"].place, loaded["bad_row"].cause) == (3, "no number")


@each_release
def test_combine_fns_and_transforms(folder):
    loaded = load(folder, "transforms")
    assert loaded["distinct_fn"].apply("abca").estimate().value == 3
    assert loaded["any_fn"].apply("abca").frequency("a").value == 2
    with beam.Pipeline("FnApiRunner") as p:
        pairs = p | beam.Create([(1, "a"), (1, "b"), (2, "b"), (2, "c")])
        count = pairs | "Items" >> beam.Values() | loaded["count"]
        merged = pairs | loaded["build"] | "Sketches" >> beam.Values() | loaded["merge"]
        both = (count, merged | beam.Map(lambda sketch: sketch.estimate())) | beam.Flatten()
        assert_that(both | beam.Map(int), equal_to([3, 3]))


def test_per_group_transforms_keep_their_arguments():
    """Each is by `k`. The top has k=1 and a weight, and the only quantile is 1."""
    loaded = load("0.2/pickles", "per_group")
    rows = [{"k": "a", "page": page, "n": n} for page, n in [("/", 1), ("/", 1), ("/x", 3)]]

    def answers(name):
        return [tuple(row) for row in values(lambda p: p | beam.Create(rows) | loaded[name])]

    assert answers("distinct") == [("a", 2, 2, 2)]
    assert answers("top") == [("a", "/x", 3, 3, 3)]
    assert answers("quantiles") == [("a", 1, 3, 3, 3)]
    ((_, sketch),) = answers("build")
    assert from_bytes(sketch).estimate().value == 2


def test_read_batches_keeps_its_arguments():
    """It was built with `numbers=["time"]` and a filter for the key a."""
    with beam.Pipeline("FnApiRunner") as p:
        batches = p | load("0.2/pickles", "jobs")["read"]
        rows = batches | beam.FlatMap(lambda batch: zip(*batch.to_pydict().values(), strict=True))
        assert_that(rows, equal_to([("/", 10.0), ("/", 20.0), ("/y", 30.0)]))
