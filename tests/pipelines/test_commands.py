"""Each command against exact answers, and the usual mistakes."""

import base64
import json
import random
import subprocess
import sys
from collections import Counter
from pathlib import Path

import datasketches as ds
import pytest
import zetasketch_py as zetasketch

from beamsketch import sketches as sk

_DRAW = random.Random(1)
ROWS = [(f"u{int(_DRAW.paretovariate(0.3)) % 9999}", at % 3, at % 5) for at in range(20_000)]
USERS = Counter(user for user, _, _ in ROWS)
WEIGHED = Counter(user for user, _, weight in ROWS for _ in range(weight))


@pytest.fixture(autouse=True)
def shards(write):
    for at in range(2):
        write(f"in/{at}.csv", "user,k,w\n" + "".join("%s,%d,%d\n" % r for r in ROWS[at::2]))  # noqa: UP031


def holds(answer, truth):
    return answer["lower"] <= truth <= answer["upper"]


@pytest.mark.parametrize("sketch", ["hll", "hllpp", "fm", "kmv", "bjkst", "minhash", "ams"])
@pytest.mark.sampled
def test_distinct(cli, sketch):
    job = f"distinct in --field user --sketch {sketch} --confidence 0.999"
    answers = cli(f"{job} --save s").answers
    assert holds(answers[0], len(USERS))
    assert cli("query s --confidence 0.999").answers == answers
    by_key = cli(f"{job} --by k").answers
    assert [answer["key"] for answer in by_key] == ["0", "1", "2"]
    for key, answer in enumerate(by_key):
        assert holds(answer, len({user for user, k, _ in ROWS if k == key}))


def test_error_sizes_the_sketch(cli):
    cli("distinct in --field user --error 0.05 --confidence 0.9 --seed 77 --save s")
    expected = sk.HyperLogLog.for_error(0.05, 0.1, seed=77)
    expected.add_many(list(USERS))
    assert Path("s").read_bytes() == expected.to_bytes()


def test_combinations_of_fields_and_of_keys(cli):
    assert cli("distinct in --field k --field w").count == 15
    assert cli("top in --field k --field w -k 1").answers[0]["item"] == ["0", "0"]
    answers = cli("distinct in --field w --by k --by w").answers
    assert [a["key"] for a in answers] == [[str(k), str(w)] for k in range(3) for w in range(5)]
    assert {answer["estimate"] for answer in answers} == {1}


@pytest.mark.parametrize("keys", [2, 200, 6000])
@pytest.mark.parametrize("make", ["k{}".format, int])
def test_few_and_many_keys(cli, write, keys, make):
    draw = random.Random(keys)
    pairs = [(make(draw.randrange(keys)), f"v{draw.randrange(40)}") for _ in range(9000)]
    pairs += [(None, "v1"), (make(keys), None)]
    write("t.jsonl", [{"k": key, "v": value} for key, value in pairs])
    expected = Counter(key for key, value in set(pairs) if value)
    assert cli("distinct t.jsonl --field v --by k").by("key") == expected | {make(keys): 0}
    expected = Counter(pair for pair in pairs if pair[1])
    assert cli("top t.jsonl --field v --by k -k 40").by("key", "item") == expected


def test_top(cli):
    assert list(cli("top in --field user -k 4").items.items()) == USERS.most_common(4)
    assert cli("top in --field user -k 4 --weight w").items == dict(WEIGHED.most_common(4))
    above = cli("top in --field user --above 0.02").answers
    assert [a["item"] for a in above] == [user for user, n in USERS.most_common() if n > 400]
    assert all(answer["certain"] for answer in above)


def test_top_says_when_nothing_stands_out(cli, write):
    write("t.txt", "\n".join(map(str, range(10_000))))
    assert "no item stands out" in cli("top t.txt --error 0.0155").err


@pytest.mark.parametrize("sketch", ["countsketch", "countmin", "misragries"])
def test_frequency(cli, sketch):
    job = f"frequency in --field user --weight w --sketch {sketch} --save s"
    answers = cli(f"{job} --item u1 u2 --item nobody").answers
    assert [answer["item"] for answer in answers] == ["u1", "u2", "nobody"]
    for answer in answers:
        assert holds(answer, WEIGHED[answer["item"]])
        assert answer["estimate"] == pytest.approx(WEIGHED[answer["item"]], abs=50)
    assert cli("query s --item u1 u2 nobody").answers == answers


def test_an_item_is_looked_up_in_the_type_that_was_counted(cli):
    assert cli("frequency in --field w --type int --item 3").items == {3: 4000}
    assert "counted integers" in cli("frequency in --field w --type int --item x", 2).err


def test_negative_weights_delete(cli, write):
    write("t.csv", "x,w\na,5\nb,2.5\na,-5\n")
    assert cli("frequency t.csv --field x --weight w --item a b").items == {"a": 0, "b": 2.5}


@pytest.mark.parametrize("p", [0, 0.5, 1, 1.5, 2, 3])
def test_moment(cli, p):
    (answer,) = cli(f"moment in --field user -p {p} --confidence 0.99").answers
    exact = sum(count**p for count in USERS.values())
    assert holds(answer, exact)
    assert answer["estimate"] == pytest.approx(exact, rel=0.1)


def test_bloom(cli):
    assert holds(cli("bloom in --field user --capacity 1e4 --save s").answers[0], len(USERS))
    assert [a["present"] for a in cli("query s --item u1 nobody").answers] == [True, False]
    assert "saturated" in cli("bloom in --field user --capacity 5 --save s").err


