"""Beam combiners and transforms for the sketches. Nothing here reads or writes files."""

from .answers import ConnectedComponents, CountDistinct, HeavyHitters, Quantiles
from .build import BuildSketch, MergeSketches
from .combine_fn import SketchCombineFn
from .lookups import EstimateFrequencies, FilterByMembership
from .named_combine_fns import (
    AMSCombineFn,
    BJKSTCombineFn,
    BloomFilterCombineFn,
    CountMinCombineFn,
    CountSketchCombineFn,
    ExactCountCombineFn,
    ExactSumCombineFn,
    ExponentialHistogramCombineFn,
    FlajoletMartinCombineFn,
    GraphSketchCombineFn,
    HyperLogLogCombineFn,
    HyperLogLogPlusPlusCombineFn,
    InvertibleBloomFilterCombineFn,
    KLLCombineFn,
    KMinValuesCombineFn,
    L0SketchCombineFn,
    MinHashCombineFn,
    MisraGriesCombineFn,
    SpanningForestCombineFn,
    StableSketchCombineFn,
)
from .plain_combine_fns import CountDistinctFn, HeavyHittersFn, QuantilesFn

__all__ = [
    "AMSCombineFn",
    "BJKSTCombineFn",
    "BloomFilterCombineFn",
    "BuildSketch",
    "ConnectedComponents",
    "CountDistinct",
    "CountDistinctFn",
    "CountMinCombineFn",
    "CountSketchCombineFn",
    "EstimateFrequencies",
    "ExactCountCombineFn",
    "ExactSumCombineFn",
    "ExponentialHistogramCombineFn",
    "FilterByMembership",
    "FlajoletMartinCombineFn",
    "GraphSketchCombineFn",
    "HeavyHitters",
    "HeavyHittersFn",
    "HyperLogLogCombineFn",
    "HyperLogLogPlusPlusCombineFn",
    "InvertibleBloomFilterCombineFn",
    "KLLCombineFn",
    "KMinValuesCombineFn",
    "L0SketchCombineFn",
    "MergeSketches",
    "MinHashCombineFn",
    "MisraGriesCombineFn",
    "Quantiles",
    "QuantilesFn",
    "SketchCombineFn",
    "SpanningForestCombineFn",
    "StableSketchCombineFn",
]
