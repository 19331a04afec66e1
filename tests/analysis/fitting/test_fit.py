import numpy as np
import pytest
from scipy import optimize, stats

import mcengine
import naive
from mcengine.analysis.fitting.bank import Bank
from mcengine.analysis.fitting.family import make_family
from mcengine.analysis.fitting.objectives import minimise, objective
from mcengine.engine.experiment import by_lane
from mcengine.estimation.registry import make_setup
from mcengine.options.explaining import FIT_METHODS
from rates import Rate

pytestmark = pytest.mark.usefixtures("no_unasked_climbs")

WORDS = {"fs": 1, "segment": 512}
SETUP = make_setup({"samples": 2304, **WORDS})
QUICK = {**WORDS, "realizations": 1000}


def knee(f, floor=1.0, corner=0.05):
    return floor + corner / f


def noise(seed, model=knee):
    return naive.noise(np.random.default_rng(seed), model, 2304)


def test_estimates_are_the_minima_that_scipy_finds():
    series, f = noise(0), SETUP.frequencies
    psd = naive.welch(series, SETUP)
    norms = {
        "whittle": lambda r: np.sum(r - np.log(r)),
        "ks": lambda r: stats.kstest(r, stats.gamma(8, scale=1 / 8).cdf).statistic,
        "ir": lambda r: abs(r.sum() - r.size),
        "mse": lambda r: np.sum((r - 1) ** 2),
        "huber": lambda r: np.sum(np.where(abs(r - 1) < 0.05, (r - 1) ** 2 / 2, 0.05 * abs(r - 1) - 0.05**2 / 2)),
    }
    found = mcengine.fit(series, model=knee, free="corner", **QUICK).estimates
    assert list(found) == list(norms)
    for name, norm in norms.items():
        best = optimize.minimize_scalar(
            lambda x, norm=norm: norm(psd / knee(f, corner=x)), bounds=(0.01, 0.2), options={"xatol": 1e-8}
        )
        assert found[name]["corner"].value == pytest.approx(best.x, rel=2e-4)


def test_a_level_is_found_from_any_start():
    series = noise(1, np.ones_like) * 1e-11
    found = mcengine.fit(series, model="white", **QUICK).estimates
    assert found["whittle"]["level"].value / naive.welch(series, SETUP).mean() == pytest.approx(1, rel=1e-4)
    assert found["ir"]["level"].lo < 1e-22 < found["ir"]["level"].hi
    steep = mcengine.fit(
        noise(2, lambda f: 1e-30 / f**1.3), model="powerlaw", free=["index", "level"], method="whittle", **QUICK
    )
    index, level = steep.estimates["whittle"].values()
    assert index.lo < -1.3 < index.hi
    assert level.lo < 1e-30 < level.hi


def test_a_model_that_takes_no_arrays_of_parameters():
    def scalar(f, floor=1.0, corner=0.05):
        return knee(f, float(floor), float(corner))

    one, two = (
        mcengine.fit(noise(3), model=model, method="whittle", **QUICK).estimates["whittle"] for model in (scalar, knee)
    )
    assert one["corner"].lo == pytest.approx(two["corner"].lo, rel=1e-6)


def test_force_and_readout_are_recovered():
    series = naive.noise(np.random.default_rng(4), mcengine.make_model("lpf:0.3,2"), 86400)
    words = {"model": "lpf", "fs": 1, "band": (1e-4, 1e-2), "free": ["theta", "readout"]}
    result = mcengine.fit(series, **words)
    assert "IR is one equation" in result.notes[0]
    for name, truth in (("theta", 0.3), ("readout", 2)):
        found, wide = result.estimates["whittle"][name], result.estimates["ks"][name]
        assert abs(found.value - truth) < found.hi - found.lo < truth / 2
        assert wide.lo < truth < wide.hi
    with pytest.raises(mcengine.InputError, match="one equation"):
        mcengine.fit(series, method="ir", **words)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the noise.s level")  # which chance brings once in some hundred series
def test_intervals_and_goodness_of_fit_hold_through_fit_itself():
    rate, words = Rate(0.32, 4000), {"model": "white", "method": FIT_METHODS[:3], "realizations": 4000, **WORDS}
    fits = [mcengine.fit(noise(seed, np.ones_like), alpha=0.32, **words) for seed in range(rate.trials)]
    for method in FIT_METHODS[:3]:
        found = [fit.estimates[method]["level"] for fit in fits]
        rate.check((x.status == "empty" or not x.lo <= 1 <= x.hi for x in found), method)
    rate.check((fit.goodness_of_fit.reject for fit in fits), "goodness of fit")
    assert stats.kstest([fit.goodness_of_fit.p_value for fit in fits], "uniform").pvalue > 1e-3


