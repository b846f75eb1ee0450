"""Every measure, by the name of its command."""

from beamsketch import measures

from .base import BaseMeasure

MEASURES: dict[str, type[BaseMeasure]] = {
    kind.__name__.lower(): kind for kind in map(vars(measures).__getitem__, measures.__all__)
}
