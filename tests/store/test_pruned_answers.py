"""An answer that depends on pruned time says so."""

import pytest
from pubsub_server import URL


@pytest.fixture
def pruned(cli, write):
    write("log.csv", "time,user\n2024-01-01,a\n2024-01-02,a\n2024-01-03,a\n")
    cli("distinct log.csv --field user --window day --store s.db")
    cli("prune s.db --before 2024-01-02")


@pytest.mark.parametrize(
    "line",
    [
        "query s.db",
        "query s.db --new",
        "query s.db --new --from 2024-01-03",
        "query s.db --window month",
        "query s.db --window 2d --every day",
        "query s.db --window 3d --every day --from 2024-01-02 --whole",
        "query s.db --window day --from 2024-01-01",
        "query s.db --to 2024-01-02",
        "retention s.db --window week",
        "compare s.db --a \"window_start < '2024-01-03'\" --b \"window_start >= '2024-01-03'\"",
        "merge s.db --save all",
    ],
)
def test_an_answer_that_depends_on_pruned_days_says_so(cli, pruned, line):
    assert "before 2024-01-02T00:00:00Z were pruned" in cli(line).err


@pytest.mark.parametrize(
    "flags", ["--window day", "--from 2024-01-02", "--window month --from 2024-01-02"]
)
def test_any_other_does_not(cli, pruned, flags):
    assert "pruned" not in cli(f"query s.db {flags}").err


def test_an_output_remembers_that_its_store_was_pruned(cli, pruned):
    cli("query s.db --window day --output o.parquet")
    assert "were pruned" in cli("query o.parquet --window month").err
    assert cli("inspect s.db").answers[0]["pruned_before"] == "2024-01-02T00:00:00Z"


def test_a_late_message_is_counted_and_its_window_is_said_to_be_pruned(cli, pruned, server):
    server.publish([{"time": "2024-01-01", "user": "late"}])
    job = f"distinct {URL} --field user --window day --time-field time --store s.db"
    result = cli(f"{job} --idle-exit 300ms")
    assert result.count == 1 and "were pruned" in result.err
