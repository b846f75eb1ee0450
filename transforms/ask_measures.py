"""Puts each measure's question to its sketches, after any ranking of keys across partitions."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import apache_beam as beam

from beamsketch.measures.ranking import candidates_for, count_keys, keep_top_keys
from beamsketch.measures.selection_bias import mark_as_picked
from beamsketch.measures.tables import GroupTables, pack_tables, unpack_tables
from beamsketch.rows.errors import UsageError

from .partitions import Answered, Description, ask
from .window_fns import fires_by_key


class Ask(beam.PTransform):
    """Takes partitions, and gives an `Answered` for each, and for each ranked measure."""

    def __init__(self, description: Description) -> None:
        super().__init__()
        self._description = description

    def expand(self, sketches: beam.PCollection) -> beam.PCollection:
        description = self._description
        answered = sketches | "Ask" >> beam.Map(_ask, description).with_output_types(Answered)
        if not description.may_rank:
            return answered
        if fires_by_key(sketches):
            raise UsageError(
                "k= ranks keys against each other, and so takes no trigger or sessions"
            )
        ranked = (
            sketches
            | "Leaders"
            >> beam.FlatMap(_leaders, description).with_output_types(beam.typehints.KV[str, Any])
            | "Together" >> beam.GroupByKey()
            | "Rank" >> beam.Map(_rank, description).with_output_types(Answered)
        )
        return (answered, ranked) | beam.Flatten()


def _ask(partition: Any, description: Description) -> Any:
    return partition.answered(description)


def _leaders(partition: Any, description: Description) -> Iterator[Any]:
    """Yields the partition's own largest keys, among which are the largest of all."""
    for table in partition.windowed(description, are_ranked=True):
        leaders = keep_top_keys(table, description.question_for(table), by_window=True)
        key_counts = count_keys(table.groups, by_window=True)
        yield repr(table.groups.schema), (pack_tables([leaders]), dict(key_counts))


def _rank(group: Any, description: Description) -> Any:
    schema, parts = group
    tables, key_counts = GroupTables(), Counter[int]()
    for packed, own_counts in parts:
        tables.merge(unpack_tables(packed), same_stream=True)
        key_counts.update(own_counts)
    (table,) = (table.view() for table in tables)
    question = description.question_for(table)
    leaders = keep_top_keys(table, question, by_window=True)
    # The leaders were picked from the keys of all partitions, not only from those sent here.
    leaders = mark_as_picked(leaders, candidates_for(question.key_limit(leaders), key_counts))
    return ask([leaders], description, part=schema, are_ranked=True)
