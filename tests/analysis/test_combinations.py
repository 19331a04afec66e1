"""Commands on log frequency and at so many sigmas, against plain simulation and closed forms."""

import numpy as np
import pytest
from scipy import stats

import mcengine
from mcengine.estimation.registry import make_setup

LOG = {"log": True, "samples": 1024, "points": 20, "min_averages": 10}
#: Bins of a boxcar without overlap are independent, so the mean of R follows a gamma distribution.
INDEPENDENT = {"segment": 32, "window": "boxcar", "overlap": 0, "band": (0.1, 0.4)}


def log_spectra(count):
    """Of white noise with a PSD of 2."""
    return make_setup(LOG).psd(np.random.default_rng(0).standard_normal((count, 1024)))


def test_a_statistic_of_a_log_spectrum_has_the_distribution_of_plain_series():
    table, plain = mcengine.calibrate_statistic(np.median, alpha=0.1, **LOG), np.median(log_spectra(4000) / 2, axis=1)
    rates = np.mean(plain < table.levels[0].lower.value), np.mean(plain > table.levels[0].upper.value)
    assert rates == pytest.approx([0.1, 0.1], abs=3.5 * np.sqrt(0.09 * (1 / 4000 + 1 / table.realizations)))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the noise's level")  # so many trials raise this doubt by chance
def test_sensitivity_on_log_frequency_is_the_power_of_test(no_unasked_climbs):
    reach, rng, trials = mcengine.sensitivity(excess=1.15, realizations=4000, **LOG), np.random.default_rng(0), 400
    options = {"fs": 1, "model": "white:2", **LOG}
    power = np.mean([mcengine.test(1.15**0.5 * rng.standard_normal(1024), **options).reject for _ in range(trials)])
    assert reach.detection["verdict"].value == pytest.approx(power, abs=3.5 * np.sqrt(0.25 / trials + 0.25 / 4000))
    assert reach.non_detection == {}
    assert reach.duration.samples > 1024
    narrow = mcengine.sensitivity(excess_band=(0.2, 0.5), realizations=1000, **LOG)
    assert 0 < narrow.excess_bins < narrow.n_bins
    assert narrow.detectable["ir"] > reach.detectable["ir"]


@pytest.mark.slow
def test_estimators_on_log_frequency_scatter_as_fits_of_plain_series_do():
    study = mcengine.estimators(model="white:2", alpha=0.1, realizations=2000, **LOG)
    rng, options = np.random.default_rng(0), {"fs": 1, "model": "white:2", "method": "whittle", **LOG}
    fits = [mcengine.fit(rng.standard_normal(1024), **options).estimates["whittle"]["level"].value for _ in range(150)]
    assert stats.ks_2samp(fits, study.estimators["whittle"].values).pvalue > 1e-3
    assert abs(study.estimators["whittle"].bias) < 3.5 * study.estimators["whittle"].mean_error
    for name in ("whittle", "ks", "ir"):
        assert study.estimators[name].coverage == pytest.approx(0.9, abs=3.5 * np.sqrt(0.09 * (1 / 2000 + 1 / 8000)))


@pytest.mark.slow
def test_a_fit_at_five_sigma_has_the_exact_interval():
    series = np.random.default_rng(0).standard_normal(256)
    fit = mcengine.fit(series, fs=1, model="white", method=["whittle", "ir"], sigma=5, **INDEPENDENT)
    shape, level = fit.n_bins * fit.averages, fit.estimates["ir"]["level"]
    exact = level.value / stats.gamma(shape, scale=1 / shape).isf([fit.alpha / 2, 1 - fit.alpha / 2])
    assert fit.alpha == pytest.approx(stats.norm.sf(5))
    assert (level.lo, level.hi) == pytest.approx(exact, rel=0.015)  # a factor of 2 in alpha moves them by 1.5%
    whittle = fit.estimates["whittle"]["level"]
    ends = fit.estimates["whittle"]["level"].value / np.array([whittle.lo, whittle.hi])
    missed = stats.gamma(shape, scale=1 / shape).sf(ends[0]) + stats.gamma(shape, scale=1 / shape).cdf(ends[1])
    assert np.log(missed / fit.alpha) == pytest.approx(0, abs=0.4)  # four errors of the climbs


def test_sensitivity_at_five_sigma_is_exact_for_ir():
    reach = mcengine.sensitivity(averages=8, sigma=5, excess=1.8, test="ir", realizations=4000, **INDEPENDENT)
    total = stats.gamma(reach.n_bins * 8)
    # The threshold's own error, of 15% in its rate, moves the chance by 0.01.
    assert reach.detection["ir"].value == pytest.approx(total.sf(total.isf(reach.alpha / 2) / 1.8), abs=0.04)


def test_estimators_at_four_sigma_cover():
    study = mcengine.estimators(averages=8, sigma=[1, 4.5], method="ir", realizations=2000, **INDEPENDENT)
    assert study.alphas == pytest.approx(stats.norm.sf([1, 4.5]))
    assert study.estimators["ir"].coverages == (pytest.approx(stats.norm.cdf(1), abs=0.03), 1.0)
