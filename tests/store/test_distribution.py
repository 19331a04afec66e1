import numpy as np
import pytest
from scipy import stats

from mcengine.store.distribution import Distribution
from mcengine.store.histogram import Binning, Histogram


def summarised(values):
    histogram = Histogram.empty(1).add(Binning.of(values[None]), values[None])
    used = histogram.count[0] > 0
    return Distribution(histogram.low[0, used], histogram.high[0, used], histogram.count[0, used])


@pytest.mark.parametrize("make", [lambda values: Distribution(np.sort(values)), summarised])
@pytest.mark.parametrize("decimals", [1, 12])
def test_beyond_the_threshold_means_a_p_value_within_alpha(make, decimals):
    rng = np.random.default_rng(decimals)
    values = np.round(rng.standard_normal(20_000), decimals)
    law = make(values)
    for alpha in rng.uniform(0.001, 0.5, 50):
        upper, lower = law.upper(alpha).value, law.lower(alpha).value
        assert law.p_above(upper + 1e-7) <= alpha < law.p_above(upper)
        assert law.p_below(lower - 1e-7) <= alpha < law.p_below(lower)
    assert law.p_above(np.array([-np.inf, np.inf])).tolist() == [1, 1 / 20_001]
    assert law.moments() == pytest.approx((values.mean(), values.std(ddof=1)), abs=1e-4)


def test_a_histogram_is_exact_on_a_lattice_and_close_elsewhere():
    smooth = np.random.default_rng(0).gamma(3, size=300_000)
    for values, tolerance in ((np.round(smooth * 20) / 341, 0), (smooth + 1e4, 2e-3 * smooth.std())):
        exact, coarse = Distribution(np.sort(values)), summarised(values)
        for alpha in (0.32, 0.05, 1e-3, 2e-5):
            assert abs(coarse.upper(alpha).value - exact.upper(alpha).value) <= tolerance
            assert abs(coarse.lower(alpha).value - exact.lower(alpha).value) <= tolerance


def test_histograms_merge_exactly_in_any_order():
    values = np.random.default_rng(1).standard_cauchy((3, 30_000))
    binning, merged = Binning.of(values), Histogram.empty(3)
    for piece in reversed(np.array_split(values, 7, axis=1)):
        merged.merge(Histogram.empty(3).add(binning, piece).occupied())
    for ours, whole in zip(vars(merged).values(), vars(Histogram.empty(3).add(binning, values)).values(), strict=True):
        assert np.array_equal(ours, whole)


@pytest.mark.parametrize("size", [100, 800, 5000, 10**6])
def test_intervals_hold_the_quantile_at_least_95_times_in_100(size):
    ranks = Distribution(np.arange(size, 0.0, -1)[::-1])
    for tail in np.geomspace(4 / size, 0.5, 40):
        found = ranks.lower(tail)
        covered = stats.binom.cdf(found.hi - 1, size, tail) - stats.binom.cdf(found.lo - 1, size, tail)
        assert 0.95 <= covered < 0.99
