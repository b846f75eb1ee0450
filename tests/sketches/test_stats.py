"""The closed forms, against SciPy's exact distributions."""

import pytest
from scipy import stats

from beamsketch.sketches.stats import bounds, median


@pytest.mark.parametrize("shape", [1, 3, 15, 1000])
@pytest.mark.parametrize("tail", [0.1, 0.025, 1e-4])
def test_gamma_quantiles_are_close_or_err_outwards(shape, tail):
    low = stats.gamma.cdf(bounds.gamma_quantile(shape, tail), shape)
    high = stats.gamma.sf(bounds.gamma_quantile(shape, 1 - tail), shape)
    assert max(low, high) <= tail * 1.03
    assert shape < 15 or min(low, high) > tail * 0.8


@pytest.mark.parametrize(("part", "whole"), [(0, 50), (3, 50), (25, 50), (50, 50), (400, 4000)])
def test_a_share_has_clopper_and_pearsons_bounds(part, whole):
    exact = stats.binomtest(part, whole).proportion_ci()
    share = bounds.sampled_share(part, whole, 0.01, 0.95)
    assert (share.lower, share.upper) == pytest.approx((exact.low, exact.high), abs=1e-3)


@pytest.mark.parametrize("rate", [0.001, 0.1, 0.7, 0.995])
@pytest.mark.parametrize("size", [1, 30, 1000, 20_000])
def test_a_sampled_count_holds_the_truth(size, rate):
    sample = stats.binom(size, rate)
    likely = range(int(sample.ppf(1e-6)), int(sample.ppf(1 - 1e-6)) + 1)
    held = [seen for seen in likely if size in bounds.sampled_count(seen, rate, 0.95)]
    assert sample.pmf(held).sum() >= 0.948


@pytest.mark.parametrize(("failure", "delta"), [(1 / 3, 0.01), (1 / 6, 1e-6), (0.01, 0.05)])
def test_the_median_trick_takes_the_fewest_copies(failure, delta):
    copies = median.copies_for(failure, delta)
    assert stats.binom.sf(copies // 2, copies, failure) <= delta
    assert copies == 1 or stats.binom.sf(copies // 2 - 1, copies - 2, failure) > delta
    allowed = median.failure_allowed(copies, delta)
    assert stats.binom.sf(copies // 2, copies, allowed) == pytest.approx(delta)
