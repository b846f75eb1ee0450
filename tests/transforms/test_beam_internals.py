"""What we rely on in Beam, though Beam does not promise it. Each failure says what has broken."""

import pickle
from types import SimpleNamespace
from typing import NamedTuple, Optional

import apache_beam as beam
import pyarrow as pa
from apache_beam.runners.portability.portable_runner import PipelineResult
from apache_beam.transforms import trigger
from apache_beam.typehints.batch import BatchConverter
from beam_runs import run, timed

from beamsketch.transforms import beam_internals as internals


def create(*elements):
    return beam.Pipeline("FnApiRunner") | beam.Create(elements)


def test_the_type_of_a_key_is_inferred():
    broken = "PerKey would normalize every key, and lose the key's type"
    assert internals.key_type_of(create(("a", 1))) is str, broken


def test_the_accumulation_mode_can_change_alone():
    accumulating, fixed = trigger.AccumulationMode.ACCUMULATING, beam.window.FixedWindows(1)
    before = create(1) | beam.WindowInto(fixed, trigger.AfterWatermark(), accumulating)
    after = before | beam.Map(str)
    internals.discard_after_firing(after)
    modes = [one.windowing.accumulation_mode for one in (before, after)]
    assert modes == [accumulating, trigger.AccumulationMode.DISCARDING], "fan-out would count twice"
    internals.copy_windowing(before, after)
    assert after.windowing == before.windowing, "fan-out would change the user's windowing"


def test_a_note_is_found_through_the_graph():
    source = create(1)
    internals.attach_note(source, "note")
    moved = [source | beam.WindowInto(beam.window.GlobalWindows())] | beam.Flatten()
    changed = moved | beam.Map(str) | beam.Reshuffle()
    broken = "Answer, RollUp and WriteSketches cannot learn what their input holds"
    assert internals.find_notes(changed, str) == ["note"], broken
    broken = "SketchRows would lose the types of ReadBatches' fields, or trust them wrongly"
    assert internals.find_notes(moved, str, must_be_same=True) == ["note"], broken
    assert internals.find_notes(changed, str, must_be_same=True) == [], broken


def test_a_schema_is_known_in_arrows_types():
    class Row(NamedTuple):
        key: Optional[str]  # noqa: UP045
        time: beam.utils.timestamp.Timestamp

    fields = internals.arrow_fields_of(create(1) | beam.Map(str).with_output_types(Row))
    broken = "keys would lose their types in Answer; if times now convert, Answer can keep them"
    assert fields == {"key": pa.field("key", pa.string()), "time": None}, broken


def test_loose_rows_keep_their_values_and_are_written_as_text():
    hint, row = internals.row_type([("key", str)], ["key"]), beam.Row(key=7)
    coder = beam.coders.registry.get_coder(hint)
    assert coder.decode(coder.encode(row)) == row, "a key of unknown type cannot cross a shuffle"
    keys = (
        create(row)
        | beam.Map(lambda row: row).with_output_types(hint)
        | "Key" >> beam.Map(lambda row: row.key)
    )
    assert keys.element_type == beam.typehints.Any, "a later step would take such a key for text"
    converter = BatchConverter.from_typehints(element_type=hint, batch_type=pa.Table)
    written = pickle.loads(pickle.dumps(converter)).produce_batch([row])
    assert written.to_pylist() == [{"key": "7"}], "WriteToParquet cannot write such a key"


def test_a_reshuffle_by_key_keeps_times():
    def build(pipeline):
        spread = timed(pipeline, [(12, (0, "a"))]) | internals.ReshufflePerKey()
        return spread | beam.WindowInto(beam.window.FixedWindows(10))

    assert run(build) == [(10, (0, "a"))], "ReadBatches would lose the times of its paths"


def test_a_bundle_can_end_with_a_windowed_value():
    class Last(beam.DoFn):
        def process(self, element, window=beam.DoFn.WindowParam):
            self.last = internals.WindowedValue(element, 12, (window,))

        def finish_bundle(self):
            yield self.last

    into = beam.WindowInto(beam.window.FixedWindows(10))
    found = run(lambda p: timed(p, [(12, "a")]) | into | beam.ParDo(Last()))
    assert found == [(10, "a")], "a worker cannot send on the tables that it has filled"


def test_beams_pickler_sends_a_local_class():
    class Local(NamedTuple):
        city: str

    sent = internals.pickler.loads(internals.pickler.dumps(Local("Oslo")))
    assert sent.city == "Oslo", "PerKey cannot send a key whose class a worker cannot import"


def test_a_launched_job_has_an_id():
    portable = PipelineResult(None, "J1", None, None)
    found = [internals.job_id_of(one) for one in (portable, SimpleNamespace(job_id=lambda: "J2"))]
    assert found == ["J1", "J2"], "the command line cannot say which job it has launched"
