"""A job over files: sketches them or merges them, and writes all that the job asks for."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace

from beamsketch.measures.rollup.selection import Selection
from beamsketch.measures.tables import GroupSketches
from beamsketch.readers.files.finding import find_files
from beamsketch.readers.files.inputs import Inputs, as_saved_file
from beamsketch.readers.files.paths import absolute
from beamsketch.readers.files.storage import check_are_not_inputs, staged
from beamsketch.rows.errors import DataError
from beamsketch.rows.groups import GroupRows, TableSchema
from beamsketch.rows.parallel import parallel_map
from beamsketch.sketches import FormatError, Sketch
from beamsketch.sketches.base.sketch import empty_like
from beamsketch.sketches.hashing.values import to_python
from beamsketch.store.contents import Contents, note_pruning
from beamsketch.store.query import check_saved_files
from beamsketch.store.saved import StoredRows, read_contents, read_saved

from ..jobs.job import Job
from ..output.files import save_plot, save_sketch
from .batch import Run
from .results import Output, RequestedOutputs, Results
from .store_jobs import MergedResults, Outcome, sketch_for_store


def run_on_files(run: Run) -> list[GroupRows]:
    """Returns the answers, unless they stay on a cluster with the output."""
    job, questions = run.job, run.job.questions.values()
    needs_panes = bool(job.store) or any(question.save for question in questions)
    is_wanted_here = needs_panes or any(question.plot for question in questions)
    wanted = RequestedOutputs(needs_panes, run.runner.is_local or is_wanted_here or not job.output)
    work = _merge if job.is_merge else _sketch
    with staged(job.output) if job.output else nullcontext("") as staged_path:
        results, commit, times = work(run, wanted, staged_path)
        answers = job.in_order(results.answers()) if wanted.answers else []
        for name, question in job.questions.items():
            save_sketch(question, _only_sketches(job, results), job.sketch_format)
            save_plot(question, answers, job.caption(name, times))
    commit()  # Last, so that a run that fails leaves the store as it was.
    return answers


def _only_sketches(job: Job, results: Results | MergedResults) -> Iterator[GroupSketches]:
    """Those that have no keys or windows, which are all that --save can be asked for."""
    found = [
        GroupSketches.load(rows) for rows in results.panes() if not (rows.keys or rows.windows)
    ]
    yield from found
    yield from job.without_data({sketched.groups.grouping.name for sketched in found})


def _inputs(run: Run) -> list[Inputs]:
    paths = run.job.inputs
    if not run.job.compares_inputs:
        return [Inputs.of(paths, run.scratch)]
    first, second = paths
    return [Inputs.of([first], run.scratch, is_subtracted=True), Inputs.of([second], run.scratch)]


def _sketch(run: Run, wanted: RequestedOutputs, staged_path: str) -> Outcome:
    job, settings = run.job, run.job.store_settings
    counts_repeats = not all(map(settings.ignores_repeats, settings.names))
    wanted = replace(wanted, marks=counts_repeats and bool(job.output or job.store))
    layout = job.output_layout(Contents(settings).with_windows(job.windows))
    if job.output and layout:
        wanted = replace(wanted, output=Output(layout, staged_path, absolute(job.output)))
    if job.store:
        (inputs,) = _inputs(run)
        return sketch_for_store(run, inputs, job.store, wanted)
    results, report = run.sketch(_inputs(run), wanted)
    report.judge()
    return Outcome(results, times=report.times())


def _merge(run: Run, wanted: RequestedOutputs, staged_path: str) -> Outcome:
    """The first file that has any sketches says what the rest must match, and the columns."""
    (question,) = run.job.questions.values()
    found = find_files(run.job.inputs)
    check_are_not_inputs(run.outputs, found)
    files = [as_saved_file(one, run.scratch) for one in found]
    contents = parallel_map(read_contents, files)
    if run.job.overlap != "add":
        check_saved_files(
            files, contents, Selection(question.name), merges_keys=bool(question.save)
        )
    note_pruning(Contents.merged(contents).pruned_before, None)
    examples: dict[str, Sketch] = {}
    schemas: list[TableSchema] = []
    for file in files:
        for saved in read_saved(file, StoredRows(question.name)):
            schemas.append(saved.rows.schema)
            try:
                examples[schemas[-1].name] = empty_like(
                    to_python(saved.rows.values["sketch"][:1])[0]
                )
            except FormatError as error:
                raise DataError(f"{saved.origin}: {error}") from None
        if schemas:
            break
    if question.save:
        schemas = [TableSchema(schema.name, False, 0) for schema in schemas]
    merged = Contents.merged(contents)
    wanted = replace(wanted, candidates=merged.candidates)
    if layout := run.job.output_layout(merged, schemas, examples.values()):
        wanted = replace(wanted, output=Output(layout, staged_path))
    return Outcome(run.merge(files, examples, wanted))
