import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

RECORDS = [{"user": {"id": "a"}, "n": 1}, {"user": {"id": "b"}}, {"n": 2}, {"user": {"id": "a"}}]
LINES = "".join(json.dumps(record) + "\n" for record in RECORDS)
FORMS = {
    "lines": LINES,
    "crlf, a mark and blank lines": ("\n" + LINES.replace("\n", "\r\n\r\n")).encode("utf-8-sig"),
    "utf-16": LINES.encode("utf-16"),
    "array": json.dumps(RECORDS),
    "pretty array": json.dumps(RECORDS, indent=2),
    "array with a record a line": "[\n" + ",\n".join(map(json.dumps, RECORDS)) + "\n]",
    "pretty objects": "\n".join(json.dumps(record, indent=1) for record in RECORDS),
    "dotted keys": LINES.replace('"user": {"id": "b"}', '"user.id": "b"'),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", ["t.json", "t.csv", "t"])
@pytest.mark.sampled
def test_form(cli, write, form, name):
    result = cli(f"top {write(name, FORMS[form])} --field user.id --strict")
    assert result.items == {"a": 2, "b": 1}
    assert "read 4 rows from 1 file; 1 value missing" in result.err


def test_a_number_in_one_row_and_text_in_the_next(cli, write):
    write("t.jsonl", [{"id": 7}] * 100 + [{"id": "7"}, {"id": 7.0}])
    result = cli("top t.jsonl --field id")
    assert result.items == {7: 101, "7": 1}
    assert "--type" in result.err
    assert cli("top t.jsonl --field id --type int").items == {7: 102}
    assert cli("top t.jsonl --field id --type text").items == {"7": 102}


@pytest.mark.parametrize("first", [1, 0.5, "x"])
def test_large_ids_stay_apart(cli, write, first):
    ids = [2**53, 2**53 + 1, 2**63, 2**63 + 1, 10**30, 10**30 + 1]
    write("t.jsonl", [{"id": value} for value in [first] * 100 + ids])
    assert cli("top t.jsonl --field id").items == {first: 100} | dict.fromkeys(ids, 1)


def test_text_that_looks_like_a_time_stays_text(cli, write):
    days = ["2024-01-01", "2024-01-01 00:00:00", "2024-01-01T00:00:00"]
    write("t.jsonl", [{"day": day} for day in days])
    assert cli("top t.jsonl --field day").items == dict.fromkeys(days, 1)


def test_each_element_of_a_list_is_an_item(cli, write):
    carts = [["a", "b"], [], ["a", None], None]
    write("t.jsonl", [{"k": at % 2, "w": 3, "tags": tags} for at, tags in enumerate(carts)])
    found = cli("top t.jsonl --field tags --by k --weight w").by("key", "item")
    assert found == {(0, "a"): 6, (0, "b"): 3}
    write("u.jsonl", [{"cart": [{"sku": "a"}, {"sku": "b"}]}, {"cart": {"sku": "a"}}])
    assert cli("top u.jsonl --field cart.sku").items == {"a": 2, "b": 1}


def test_a_field_may_first_appear_late(cli, write, small_splits):
    write("t.jsonl", [{"a": 1}] * 2000 + [{"late": "x"}])
    assert cli("top t.jsonl --field late").items == {"x": 1}
    assert "Its fields are: a." in cli("top t.jsonl --field never", 2).err


def test_an_object_is_not_an_item(cli, write):
    assert "name a field inside it" in cli(f"top {write('t.jsonl', LINES)} --field user", 1).err


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('[\n{"a": 1},\n{"a": 2}', "line 3: the array is cut short"),
        ('[\n{"a": 1},\n{"a" 2}, ' + '{"a": 1}, ' * 9 + "]", "line 3"),
        ('[{"a": 1}, ' + "[" * 100_000, "nested too deeply"),
    ],
)
def test_a_broken_document_fails_the_run(cli, write, text, cause):
    assert cause in cli(f"top {write('t.json', text)} --field a", 1).err


TRAIL = [
    {
        "account": "one",
        "Records": [
            {"at": "2024-03-01T10:00Z", "name": "Get", "ip": "a", "tags": [{"k": "x"}, {"k": "y"}]},
            {"at": "2024-03-01T11:00Z", "name": "Get", "ip": None, "tags": []},
            {"at": "2024-03-01T11:30Z", "name": "Put", "ip": "b", "tags": [{"k": "x"}]},
        ],
    },
    {"account": "two", "Records": []},
]


@pytest.fixture(params=["jsonl", "parquet"])
def trail(request, cli, write):
    if request.param == "jsonl":
        return write("a.jsonl", TRAIL)
    pq.write_table(pa.Table.from_pylist(TRAIL), "a.parquet")
    return "a.parquet"


def test_each_record_in_an_array_is_a_row(cli, trail):
    job = f"top {trail} --strict --field Records.ip"
    assert cli(f"{job} --by Records.name").by("key", "item") == {("Get", "a"): 1, ("Put", "b"): 1}
    assert cli(f"{job} --where \"Records.name = 'Put' AND account = 'one'\"").items == {"b": 1}
    assert [a["item"] for a in cli(f"{job} --field Records.name").answers] == [
        ["a", "Get"],
        ["b", "Put"],
    ]
    by_tag = cli(f"{job} --by Records.tags.k").by("key", "item")
    assert by_tag == {("x", "a"): 1, ("x", "b"): 1, ("y", "a"): 1}
    hours = cli(f"{job} --window 1h --time-field Records.at").by("window_start", "item")
    assert hours == {("2024-03-01T10:00:00Z", "a"): 1, ("2024-03-01T11:00:00Z", "b"): 1}


def test_one_sketchs_array_does_not_multiply_anothers_rows(cli, write, trail):
    fields = {"accounts": "account", "names": "Records.name", "tags": "Records.tags.k"}
    sketches = [{"name": name, "field": field} for name, field in fields.items()]
    write("job.yaml", json.dumps({"inputs": trail, "compute": "top", "sketches": sketches}))
    assert cli("run job.yaml").items == {"one": 1, "two": 1, "Get": 2, "Put": 1, "x": 2, "y": 1}


def test_a_row_counts_under_each_element_of_its_key(cli, write):
    rows = [{"tags": ["a", "b"], "u": 1}, {"tags": ["a"], "u": 2}, {"tags": [], "u": 3}]
    pq.write_table(pa.Table.from_pylist(rows), "a.parquet")
    for path in ("a.parquet", write("a.jsonl", rows)):
        result = cli(f"distinct {path} --field u --by tags")
        assert result.by("key") == {"a": 2, "b": 1, None: 1}
        assert "read 3 rows" in result.err
