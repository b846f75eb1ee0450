"""The bases of the `Globally` and `PerKey` transforms.

They run a `CombineFn` of combine_fn.py under any windowing, with fan-out for hot keys.
"""

import logging
import random
from collections.abc import Callable, Iterator
from typing import Any, Self

import apache_beam as beam
import numpy as np
from apache_beam.transforms import trigger
from apache_beam.transforms.window import GlobalWindows

from beamsketch.sketches.base.sketch import PLAIN_TYPES
from beamsketch.sketches.core.errors import check_integer

from .beam_internals import copy_windowing, discard_after_firing, find_notes, key_type_of
from .combine_fn import MergeCombineFn, SketchCombineFn
from .keys import OWN_CODER, KeepingKeyFn, output_key, with_normal_key
from .notes import ReadNote

Fanout = int | Callable[[Any], int] | None

_BUFFERED_ITEMS = 8192
_LOGGER = logging.getLogger(__name__)


def keyed(value_type: Any) -> Any:
    """Returns Beam's type hint for a pair whose key keeps its type through a transform."""
    return beam.typehints.KV[beam.typehints.TypeVariable("K"), value_type]


class GloballyOrPerKey:
    """A namespace for `Globally`, `PerKey` and `PerGroup`. Calling it raises a helpful error."""

    def __new__(cls, *_: Any, **__: Any) -> Self:
        forms = [form for form in ("Globally", "PerKey", "PerGroup") if hasattr(cls, form)]
        raise TypeError("use " + " or ".join(f"{cls.__name__}.{form}(...)" for form in forms))


class _Combine(beam.PTransform):
    def __init__(self, fn: beam.CombineFn, fanout: Fanout) -> None:
        super().__init__()
        if fanout is not None and not callable(fanout):
            fanout = check_integer("fanout", fanout, 1, 2**31)
        self._fn, self._fanout = fn, fanout

    def default_label(self) -> str:
        return type(self).__qualname__

    def display_data(self) -> dict[str, Any]:
        fanout = {"fanout": str(self._fanout)} if self._fanout else {}
        return {**self._fn.display_data(), **fanout}

    def _warn_if_untimed(self, elements: beam.PCollection) -> None:
        """Warns if `ReadBatches`' untimed batches were put in Beam windows.

        It looks only at the graph, since checking each element would cost too much.
        """
        has_windows = not isinstance(elements.windowing.windowfn, GlobalWindows)
        if has_windows and any(read.is_untimed for read in find_notes(elements, ReadNote)):
            _LOGGER.warning(
                "ReadBatches gives its batches no event time. Unless a later step sets one, "
                "all are in one window at the start of time; SketchRows takes window= and "
                "time_field=."
            )

    def _per_key(self, pairs: beam.PCollection, *, keeps_keys: bool = False) -> beam.PCollection:
        """Combines each key's values, in two stages if there is a fan-out.

        Beam's own fan-out is not used, since it pickles accumulators and counts accumulating
        firings twice. With `keeps_keys` each value, in and out, is (`OriginalKey` or None, value);
        see keys.py.
        """
        windowing, fn, suffix = pairs.windowing, self._fn, ""
        merge: beam.CombineFn = MergeCombineFn(same_stream=isinstance(self._fn, SketchCombineFn))
        if keeps_keys:
            fn, merge, suffix = KeepingKeyFn(fn), KeepingKeyFn(merge), "NormalKeys"
        if self._fanout and not isinstance(windowing.triggerfn, trigger.DefaultTrigger):
            _LOGGER.warning(
                "Fan-out is left out: a second combine would change when triggers fire."
            )
        elif self._fanout:
            sharded = pairs | (f"Shard{suffix}" >> beam.ParDo(_Shard(self._fanout, keeps_keys)))
            discard_after_firing(sharded)
            parts = (
                sharded
                | (f"CombineShards{suffix}" >> beam.CombinePerKey(fn))
                | (f"Unshard{suffix}" >> beam.MapTuple(lambda shard, sketch: (shard[0], sketch)))
            )
            copy_windowing(pairs, parts)
            return parts | (f"MergeShards{suffix}" >> beam.CombinePerKey(merge))
        return pairs | (f"Combine{suffix}" >> beam.CombinePerKey(fn))


