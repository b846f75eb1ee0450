"""Keeps the pickles of releases 0.1 and 0.2 loading.

A pickle names each class by its module, and many modules have left this package. An import hook
answers for them. It gives today's class for a public one. For a private one it gives a placeholder,
which is enough because those occur only in values that a job or a measure had cached.
"""

import dataclasses
import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

from beamsketch.measures.measure import Measure
from beamsketch.rows import errors
from beamsketch.rows.filters import conditions

from .job import Job

_PACKAGE = "beamsketch.pipelines."
_REMOVED_PACKAGES = ("filters", "model", "questions", "shaping", "sources", "store")
_REMOVED_MODULES = ("errors", "engine.read_batches", "jobs.measure", "jobs.windows")
_MOVED_MODULES = {"errors": errors, "model.errors": errors, "filters.conditions": conditions}
_MOVED_CLASSES = {"Measure": Measure, "AlreadyStored": errors.DataError}


def install() -> None:
    """Installs the import hook, and makes jobs and measures drop cached values when they load."""
    sys.meta_path.append(_RemovedModules())  # Last, so that it hides no module that exists.
    for kind in (Job, Measure):
        setattr(kind, "__setstate__", _restore_fields)  # noqa: B010


def _restore_fields(self: Job | Measure, state: dict[str, object]) -> None:
    """Restores only the fields. One that is newer than the pickle gets its default."""
    for field in dataclasses.fields(self):
        object.__setattr__(self, field.name, state.get(field.name, field.default))


class _Placeholder:
    """Stands for an object of a private class, and takes any arguments and attributes."""

    def __new__(cls, *_: object) -> "_Placeholder":
        return super().__new__(cls)


class _OldReadBatches:
    """Becomes today's `ReadBatches`, built from the arguments that 0.2's had worked out."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        reading = state["_reading"]
        files, values = reading.spec, reading.shape_spec
        (wanted,) = values.sketches
        of_files = ("format", "encoding", "delimiter", "quote", "line_pattern", "header")
        transform = import_module("beamsketch.pipelines").ReadBatches(
            state["_paths"],
            wanted.fields,
            numbers=reading.numbers,
            where=str(wanted.condition) if wanted.condition else None,
            skip_lines=files.skip_lines,
            null=values.null,
            decimal=values.decimal,
            time_format=values.time_format,
            timezone=str(values.zone).removeprefix("UTC") or "UTC",  # An offset is `UTC+02:00`.
            strict=reading.is_strict,
            **{name: getattr(files, name) for name in of_files},
        )
        if state["_gives_bad_rows"]:
            transform = transform.with_bad_rows()
        self.__class__, self.__dict__ = type(transform), vars(transform)


def _find_class(module: str, name: str) -> object:
    """Returns what now stands for a name in a removed module."""
    if name.startswith("__") or (module not in _MOVED_MODULES and name.islower()):
        raise AttributeError(name)
    if module in _MOVED_MODULES:
        return getattr(_MOVED_MODULES[module], name)
    if name == "ReadBatches":
        return _OldReadBatches
    if name == "BadRow":  # Only now, since it imports Beam.
        return import_module("beamsketch.transforms.read_batches").BadRow
    return _MOVED_CLASSES.get(name, _Placeholder)


class _RemovedModules(MetaPathFinder, Loader):
    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        name = fullname.removeprefix(_PACKAGE)
        was_removed = name in _REMOVED_MODULES or name.partition(".")[0] in _REMOVED_PACKAGES
        if not (fullname.startswith(_PACKAGE) and was_removed):
            return None
        return ModuleSpec(fullname, self, is_package=name in _REMOVED_PACKAGES)

    def exec_module(self, module: ModuleType) -> None:
        vars(module)["__getattr__"] = partial(_find_class, module.__name__.removeprefix(_PACKAGE))
