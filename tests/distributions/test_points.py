import dataclasses

import numpy as np
import pytest
from scipy import stats

import naive
from mcengine.distributions.points import form_laws, ratio_laws
from mcengine.distributions.quadratic import QuadraticForm
from mcengine.estimation.registry import make_setup
from mcengine.spectra.single_bin import bin_laws

SCORES = np.array([-6, -4, -2, -0.3, 1, 2, 4, 6.0])


def gamma(shape):
    return form_laws([(np.array([0.5 / shape]), np.array([2.0 * shape]))])


@pytest.mark.parametrize("shape", [0.5, 1, 7, 1e6])
def test_equal_scales_give_the_gamma_law(shape):
    laws, expected = gamma(shape), stats.gamma(shape, scale=1 / shape)
    values = laws.quantile(SCORES[:, None])
    assert stats.norm.isf(expected.sf(values[:, 0])) == pytest.approx(SCORES, abs=2e-3)
    assert laws.score(values)[:, 0] == pytest.approx(SCORES, abs=4e-3)
    assert (laws.mean, laws.shape) == pytest.approx((1, shape), rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_any_scales_give_the_exact_law(seed):
    rng = np.random.default_rng(seed)
    scales, degrees = rng.lognormal(0, 1.5, 6), rng.integers(1, 4**seed + 2, 6).astype(float)
    values, exact = form_laws([(scales, degrees)]).quantile(SCORES[:, None])[:, 0], QuadraticForm(scales, degrees)
    assert stats.norm.isf(exact.p_above(values)) == pytest.approx(SCORES, abs=0.01)


def test_a_ratio_has_the_f_law():
    values = ratio_laws(gamma(3), gamma(20)).quantile(SCORES[:, None])[:, 0]
    assert stats.norm.isf(stats.f.sf(values, 6, 40)) == pytest.approx(SCORES, abs=0.02)


@pytest.mark.parametrize(("averages", "average"), [(9, "mean"), (600, "mean"), (5, "median"), (301, "median")])
def test_bins_of_scipys_welch_follow_their_law(averages, average):
    words = {"segment": 64, "averages": averages, "average": average, "window": "hann", "overlap": 0.8}
    setup = make_setup(words)
    setup = dataclasses.replace(
        setup, runs=tuple((k, k) for k in range(4, 30, 4))
    )  # so far apart, they are independent
    ratio = naive.welch(np.random.default_rng(averages).standard_normal((150, setup.samples)), setup) / 2
    assert stats.kstest(bin_laws(setup).probability(ratio).ravel(), "uniform").pvalue > 0.01
    assert stats.kstest(ratio.ravel(), stats.gamma(averages, scale=1 / averages).cdf).pvalue < 1e-6