class CombineGlobally(_Combine):
    """Gives a sketch for each window and firing. The global window has one even with no data."""

    def expand(self, items: beam.PCollection) -> beam.PCollection:
        self._warn_if_untimed(items)
        if isinstance(self._fn, SketchCombineFn) and items.windowing.is_default():
            # No window or trigger looks at single elements, so they can skip the combiner's table.
            parts = items | ("SketchBundles" >> beam.ParDo(_SketchBundle(self._fn)))
            empty = items.pipeline | ("Empty" >> beam.Create([self._fn.extract_output([])]))
            merge = CombineGlobally(MergeCombineFn(same_stream=True), self._fanout)
            return (parts, empty) | beam.Flatten() | ("MergeBundles" >> merge)
        pairs = items | ("Key" >> beam.Map(lambda item: (None, item)))
        return self._per_key(pairs) | ("Unkey" >> beam.Values())


class CombinePerKey(_Combine):
    """Gives (key, sketch) for each key, window and firing."""

    def expand(self, pairs: beam.PCollection) -> beam.PCollection:
        self._warn_if_untimed(pairs)
        key_type = key_type_of(pairs)
        if key_type in (str, bytes, int, bool):
            return self._per_key(pairs)
        # Equal keys of other types may have different bytes, so they are normalized first. Those
        # that cannot be normalized take a second branch, with Beam's own coder.
        is_numpy = isinstance(key_type, type) and issubclass(key_type, np.generic)
        hint = beam.typehints.KV[Any if is_numpy else key_type, Any]
        normalize = beam.Map(with_normal_key).with_output_types(beam.typehints.KV[Any, Any])
        parts = pairs | "NormalKeys" >> normalize.with_outputs(OWN_CODER, main="normal")
        parts[OWN_CODER].element_type = hint
        others = self._per_key(parts[OWN_CODER])
        restore = beam.MapTuple(lambda key, kept: (output_key(key, kept[0]), kept[1]))
        normal = self._per_key(parts["normal"], keeps_keys=True) | "OwnKeys" >> restore
        normal.element_type = others.element_type
        both = (normal, others) | "AllKeys" >> beam.Flatten()
        both.element_type = others.element_type
        return both


class _Shard(beam.DoFn):
    """Adds a random shard number to each key. Within a bundle, a key always gets the same one."""

    def __init__(self, fanout: int | Callable[[Any], int], keeps_keys: bool) -> None:
        super().__init__()
        self._fanout, self._keeps_keys = fanout, keeps_keys

    def start_bundle(self) -> None:
        self._random_number = random.getrandbits(31)

    def process(self, element: tuple[Any, Any]) -> Iterator[tuple[tuple[Any, int], Any]]:
        key, value = element
        user_key = output_key(key, value[0]) if self._keeps_keys else key
        shards = self._fanout(user_key) if callable(self._fanout) else self._fanout
        yield (key, self._random_number % max(1, shards)), value


class _SketchBundle(beam.DoFn):
    """Builds one sketch for each bundle, in the global window."""

    def __init__(self, fn: SketchCombineFn) -> None:
        super().__init__()
        self._fn = fn
        self._buffered_types = frozenset() if fn._weighted else PLAIN_TYPES

    def start_bundle(self) -> None:
        self._sketch = self._fn.extract_output([])
        self._buffer: list[Any] = []

    def process(self, element: Any) -> None:
        if type(element) not in self._buffered_types:
            self._fn.add_input(self._sketch, element)
            return
        buffer = self._buffer
        buffer.append(element)
        if len(buffer) == _BUFFERED_ITEMS:
            self._sketch.add_many(buffer)
            self._buffer = []

    def finish_bundle(self) -> Iterator[Any]:
        self._sketch.add_many(self._buffer)
        yield GlobalWindows.windowed_value(self._sketch)
        del self._sketch, self._buffer

    def infer_output_type(self, input_type: Any) -> Any:
        return type(self._fn.extract_output([]))
