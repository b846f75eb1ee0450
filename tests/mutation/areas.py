"""What is mutated, and the tests that should notice."""

from typing import NamedTuple


class Area(NamedTuple):
    sources: dict  # For each file, the functions to mutate, with spaces between. "*" is for all.
    tests: list


AREAS = {
    "estimators": Area(
        {
            "sketches/stats/bounds.py": "*",
            "sketches/stats/median.py": "*",
            "sketches/stats/sizing.py": "*",
            "sketches/distinct/ams.py": "_estimate _factor",
            "sketches/distinct/bjkst.py": "_estimate _estimate_copy",
            "sketches/distinct/coupon_columns.py": "_estimate_sparse _estimate_dense",
            "sketches/distinct/coupons.py": "_estimate coupon_count",
            "sketches/distinct/flajolet_martin.py": "_count _counts",
            "sketches/distinct/hyperloglog_plus_plus.py": "_estimate _sparse_count",
            "sketches/distinct/hyperloglog_plus_plus_column.py": "_estimate_sparse _estimate_dense",
            "sketches/distinct/k_min_values.py": "_estimate jaccard _common_sample _combined",
            "sketches/distinct/k_min_values_column.py": "estimate",
            "sketches/distinct/min_hash.py": "_estimate",
            "sketches/distinct/registers.py": "estimate_counts _sigma _tau",
            "sketches/frequency/count_min.py": "_frequencies _total",
            "sketches/frequency/count_sketch.py": (
                "moment join_size _products _product_error _may_cancel _frequencies _spread"
            ),
            "sketches/frequency/l0.py": "estimate _likeliest",
            "sketches/frequency/misra_gries.py": (
                "top certainly_above possibly_above moment _threshold _listed _answers _frequencies"
            ),
            "sketches/frequency/misra_gries_column.py": "top _listed",
            "sketches/frequency/stable.py": "moment _spread",
            "sketches/graph/base.py": "estimate connected",
            "sketches/membership/bloom.py": "estimate false_positive_rate",
            "sketches/quantiles/base.py": "quantile rank place_of",
            "sketches/quantiles/exponential_histogram.py": "_range_at _quantile _rank",
            "sketches/quantiles/kll.py": "_error _weighted _quantile _rank _rank_error",
        },
        [
            "tests/sketches/test_bloom.py",
            "tests/sketches/test_bounds.py",
            "tests/sketches/test_deletions.py",
            "tests/sketches/test_distinct.py",
            "tests/sketches/test_estimators.py",
            "tests/sketches/test_frequency.py",
            "tests/sketches/test_graphs.py",
            "tests/sketches/test_quantiles.py",
            "tests/sketches/test_stats.py",
        ],
    ),
    "combiners": Area(
        {
            "transforms/combine_fn.py": "*",
            "transforms/combine_transforms.py": "*",
            "transforms/keys.py": "*",
            "transforms/merge_tables.py": "*",
            "transforms/plain_combine_fns.py": "*",
        },
        ["tests/transforms"],
    ),
    "loading": Area(
        {"store/loading.py": "*", "store/duplicates/duplicate_rows.py": "*"},
        [
            "tests/store/test_store.py",
            "tests/store/test_loading.py",
            "tests/store/test_duplicate_rows.py",
            "tests/release/test_migration.py",
        ],
    ),
}
