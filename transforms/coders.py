"""How sketches cross a shuffle: as their stored bytes, never as pickles."""

import apache_beam as beam

from ..sketches import Sketch, from_bytes
from ..sketches.base import KINDS


class SketchCoder(beam.coders.Coder):
    """Codes a sketch of any kind, or None."""

    def encode(self, value: Sketch | None) -> bytes:
        return b"" if value is None else value.to_bytes()

    def decode(self, encoded: bytes) -> Sketch | None:
        sketch: Sketch | None = from_bytes(encoded) if encoded else None
        return sketch

    def to_type_hint(self) -> type[Sketch]:
        return Sketch


for _kind in (Sketch, *KINDS.values()):
    beam.coders.registry.register_coder(_kind, SketchCoder)
