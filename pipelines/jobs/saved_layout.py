"""Works out the fields of `--wide` for saved sketches."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from beamsketch.measures import MEASURES
from beamsketch.measures.base import BaseMeasure
from beamsketch.measures.saved import SavedQuestion
from beamsketch.measures.settings import StoreSettings
from beamsketch.measures.tables import GroupSketches
from beamsketch.measures.wide import WideLayout
from beamsketch.rows.errors import holding_notices
from beamsketch.rows.groups import GroupRows
from beamsketch.sketches import Sketch
from beamsketch.store.contents import Contents


class SketchedGroups(NamedTuple):
    """Some keys and windows that have a sketch, and an empty sketch of that kind."""

    groups: GroupRows
    empty: Sketch

    @classmethod
    def of(cls, table: GroupSketches) -> "SketchedGroups":
        return cls(table.groups, table.sketches.empty)


def saved_layout(
    found: Sequence[SketchedGroups],
    file_contents: Sequence[Contents],
    question_for: Callable[[str], SavedQuestion],
    *,
    by: tuple[str, ...] | None = None,
    has_windows: bool = False,
) -> WideLayout:
    """Returns a layout with the measures in the order of the jobs that saved them.

    A measure that has the same key as the others keeps its fields even if none of its sketches was
    found. `by` and `has_windows` describe the rows if no sketch at all was.
    """
    jobs: dict[str, StoreSettings] = {}
    for settings in filter(None, (part.settings for part in file_contents)):
        jobs |= {name: settings for name in settings.names if name not in jobs}
    empties = {groups.grouping.name: empty for groups, empty in found}
    shapes = {(groups.grouping.fields, groups.windows is not None) for groups, _ in found}
    found_keys = {jobs[name].key_fields(name) for name in empties if name in jobs}
    measures = {}
    for name in dict.fromkeys([*jobs, *empties]):
        question = question_for(name)
        if name in empties:
            with holding_notices():  # They were given with the answers.
                measures[name] = question.for_sketch(empties[name])
        elif question.name in ("", name) and (
            not found or jobs[name].key_fields(name) in found_keys
        ):
            measures[name] = _absent_measure(jobs[name], name, question)
    if not found:
        shapes = {
            (jobs[name].key_fields(name) if by is None else by, has_windows) for name in measures
        }
    lacks_keys = any(part.is_ranked for part in file_contents)
    layout = WideLayout.of(measures, shapes, advice="choose one with --name", lacks_keys=lacks_keys)
    return layout.with_some_answer()


def _absent_measure(job: StoreSettings, name: str, question: SavedQuestion) -> BaseMeasure:
    kind = MEASURES[job.described["sketches"][name]["compute"]]
    options = question.query_options
    return kind(**{one: options[one] for one in kind.query_option_names() if one in options})
