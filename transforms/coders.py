"""How sketches cross a shuffle: as their stored bytes, never as pickles."""

import marshal
from typing import Any

import apache_beam as beam

from beamsketch.sketches import Sketch, from_bytes
from beamsketch.sketches.base.sketch import KINDS


class SketchCoder(beam.coders.Coder):
    """Encodes a sketch of any kind, or None."""

    def encode(self, value: Sketch | None) -> bytes:
        return b"" if value is None else value.to_bytes()

    def decode(self, encoded: bytes) -> Sketch | None:
        sketch: Sketch | None = from_bytes(encoded) if encoded else None
        return sketch

    def to_type_hint(self) -> type[Sketch]:
        return Sketch


class AccumulatorCoder(SketchCoder):
    """Also encodes the short list that a `SketchCombineFn`'s accumulator starts as.

    It uses `marshal`, which is fastest for that. A marshalled list starts with `[`, and no sketch
    does.
    """

    def encode(self, value: Any) -> bytes:
        return marshal.dumps(value, 2) if type(value) is list else super().encode(value)

    def decode(self, encoded: bytes) -> Any:
        return marshal.loads(encoded) if encoded[:1] == b"[" else super().decode(encoded)


for _kind in (Sketch, *KINDS.values()):
    beam.coders.registry.register_coder(_kind, SketchCoder)