def test_bounds_and_empty_regions_are_reported():
    low = mcengine.fit(noise(5, lambda f: 0.8 + 0 * f), model=knee, free="corner", **QUICK)
    assert (low.estimates["whittle"]["corner"].value, low.estimates["whittle"]["corner"].status) == (0, "at-bound")
    capped = mcengine.fit(noise(5), model=knee, free="corner", bounds={"corner": (0.001, 0.03)}, **QUICK).estimates[
        "whittle"
    ]["corner"]
    assert (capped.value, capped.hi, capped.status) == (pytest.approx(0.03), pytest.approx(0.03), "at-bound")
    wrong = mcengine.fit(noise(5, lambda f: f**-2), model="white", **QUICK)
    assert (wrong.estimates["ks"]["level"].lo, wrong.estimates["ks"]["level"].status) == (None, "empty")
    assert wrong.goodness_of_fit.reject


def test_the_ks_region_by_beta():
    calibrated, by_beta = (
        mcengine.fit(noise(6), model=knee, free="floor", thresholds=x, **WORDS).estimates["ks"]["floor"]
        for x in ("monte-carlo", "beta")
    )
    assert (by_beta.lo, by_beta.hi) == pytest.approx(
        (calibrated.lo, calibrated.hi), abs=0.05 * (calibrated.hi - calibrated.lo)
    )


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ({"model": lambda f: f}, "no parameters"),
        ({"model": lambda f, a=1.0, b=1.0: a * b + 0 * f}, "told apart"),
        ({"model": lambda f, a=1.0, b=1.0: a + 0 * f}, "b has no effect"),
        ({"model": knee, "free": "flor"}, "did you mean 'floor'"),
        ({"model": knee, "bounds": {"floor": (2, 1)}}, "must ascend"),
    ],
)
def test_refusals(words, cause):
    with pytest.raises(mcengine.InputError, match=cause):
        mcengine.fit(noise(7), **QUICK, **words)


@pytest.mark.parametrize("method", FIT_METHODS)
def test_the_kernels_estimates_are_those_of_fit(method):
    family = make_family(mcengine.make_model(knee), SETUP.frequencies, "corner", None, None)
    ratio = np.random.default_rng(8).gamma(8, 1 / 8, (64, SETUP.n_bins))
    bank, covariance = Bank.fitted(method, family, 8, 0.05, by_lane(ratio)), family.covariance(family.start, 8)
    ratio[:2] *= [[3], [0.3]]  # beyond the bank, and at the bound
    searched = [
        minimise(objective(method, family, row * knee(SETUP.frequencies), 8, 0.05), family, family.start, covariance)[0]
        for row in ratio
    ]
    np.testing.assert_allclose(bank.estimate(by_lane(ratio)), searched, atol=0.1 * covariance[0, 0] ** 0.5)


def test_the_papers_estimators(cli_json):
    result = cli_json("estimators", "--model", "lpf", "--realizations", 5000)["estimators"]
    # The reference values, from 600 runs or more and rounded, are good to 0.0006 and 0.0005.
    expected = {
        "ks": (0.1, 0.012),
        "ir": (0.1, 0.012),
        "mse": (0.143, 0.015),
        "huber": (0.128, 0.013),
        "whittle": (0.1, 0.009),
    }
    for name, (mean, spread) in expected.items():
        assert result[name]["mean"] == pytest.approx(mean, abs=0.002)
        assert result[name]["std"] == pytest.approx(spread, abs=0.001)
    assert result["whittle"]["std"] <= 0.0095
    for name in ("ks", "ir", "whittle"):
        for coverage, alpha in zip(result[name]["coverages"], (0.05, 0.32), strict=True):
            Rate(alpha, 20_000).check_count(round((1 - coverage) * 5000), 5000, name)


def test_a_users_estimators():
    def mean_with_interval(frequencies, psd):
        return psd.mean(), *(psd.mean() / stats.gamma.ppf([0.9, 0.1], 3 * psd.size, scale=1 / (3 * psd.size)))

    extra = {"mean": mean_with_interval, "first": lambda frequencies, psd: psd[0]}
    words = {"model": "white:5", "bins": 40, "averages": 3, "window": "boxcar", "overlap": 0, "realizations": 1000}
    found = mcengine.estimators(method="whittle", extra=extra, **words).estimators
    np.testing.assert_allclose(found["mean"].values, found["whittle"].values, rtol=1e-3)
    Rate(0.2).check_count(round((1 - found["mean"].coverage) * 1000), 1000)
    assert found["first"].coverage is None
    assert abs(found["first"].bias) < 4 * found["first"].mean_error


def test_a_bias_of_the_setup_is_named():
    with pytest.warns(mcengine.McengineWarning, match="averages 1.0[89]"):
        mcengine.fit(
            noise(9, np.ones_like),
            model="white",
            fs=1,
            window="hann",
            overlap=0.75,
            average="median",
            realizations=1000,
        )
