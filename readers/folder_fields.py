"""Fields that a file's rows get from its `name=value` folders."""

from collections.abc import Callable
from dataclasses import replace

from beamsketch.rows.errors import UsageError
from beamsketch.rows.fields import Field, find_field

from .files.content import File
from .read_spec import ReadSpec
from .source import Source

Plan = Callable[[ReadSpec], Source | None]


def folder_values(file: File, fields: tuple[Field, ...] | list[str]) -> dict[Field, object]:
    """Returns the values that a file's folders give to any of these fields."""
    values = file.folder_fields
    names = list(values)
    return {
        field: values[names[found[0]]] for field in fields if (found := find_field(field, names))
    }


def with_folder_fields(file: File, spec: ReadSpec, plan: Plan) -> Source | None:
    """Plans how to read a file. A column in the file wins over a folder of the same name."""
    if not spec.fields:
        source = plan(spec)
        in_file = (source.known_fields or source.every_field) if source else ()
        values = folder_values(file, [name for name in file.folder_fields if name not in in_file])
        return source and replace(source, constants=values)
    values = folder_values(file, spec.fields)
    try:
        source = plan(spec)
    except UsageError:
        if not values:
            raise
        return _plan_without(values, spec, plan)
    if source is None or source.known_fields is None:
        return source
    lacking = {field: value for field, value in values.items() if field not in source.known_fields}
    return _plan_without(lacking, spec, plan) if lacking else source


def _plan_without(constants: dict[Field, object], spec: ReadSpec, plan: Plan) -> Source | None:
    in_file = tuple(field for field in spec.fields if field not in constants)
    source = plan(replace(spec, fields=in_file))
    return source and replace(source, constants=constants)
