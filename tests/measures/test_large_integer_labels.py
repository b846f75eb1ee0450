"""Vertices and keys beyond int64, on the command line and through `open_store`."""

from beamsketch.pipelines import open_store

LARGE = 2**64 - 1


def test_labels_and_keys(cli, write):
    write("a.jsonl", [{"a": LARGE, "b": 5}, {"a": 1, "b": 2}])
    result = cli("components a.jsonl --field a --field b --labels --store graph.db")
    expected = [(1, 1), (2, 1), (5, 5), (LARGE, 5)]
    for answers in (result.answers, open_store("graph.db").query().to_pylist()):
        assert [(answer["item"], answer["component"]) for answer in answers] == expected
    cli("distinct a.jsonl --field b --by a --store keys.db")
    assert open_store("keys.db").query()["a"].to_pylist() == [1, LARGE]
    assert cli(f"query keys.db --key {LARGE}").by("key") == {LARGE: 1}
