"""Every Arrow type works in every command, or is refused in a sentence."""

import os
import random
from collections import Counter

import polars as pl
import pyarrow as pa
import pytest
from arrow_layouts import EVERY_LAYOUT, random_column

from beamsketch.pipelines.cli.main import main
from beamsketch.rows.column_ops import nested_values
from beamsketch.rows.formatting import to_json_value

SEEDS = range(int(os.environ.get("ARROW_SCHEMAS", "6")))
COMMANDS = [
    "distinct a.arrow --field n --by {0}",
    "distinct a.arrow --field {0} --field n --ignore-case --null a",
    "top a.arrow --field {0} --type text --output out.parquet",
    "top a.arrow --field n --weight {0}",
    "quantiles a.arrow --field {0}",
    "distinct a.arrow --field n --window day --time-field {0}",
    "distinct a.arrow --field n --where {0}>1",
    "diff a.arrow a.arrow --field {0}",
    "components a.arrow --field {0} --field n",
]


def save(columns, names=None):
    table = pa.table(columns, names)
    with pa.ipc.new_file("a.arrow", table.schema) as writer:
        writer.write_table(table)


def random_path(rng, kind):
    """Returns the names that lead to a value, which stop at a union."""
    if pa.types.is_struct(kind):
        name = rng.choice("xy")
        return [name, *random_path(rng, kind.field(name).type)]
    if pa.types.is_map(kind):
        return ["k", *random_path(rng, kind.item_type)]
    return random_path(rng, kind.value_type) if hasattr(kind, "value_type") else []


def found_at(value, path):
    if isinstance(value, list):
        return [found for element in value for found in found_at(element, path)]
    if value is None:
        return []
    return found_at(value[path[0]], path[1:]) if path else [value]


def plainly(value):
    if isinstance(value, dict):
        return {name: plainly(inner) for name, inner in value.items()}
    return list(map(plainly, value)) if isinstance(value, list) else to_json_value(value)


def test_nested_values_of_generated_schemas():
    for seed in range(300):
        column, values = random_column(random.Random(seed), 9, EVERY_LAYOUT, 3)
        assert plainly(nested_values(column)) == plainly(values), seed


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.sampled
def test_commands_on_generated_schemas(cli, capsys, seed):
    rng = random.Random(seed)
    column, values = random_column(rng, 12, EVERY_LAYOUT, seed % 4)
    save({"v": column, "n": range(12)})
    path = random_path(rng, column.type)
    field, found = ".".join(["v", *path]), found_at(values, path)

    assert cli("inspect a.arrow").by("field")["n"] == 12
    if any(isinstance(value, dict) for value in found):
        assert "is not one value" in cli(f"top a.arrow --field {field}", 1).err
    else:
        top = cli(f"top a.arrow --field {field} -k 50 --store s.db")
        assert top.items == Counter(map(to_json_value, found))
    for command in rng.sample(COMMANDS, 3):
        status = main(command.format(field).split())
        message = capsys.readouterr().err
        assert status == 0 or f": {field} " in message, (command, column.type, message)


@pytest.mark.parametrize("method", ["write_ipc", "write_ipc_stream", "write_parquet"])
def test_polars_default_files(cli, method):
    words = ["a", "b", "a", None]
    frame = pl.DataFrame(
        {
            "bytes": [word and word.encode() for word in words],
            "category": pl.Series(words, dtype=pl.Categorical),
            "struct": [{"enum": word} for word in words],
            "list": [["a", "b"], [], ["a"], None],
        }
    ).cast({"struct": pl.Struct({"enum": pl.Enum(["a", "b"])})})
    getattr(frame, method)("a")
    assert cli("inspect a").by("field") == dict.fromkeys(
        ["bytes", "category", "struct.enum", "list"], 2
    )
    assert cli("top a --field bytes --by category").by("key", "item") == {
        ("a", "a"): 2,
        ("b", "b"): 1,
    }


def test_a_union_is_read_as_its_values(cli):
    members = [pa.array([1, 2, 1]), pa.array(["a", "b", "c"])]
    save({"u": pa.UnionArray.from_sparse(pa.array([0, 1, 0], pa.int8()), members)})
    assert cli("top a.arrow --field u").items == {1: 2, "b": 1}
    assert cli("inspect a.arrow").by("field") == {"u": 2}


def test_types_that_are_not_understood_stop_only_their_own_use(cli):
    intervals = pa.array([pa.MonthDayNano([1, 2, 3])])
    tensors = pa.ExtensionArray.from_storage(
        pa.fixed_shape_tensor(pa.int8(), [1]), pa.array([[1]], pa.list_(pa.int8(), 1))
    )
    parts = pa.StructArray.from_arrays([tensors, pa.array([7])], ["tensor", "n"])
    runs = pa.RunEndEncodedArray.from_arrays([1], intervals)
    save({"runs": runs, "list": pa.ListArray.from_arrays([0, 1], parts)})
    assert "month_day_nano_interval" in cli("top a.arrow --field runs", 2).err
    assert "arrow.fixed_shape_tensor" in cli("top a.arrow --field list.tensor", 2).err
    assert cli("top a.arrow --field list.n --store s.db").items == {7: 1}
    save({"runs": runs})
    assert "no field of a type that is understood" in cli("inspect a.arrow", 2).err


def test_columns_of_one_name_are_refused(cli):
    save([[1], [2], [3]], ["a", "a", "b"])
    assert "several columns named 'a'" in cli("top a.arrow --field a", 2).err
    assert cli("top a.arrow --field b").items == {3: 1}


def test_a_list_is_no_date(cli):
    save({"date": [["2024-03-01"]], "time": ["10:00"]})
    result = cli("distinct a.arrow --field time --window day --date-field date", 1)
    assert "'a list 10:00', which is not a time" in result.err
