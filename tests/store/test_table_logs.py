"""A store follows the log of a Delta table."""

import shutil
from collections import Counter
from pathlib import Path

import deltalake
import pyarrow as pa
import pytest
from delta_logs import mark_as_deleted

TOP = "top t --field page -k 999 --store s.db"
DAILY = f"{TOP} --window day"
DISTINCT = "distinct t --field id --store s.db"
DAY = 86_400


def append(ids, path="t", mode="append"):
    rows = {
        "id": list(ids),
        "page": [f"p{number % 3}" for number in ids],
        "time": [10**9 + number // 100 * DAY for number in ids],
        "shop": ["ab"[number % 2] for number in ids],
    }
    deltalake.write_deltalake(path, pa.table(rows), mode=mode, partition_by=["shop"])


def table():
    return deltalake.DeltaTable("t")


def truth():
    return Counter(pa.RecordBatchReader.from_stream(table().scan()).read_all()["page"].to_pylist())


def vacuum():
    table().vacuum(retention_hours=0, enforce_retention_duration=False, dry_run=False)


def stored(cli):
    return cli("query s.db").items


def assert_stops(cli, line, cause):
    before = Path("s.db").read_bytes()
    said = cli(line, 1).err
    assert cause in said and "--replace" in said
    assert Path("s.db").read_bytes() == before


CHANGES = {
    "delete": lambda: table().delete("id % 3 = 0"),
    "delete a day": lambda: table().delete("id < 100"),
    "delete all": lambda: table().delete(),
    "update": lambda: table().update({"page": "'new'"}, predicate="id = 7"),
    "overwrite": lambda: append(range(500, 510), mode="overwrite"),
}


@pytest.mark.parametrize("job", [TOP, DAILY])
@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.sampled
def test_a_change_stops_the_job_and_replace_goes_on(cli, job, change):
    append(range(300)), cli(job), CHANGES[change]()
    assert_stops(cli, job, "deleted, updated or overwritten")
    cli(f"{job} --replace")
    assert stored(cli) == truth()
    append(range(300, 310)), cli(job)
    assert stored(cli) == truth()


def test_a_deletion_vector_is_a_change(cli):
    append(range(300)), cli(TOP), mark_as_deleted("t", [0, 9])
    assert_stops(cli, TOP, "deleted")
    cli(f"{TOP} --replace"), cli(TOP)
    assert sum(stored(cli).values()) == 298
    mark_as_deleted("t", [1, 2])  # As many rows, but others, as after a restore and a delete.
    assert_stops(cli, TOP, "deleted")


@pytest.mark.parametrize("upkeep", ["compact", "z_order"])
def test_upkeep_adds_nothing(cli, upkeep):
    append([0]), append([2]), cli(TOP)
    table().optimize.compact() if upkeep == "compact" else table().optimize.z_order(["id"])
    vacuum()
    assert cli(TOP).items == stored(cli) == {"p0": 1, "p2": 1}


def test_equal_appends_all_count(cli):
    for times in (1, 2):
        append(range(300)), append(range(300))
        assert cli(TOP).items == stored(cli) == dict.fromkeys(truth(), 200 * times)


def test_rows_that_were_appended_and_then_compacted_are_added_once(cli, write):
    append(range(200)), cli(DAILY)
    cli(DAILY.replace("top t", f"top {write('other.jsonl', [{'time': 10**9, 'page': 'x'}])}"))
    for start in (200, 250):
        append(range(start, start + 50)), table().optimize.compact()
    append(range(300, 310)), table().delete("id = 305")  # A row that was never stored.
    cli(DAILY), cli(DAILY)
    assert stored(cli) == truth() | Counter(x=1)


@pytest.mark.parametrize("has_other_rows", [False, True])
def test_a_vacuum_removes_the_files_that_had_the_new_rows(cli, write, has_other_rows):
    append(range(200)), cli(TOP)
    if has_other_rows:
        cli(TOP.replace("top t", f"top {write('other.jsonl', [{'page': 'x'}])}"))
    append(range(200, 250)), table().optimize.compact(), vacuum()
    if has_other_rows:
        assert_stops(cli, TOP, "vacuum")
    else:
        cli(TOP)
        assert stored(cli) == truth()


def test_a_log_that_has_expired(cli):
    def expire_log():
        table().create_checkpoint()
        for commit in sorted(Path("t/_delta_log").glob("*.json"))[:-1]:
            commit.unlink()

    append(range(10)), cli(TOP), append(range(10, 20)), append(range(20, 30)), expire_log()
    cli(TOP)
    assert stored(cli) == truth()
    table().optimize.compact(), append([30]), expire_log()
    assert_stops(cli, TOP, "its log does not say why")


def test_a_table_that_has_moved_is_followed(cli):
    append(range(5)), append(range(5, 10)), cli(TOP), table().optimize.compact()
    shutil.move("t", "moved"), append([10], "moved")
    cli(TOP.replace("top t", "top moved"))
    assert sum(stored(cli).values()) == 11


def test_a_table_that_was_made_again_has_been_overwritten(cli):
    append(range(5)), cli(TOP), shutil.rmtree("t"), append(range(1, 7))
    assert_stops(cli, TOP, "no longer has")
    cli(f"{TOP} --replace")
    assert stored(cli) == truth()


def test_one_partition_at_a_time(cli):
    job = TOP.replace("top t", "top t/shop={}")
    append(range(10)), append(range(10, 20)), cli(job.format("a"))
    table().optimize.compact()
    cli(job.format("a")), cli(job.format("b")), cli(TOP)
    assert stored(cli) == truth()
    table().delete("id = 1")
    assert "name the whole table" in cli(f"{job.format('a')} --replace", 1).err


def test_a_distinct_count_goes_on_after_a_delete_and_says_so(cli):
    append(range(30)), cli(DISTINCT), table().delete("id < 10"), append([30])
    result = cli(DISTINCT)
    assert result.count == 21 and "the store keeps the rows" in result.err
    assert cli(DISTINCT).count == 21 and cli("query s.db").count == 31
    cli(f"{DISTINCT} --replace")
    assert cli("query s.db").count == 21


@pytest.mark.parametrize("job", [DAILY, f"{DISTINCT} --window day"])
def test_compaction_brings_back_nothing_that_was_pruned_or_replaced(cli, write, job):
    append(range(150)), append(range(150, 300)), cli(job)
    cli("prune s.db --before 2001-09-10")
    fix = write("fix.jsonl", [{"time": 10**9 + DAY, "id": 0, "page": "x"}])
    cli(f"{job.replace(' t ', f' {fix} ')} --replace")
    table().optimize.compact(), cli(job)
    assert sum(answer["estimate"] for answer in cli("query s.db --window day").answers) == 101


def test_an_update_does_not_bring_back_files_whose_rows_were_all_replaced(cli, write):
    job = f"{DISTINCT} --window day"
    append(range(10)), cli(job)
    fix = write("fix.jsonl", [{"time": 10**9, "id": 77}])
    cli(f"{job.replace(' t ', f' {fix} ')} --replace")
    CHANGES["update"]()
    assert_stops(cli, job, "updated")
    assert cli("query s.db").count == 1


@pytest.fixture
def load_as_0_2(cli):
    """Loads the table's files as that release did: one by one, with no record of the table."""

    def load():
        paths = [uri.removeprefix("file://") for uri in table().file_uris()]
        shutil.move("t/_delta_log", "log")
        cli(TOP.replace("top t", f"top {' '.join(paths)}") + " --overlap add")
        shutil.move("log", "t/_delta_log")

    return load


@pytest.mark.parametrize("moves", [False, True])
def test_files_that_were_stored_with_no_record_of_their_table(cli, load_as_0_2, moves):
    append([0]), append([2]), load_as_0_2(), append([4]), table().optimize.compact()
    if moves:
        shutil.copytree("t", "moved")
    for _ in range(2):
        cli(TOP.replace("top t", "top moved") if moves else TOP)
        assert stored(cli) == truth()


def test_such_files_and_a_delete(cli, load_as_0_2):
    append(range(300)), load_as_0_2(), table().delete("id % 3 = 0")
    assert_stops(cli, TOP, "deleted")
    cli(f"{TOP} --replace")
    assert stored(cli) == truth()


def test_such_files_that_were_counted_twice_already(cli, load_as_0_2):
    append([0]), append([2]), load_as_0_2(), table().optimize.compact(), load_as_0_2()
    assert_stops(cli, TOP, "count twice")


def test_inspect_names_the_table_and_its_version(cli):
    append([0]), append([1]), cli(TOP)
    (about,) = cli("inspect s.db").answers
    assert about["tables"] == [{"path": str(Path("t").resolve()), "version": 1}]
