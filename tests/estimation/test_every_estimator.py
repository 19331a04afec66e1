"""One battery of checks for every estimator. A new one is tested by its rows in `EXAMPLES`."""

import functools
import json
import pickle

import numpy as np
import pytest
from scipy import special, stats

import mcengine
import noises
from mcengine.engine.experiment import by_realization
from mcengine.estimation.registry import ESTIMATORS, estimator_for, make_setup
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.prefilter import Prefilter

SAMPLES, TRIALS = 1024, 6000
EXAMPLES = {
    "welch": {"segment": 128, "window": "hann", "overlap": 0.75, "band": (0.05, 0.3)},
    "welch median": {"segment": 256, "average": "median", "band": (0.05, 0.2)},
    "multitaper": {"segment": 128, "window": "dpss:2.5", "band": (0.05, 0.3)},
    "multitaper median": {"segment": 256, "window": "dpss:2", "average": "median", "band": (0.05, 0.2)},
    "log": {"log": True, "points": 30, "min_averages": 10},
}
CASES = 2 * len(EXAMPLES)  # with gaps and without
GAPS = [(300, 310), (800, 801)]
NOISE = noises.red(0.8)

pytestmark = pytest.mark.parametrize("name", EXAMPLES)


def options_of(name, gaps=None):
    return {"samples": SAMPLES, "gap": gaps, **EXAMPLES[name]}


@functools.cache
def series():
    rng = np.random.default_rng(1)
    return np.array([NOISE.draw(rng, SAMPLES) for _ in range(TRIALS)])


@functools.cache
def plain(name, gapped):
    """A bound model, and R of series from SciPy's filter."""
    bound = BoundModel(make_setup(options_of(name, GAPS if gapped else None)), mcengine.make_model(NOISE.psd))
    return bound, bound.setup.psd(series()) / bound.psd


def reach(count):
    """The standard errors that none of so many values passes by chance, but once in a thousand."""
    return -special.ndtri(0.0005 / count)


def test_every_estimator_has_an_example(name):
    assert {estimator_for(options) for options in EXAMPLES.values()} == set(ESTIMATORS)


def test_its_options_make_it_again_and_its_identity_is_json_that_ignores_the_rate(name):
    setup = make_setup(options_of(name))
    assert make_setup({**setup.options(), "band": setup.band}) == setup == pickle.loads(pickle.dumps(setup))
    faster = make_setup({**setup.options(), "fs": 8, "band": tuple(8 * f for f in setup.band)})
    assert json.dumps(faster.identity()) == json.dumps(setup.identity())
    np.testing.assert_allclose(faster.frequencies, 8 * setup.cycles)
    others = (
        make_setup({**options_of(name), "detrend": "linear"}),
        make_setup(options_of(name, GAPS)),
        setup.with_bins(setup.bins[1:]),
        setup.lengthened(2 * SAMPLES),
    )
    assert len({json.dumps(each.identity()) for each in (setup, *others)}) == 1 + len(others)


def test_its_spectrum_is_the_mean_square_of_its_transforms_and_a_filter_has_its_gain(name):
    setup = make_setup({**options_of(name), "average": "mean"})
    blocks = setup.transforms(series()[0])
    assert [block.shape for block in blocks] == [(g.starts.size, g.cycles.size) for g in setup.segment_groups()]
    power = np.concatenate([np.mean(np.abs(block) ** 2, axis=0) for block in blocks])
    np.testing.assert_allclose(power, setup.psd(series()[:1])[0], rtol=1e-9)
    gain = np.abs(1 - 0.5 * np.exp(-2j * np.pi * setup.cycles)) ** 2
    np.testing.assert_allclose(setup.gain(Prefilter(0, np.array([1, -0.5]))), gain)


def test_samples_in_a_gap_do_not_count_and_a_saved_spectrum_keeps_its_gaps(name, tmp_path):
    gapped, values = make_setup(options_of(name, GAPS)), series()[:1].copy()
    before = gapped.psd(values)
    for start, stop in GAPS:
        values[0, start:stop] = np.nan
    assert np.array_equal(gapped.psd(values), before)
    whole = make_setup(options_of(name))
    assert gapped.counts.sum() < whole.counts.sum()
    again = make_setup({**gapped.options(), "band": whole.band})
    assert again.with_losses(json.loads(json.dumps(gapped.losses()))) == gapped


@pytest.mark.parametrize("gapped", [False, True])
def test_the_mean_and_the_covariance_are_those_of_plain_series(name, gapped):
    bound, ratio = plain(name, gapped)
    covariance, n = bound.moments.covariance, bound.setup.n_bins
    errors = ratio.std(axis=0) / np.sqrt(TRIALS)
    assert np.max(np.abs(ratio.mean(axis=0) - covariance.mean) / errors) < reach(n)
    centred = ratio / covariance.mean - 1
    # A median's covariance is approximate, and only scales the search.
    slack = 0.1 if bound.setup.average == "median" else 0.01
    for offset, expected in enumerate(covariance.covariance[:3]):
        products = centred[:, : n - offset] * centred[:, offset:]
        allowed = reach(3 * n) * products.std(axis=0) / np.sqrt(TRIALS) + slack * covariance.covariance[0, : n - offset]
        assert np.all(np.abs(products.mean(axis=0) - expected[: n - offset]) < allowed)


@pytest.mark.parametrize("gapped", [False, True])
def test_each_point_and_the_fast_route_follow_plain_series(name, gapped):
    bound, ratio = plain(name, gapped)
    laws, n = bound.moments.laws, bound.setup.n_bins
    smooth = ratio / bound.moments.mean if bound.moments.alike else ratio
    assert min(stats.kstest(column, "uniform").pvalue for column in laws.probability(smooth).T) > 1e-3 / (n * CASES)
    drawn = by_realization(bound.moments.plan("auto").source.spectra(1, 0, 0, TRIALS // 16))
    for summary in (np.mean, np.std, np.max, np.min):
        assert stats.ks_2samp(*(summary(laws.score(each), axis=1) for each in (drawn, ratio))).pvalue > 1e-3 / 4


@pytest.mark.parametrize("gapped", [False, True])
def test_its_thresholds_hold_on_plain_series(name, gapped):
    bound, ratio = plain(name, gapped)
    alpha, realizations = 0.1, 20_000
    options = options_of(name, GAPS if gapped else None)
    table = mcengine.calibrate(model=NOISE.psd, alpha=alpha, realizations=realizations, **options)
    (level,), bin_weights = table.levels, bound.moments.bin_weights(table.law)
    uniform = bin_weights.law.cdf(bin_weights.values(ratio))
    ks, ir = stats.ks_1samp(uniform, stats.uniform.cdf, axis=1).statistic, bin_weights.total(ratio)
    rates = np.mean(ks > level.ks.value), np.mean((ir < level.ir_lower.value) | (ir > level.ir_upper.value))
    error = np.sqrt(alpha * (1 - alpha) * (1 / TRIALS + 1 / realizations))
    assert rates == pytest.approx([alpha] * 2, abs=3.5 * error)  # 1.5 times alpha lies 11 errors away
