"""Inputs are listed and split inside the pipeline, whose graph does not grow with them."""

import copy
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import apache_beam as beam
import pytest
from apache_beam.runners.portability.fn_api_runner import fn_runner

from beamsketch.readers import splits
from beamsketch.readers.files import content, finding


@pytest.fixture
def graph_sizes(monkeypatch):
    sizes, run = [], beam.Pipeline.run

    def measured(pipeline, *arguments):
        sizes.append(pipeline.to_runner_api().ByteSize())
        return run(pipeline, *arguments)

    monkeypatch.setattr(beam.Pipeline, "run", measured)
    return sizes


@pytest.mark.parametrize("how", ["FOLDER", "EACH", "FOLDER --store FOLDER.db"])
@pytest.mark.sampled
def test_the_graph_does_not_grow_with_the_files(cli, write, graph_sizes, how):
    for count in (201, 801):
        files = [write(f"in{count}/{n}.jsonl", [{"x": n % 3, "id": n}]) for n in range(count)]
        inputs = how.replace("FOLDER", f"in{count}").replace("EACH", " ".join(files))
        result = cli(f"top {inputs} --field x --output o.jsonl")
        assert result.items == dict.fromkeys(range(3), count // 3)
        assert f"read {count} rows from {count} files" in result.err
    assert graph_sizes[1] < graph_sizes[0] + 200 < 100_000


def test_the_launcher_lists_and_opens_no_input(cli, write, monkeypatch):
    is_running, touched = threading.Event(), []
    run, open_file, walk = beam.Pipeline.run, content.open_file, finding._walk

    def running(pipeline):
        is_running.set()
        try:
            return run(pipeline)
        finally:
            is_running.clear()

    def watching(function):
        def watched(path, **options):
            if "inputs" in Path(path).parts:
                touched.append(is_running.is_set())
            return function(path, **options)

        return watched

    monkeypatch.setattr(beam.Pipeline, "run", running)
    monkeypatch.setattr(content, "open_file", watching(open_file))
    monkeypatch.setattr(finding, "_walk", watching(walk))
    write("inputs/a.csv", "x,y\n1,2\n")
    assert cli("top inputs --field x --output o.jsonl").items == {"1": 1}
    assert set(touched) == {True}


def test_bad_rows_and_notices_come_back_from_every_chunk(cli, write, monkeypatch):
    monkeypatch.setattr(splits, "FILES_PER_CHUNK", 2)
    for number in range(7):
        write(f"in/{number}.csv", "x,y\n" + "1,2\n" * (100 + number) + "short\n")
    result = cli("top in in/3.csv --field x --bad-rows bad.jsonl")
    assert result.items == {"1": 721}
    assert "in/3.csv is named more than once" in result.err
    places = [line.split(', "cause')[0] for line in Path("bad.jsonl").read_text().splitlines()]
    assert places == [f'{{"file": "in/{n}.csv", "line": {102 + n}' for n in range(7)]


def test_an_output_among_the_listed_inputs_is_refused(cli, write):
    write("in/a.csv", "x,y\n1,2\n")
    assert "also an input" in cli("top in --field x --output in/a.csv", status=2).err
    assert Path("in/a.csv").read_text() == "x,y\n1,2\n"


@pytest.mark.parametrize("output", ["o.jsonl", "o.parquet"])
def test_bundles_that_run_twice_at_once_change_nothing(
    cli, write, small_splits, monkeypatch, output
):
    for number in range(4):
        rows = "".join(f"{1_700_000_000 + 20 * n},k{n % 5},u{n % 97}\n" for n in range(600))
        write(f"in/{number}.csv", f"time,key,user\n{rows}short\n")
    job = f"frequency in --field user --item u1 --by key --window 1h --output {output} --bad-rows b"
    once = cli(job), Path("b").read_text(), cli(f"query {output} --item u1 --window 1h").answers
    Path(output).unlink()
    run_once, bundles = fn_runner.ParallelBundleManager.process_bundle, []

    def twice(manager, inputs, outputs, *timers, **options):
        """The twin's outputs are dropped, as a runner drops those of an attempt that loses."""
        copies = {name: copy.deepcopy(buffer) for name, buffer in inputs.items()}
        bundles.append(outputs)
        with ThreadPoolExecutor(1) as pool:
            twin = pool.submit(run_once, manager, copies, outputs, *timers, dry_run=True)
            result = run_once(manager, inputs, outputs, *timers, **options)
            twin.result()
        return result

    monkeypatch.setattr(fn_runner.ParallelBundleManager, "process_bundle", twice)
    again = cli(job), Path("b").read_text(), cli(f"query {output} --item u1 --window 1h").answers
    assert len(bundles) >= 5
    assert again == once
