"""Random jobs and queries for the differential test, with DuckDB's exact answers to them."""

import datetime as dt
import shlex
from collections import Counter
from dataclasses import dataclass
from functools import cache
from zoneinfo import ZoneInfo

import duck
import pyarrow as pa
from differential_data import DAYS, FIRST_DAY, to_arrow

FILTERS = [
    "amount > 3",
    "shop = 'north' OR \"user\" IS NULL",
    "valid_to > '2024-12-31'",
    "valid_to < '9999-12-31' AND \"user\" LIKE 'u%'",
    "big > 1704067200000000300",
    "NOT shop IN ('east', 'south')",
]
# For each command, DuckDB's item and answer.
COMMANDS = {
    "distinct --field user --sketch kmv": ("NULL", 'count(DISTINCT "user")'),
    "distinct --field user": ("NULL", 'count(DISTINCT "user")'),
    "top --field user -k 99": ('"user"', 'count("user")'),
    "top --field user -k 99 --weight amount": ('"user"', 'sum(amount) FILTER ("user" NOTNULL)'),
    "moment --field user -p 1": ("NULL", 'count("user")'),
    "quantiles --field amount -q 0.5": ("NULL", "quantile_disc(amount, 0.5)"),
    "quantiles --field big -q 0.5": ("NULL", "quantile_disc(big, 0.5)"),
}
ALL_TIME = (dt.datetime(2000, 1, 1, tzinfo=dt.UTC), dt.datetime(2100, 1, 1, tzinfo=dt.UTC))

database = cache(duck.connect)


def select(query, **tables):
    for name, table in tables.items():
        database().register(name, table)
    return database().execute(query).fetchall()


@dataclass(frozen=True)
class Job:
    command: str
    has_key: bool
    where: str | None
    days: int | None  # The length of a window, one of which ends with each day.
    zone: str

    @classmethod
    def random(cls, draw):
        return cls(
            command=draw.choice(list(COMMANDS)),
            has_key=draw.random() < 0.5,
            where=draw.choice(FILTERS) if draw.random() < 0.4 else None,
            days=draw.choice([None, 1, 1, 1, 3]),
            zone=draw.choice(["UTC", "America/New_York", "Asia/Kolkata"]),
        )

    @property
    def counts_repeats(self):
        return not self.command.startswith("distinct")

    @property
    def line(self):
        flags = [self.command, f"--timezone {self.zone}", "--by shop" * self.has_key]
        if self.where:
            flags.append(f"--where {shlex.quote(self.where)}")
        if self.days:
            flags.append(f"--window {self.days}d --every day")
        return " ".join(flags)

    def start_of(self, day):
        return dt.datetime.combine(day, dt.time(), ZoneInfo(self.zone)).astimezone(dt.UTC)

    def day_of(self, row):
        """Without windows, all rows are in one pane."""
        return row.time.astimezone(ZoneInfo(self.zone)).date() if self.days else None

    def kept(self, rows):
        kept = select(f"SELECT id FROM rows WHERE {self.where or 'true'}", rows=to_arrow(rows))
        ids = {number for (number,) in kept}
        return [row for row in rows if row.id in ids]


@dataclass(frozen=True)
class Query:
    """A job's own answers are those of a query with its windows and no range."""

    days: int | None = None
    start: dt.date | None = None
    end: dt.date | None = None
    is_whole: bool = False
    is_total: bool = False
    is_new: bool = False
    most_keys: int | None = None

    @classmethod
    def random(cls, draw, job):
        is_total = job.has_key and draw.random() < 0.4
        ranks = job.has_key and not is_total and not job.counts_repeats and draw.random() < 0.5
        if not job.days:
            return cls(is_total=is_total, most_keys=1 if ranks else None)
        first, last = sorted(draw.sample(range(-1, DAYS + 1), 2))
        days = draw.choice([None, 1, 2, 5])
        return cls(
            days=days,
            start=draw.choice([None, FIRST_DAY + dt.timedelta(first)]),
            end=draw.choice([None, FIRST_DAY + dt.timedelta(last)]),
            is_whole=bool(days) and draw.random() < 0.3,
            is_total=is_total,
            is_new=days == 1 and not job.counts_repeats and draw.random() < 0.5,
            most_keys=1 if ranks else None,
        )

    @property
    def flags(self):
        flags = {
            f"--window {self.days}d --every day": self.days,
            f"--from {self.start}": self.start,
            f"--to {self.end}": self.end,
            "--whole": self.is_whole,
            "--total": self.is_total,
            "--new": self.is_new,
            f"-k {self.most_keys}": self.most_keys,
        }
        return " ".join(flag for flag, is_given in flags.items() if is_given)

    def spans(self, job):
        """Each window as it is shown. Several may be cut to one span."""
        low = job.start_of(self.start) if self.start else ALL_TIME[0]
        high = job.start_of(self.end) if self.end else ALL_TIME[1]
        if not self.days:
            return [(low, high)]
        ends = [FIRST_DAY + dt.timedelta(day) for day in range(-2, DAYS + 9)]
        whole = [(job.start_of(end - dt.timedelta(self.days)), job.start_of(end)) for end in ends]
        if self.is_whole:
            return [(start, end) for start, end in whole if low < end <= high]
        return [(max(start, low), min(end, high)) for start, end in whole]


def exact_answers(job, query, rows):
    """A sorted list of (label, answer), without the answers that are 0."""
    item, answer = COMMANDS[job.command]
    key = "shop" if job.has_key and not query.is_total else "NULL"
    spans = query.spans(job)
    windows = pa.table(
        {
            "number": pa.array(range(len(spans)), pa.int64()),
            "low": pa.array([start for start, _ in spans], pa.timestamp("us", "UTC")),
            "high": pa.array([end for _, end in spans], pa.timestamp("us", "UTC")),
        }
    )
    is_first = f'time = min(time) OVER (PARTITION BY {key}, "user")' if query.is_new else "true"
    found = select(
        f"""WITH kept AS (SELECT *, {is_first} AS counts FROM rows WHERE {job.where or "true"})
        SELECT number, {key}, {item}, {answer} FROM kept JOIN windows
        ON counts AND low <= time AND time < high GROUP BY ALL""",
        rows=to_arrow(rows),
        windows=windows,
    )
    found = [row for row in found if row[3]]
    if query.most_keys:  # Which of two equal keys is listed does not matter.
        most = Counter()
        for number, _, _, value in found:
            most[number] = max(most[number], value)
        found = [(number, None, None, value) for number, value in most.items()]
    labelled = [
        (repr((spans[number] if query.days else None, key, item)), value)
        for number, key, item, value in found
    ]
    return sorted(labelled)


def assert_answers_match(printed, job, query, rows):
    def label(answer):
        edges = (answer.get(name) for name in ("window_start", "window_end"))
        span = tuple(map(dt.datetime.fromisoformat, edges)) if query.days else None
        return repr((span, None if query.most_keys else answer.get("key"), answer.get("item")))

    found = sorted(
        (label(answer), answer["estimate"], answer["lower"], answer["upper"])
        for answer in printed
        if answer["estimate"]
    )
    expected = exact_answers(job, query, rows)
    assert [one[0] for one in found] == [one[0] for one in expected], (found, expected)
    for (name, estimate, lower, upper), (_, truth) in zip(found, expected, strict=True):
        assert lower <= truth <= upper, (name, lower, truth, upper)
        assert abs(estimate - truth) <= truth * 1e-15, (name, estimate, truth)
