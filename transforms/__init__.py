"""Beam combiners and transforms for the sketches. Nothing here reads or writes files."""

from .answers import CountDistinct, HeavyHitters
from .build import BuildSketch, MergeSketches
from .combine_fn import SketchCombineFn
from .lookups import EstimateFrequencies, FilterByMembership
from .named_combine_fns import (
    AMSCombineFn,
    BJKSTCombineFn,
    BloomFilterCombineFn,
    CountMinCombineFn,
    CountSketchCombineFn,
    FlajoletMartinCombineFn,
    HyperLogLogCombineFn,
    HyperLogLogPlusPlusCombineFn,
    KMinValuesCombineFn,
    MinHashCombineFn,
    MisraGriesCombineFn,
    StableSketchCombineFn,
)

__all__ = [
    "AMSCombineFn",
    "BJKSTCombineFn",
    "BloomFilterCombineFn",
    "BuildSketch",
    "CountDistinct",
    "CountMinCombineFn",
    "CountSketchCombineFn",
    "EstimateFrequencies",
    "FilterByMembership",
    "FlajoletMartinCombineFn",
    "HeavyHitters",
    "HyperLogLogCombineFn",
    "HyperLogLogPlusPlusCombineFn",
    "KMinValuesCombineFn",
    "MergeSketches",
    "MinHashCombineFn",
    "MisraGriesCombineFn",
    "SketchCombineFn",
    "StableSketchCombineFn",
]