def test_merged_shards_equal_one_pass(cli):
    for name, path in {"a": "in/0.csv", "b": "in/1.csv", "both": "in"}.items():
        cli(f"distinct {path} --field user --error 0.05 --save {name}")
    cli("merge a b --save merged")
    assert Path("merged").read_bytes() == Path("both").read_bytes()
    assert cli("query a b").answers == cli("query both").answers


@pytest.mark.parametrize("command", ["merge a b --save c", "query a b", "compare a b"])
def test_unlike_sketches(cli, command):
    cli("distinct in --field w --save a")
    cli("distinct in --field w --seed 77 --save b")
    assert "the same seed" in cli(command, 1).err
    cli("distinct in --field w --type int --save b")
    assert "--type" in cli(command).err


@pytest.mark.parametrize("sketch", ["kmv", "hll"])
def test_compare(cli, sketch):
    a, b = ({user for user, _, _ in ROWS[at::2]} for at in range(2))
    for at in range(2):
        cli(f"distinct in/{at}.csv --field user --sketch {sketch} --error 0.05 --save {at}")
    sizes = {
        "a": a,
        "b": b,
        "union": a | b,
        "intersection": a & b,
        "only_a": a - b,
        "only_b": b - a,
    }
    exact = {name: len(part) for name, part in sizes.items()} | {"jaccard": len(a & b) / len(a | b)}
    answers = cli("compare 0 1 --confidence 0.999").answers
    assert [answer["name"] for answer in answers] == list(exact)
    assert all(holds(answer, exact[answer["name"]]) for answer in answers)


def test_join_size(cli):
    cli("frequency in --field user --save a")
    cli("frequency in --field user --weight w --save b")
    assert holds(cli("compare a b").answers[0], sum(USERS[u] * WEIGHED[u] for u in USERS))


def test_other_systems_files(cli, write):
    theirs = ds.hll_sketch(14)
    for item in ("0", "1", "new"):
        theirs.update(item)
    write("theirs", base64.b64encode(theirs.serialize_compact()) + b"\n")
    cli("distinct in --field w --save ours")
    assert cli("merge ours theirs --save both").count == 6
    cli("convert both --to datasketches --save back")
    assert round(ds.hll_sketch.deserialize(Path("back").read_bytes()).get_estimate()) == 6
    assert "--sketch hllpp" in cli("convert both --to bigquery --save x", 1).err
    write("cpc", ds.cpc_sketch().serialize())
    assert "CPC" in cli("query cpc", 1).err


def test_a_table_exported_from_bigquery(cli, write):
    theirs = zetasketch.HyperLogLogPlusPlus(str, 15, 20)  # Google's own library for the format.
    for user in "abcde":
        theirs.add(user)
    write("s", theirs.to_bytes())
    cell = base64.b64encode(theirs.to_bytes()).decode()
    write("export.csv", f"day,users\n2024-01-01,{cell}\n2024-01-02,\n")
    write("export.json", json.dumps({"f0_": cell}))
    assert cli("query export.csv export.json s").count == 5


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("distinct nothing.csv", "nothing.csv does not exist"),
        ("distinct 'in/*.json'", "no file matches in/*.json"),
        ("distinct in --field usr", "Did you mean 'user'? Its fields are: user, k, w."),
        ("distinct in", "say what to count in in/0.csv with --field"),
        ("distinct in --feild user", "Did you mean '--field'?"),
        ("distnct in", "Did you mean 'distinct'?"),
        ("distinct in --sketch hl", "Did you mean 'hll'?"),
        ("distinct in --error 2", "--error must be above 0 and below 1"),
        ("distinct in --confidence 95", "--confidence must be above 0 and below 1"),
        ("distinct in --field user --window 1h", "--window needs --time-field"),
        ("distinct in --window hourly", "such as 30s, 10m, 1h or 7d"),
        ("distinct in --pattern '('", "not a regular expression"),
        ("distinct in --by k --save s", "use --store or --output"),
        ("distinct in --field user --output o.xls", "must end in .jsonl, .csv or .parquet"),
        ("distinct in --field user --runner DirectRunner", "Whatever follows -- goes to Beam"),
        ("distinct in --field user -- --runer X", "Beam has no option --runer"),
        ("distinct in --field user -- --runner DaskRunner", "drops outputs"),
        ("frequency in --field user", "needs --item"),
        ("bloom in --field user --save s", "needs --capacity"),
    ],
)
def test_a_wrong_call_gets_one_line(cli, line, message):
    (said,) = cli(line, 2).err.splitlines()
    assert message in said


@pytest.mark.parametrize("line", ["--help", "distinct --help", "query s", "query s.db"])
@pytest.mark.sampled
def test_beam_is_not_imported(cli, line):
    cli("distinct in --field user --save s --store s.db")
    script = (
        "import sys; from beamsketch.pipelines.cli.main import main;"
        "sys.exit(main(sys.argv[1:]) or 'apache_beam' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script, *line.split()])


def test_the_program_works_without_the_libraries_that_it_hides(write, tmp_path):
    write("t.csv", "a, b\n1, x\n2, NA\n")
    line = "-m beamsketch.pipelines distinct t.csv --field b --null NA --output o.parquet --json"
    done = subprocess.run([sys.executable, *line.split()], cwd=tmp_path, capture_output=True)
    assert json.loads(done.stdout)["estimate"] == 1
    assert done.stderr == b"beamsketch: read 2 rows from 1 file; 1 value missing\n"


@pytest.mark.parametrize("mode", ["in_memory", "multi_threading", "multi_processing"])
@pytest.mark.sampled
def test_each_local_mode_gives_the_same_answers(cli, mode):
    job = "distinct in --field user --by k --error 0.1"
    flags = f"--runner DirectRunner --direct_num_workers 2 --direct_running_mode {mode}"
    assert cli(f"{job} -- {flags}").answers == cli(job).answers
