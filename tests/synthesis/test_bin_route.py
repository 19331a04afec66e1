"""The bins route, against the covariance matrix of all segments and against spectra that SciPy makes."""

import tracemalloc

import numpy as np
import pytest
from scipy import signal, stats

import mcengine
from mcengine.engine.experiment import by_realization
from mcengine.estimation.registry import make_setup
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.covariance import Noise
from mcengine.spectra.exact_ir.many_averages import many_averages_ir
from mcengine.spectra.exact_ir.operator import CovarianceOperator
from mcengine.spectra.exact_ir.solver import solve_ir
from mcengine.spectra.many_averages import band_product, bin_cumulants
from mcengine.spectra.single_bin import lag_shares
from mcengine.spectra.wosa import median_bias
from rates import Rate

LINE = "white+line:centre=0.2,width=0.008,peak=100"
SMALL = {"segment": 64, "averages": 64, "window": "hann", "band": (0.12, 0.3)}


def bound_of(model="white", **words):
    return BoundModel(make_setup({**SMALL, **words}), mcengine.make_model(model))


def covariance_matrix(bound):
    """Of the real and imaginary parts of all DFTs, and the bin of each."""
    operator = CovarianceOperator(Noise(bound))
    return operator(np.eye(operator.size)).astype(float), np.arange(operator.size) // 2 % bound.setup.n_bins


@pytest.mark.parametrize(
    ("model", "words"),
    [
        ("white", {"overlap": 0.75, "averages": 96}),
        (LINE, {}),
        ("powerlaw:-1", {"band": (0, 0.15), "window": "blackmanharris"}),
        ("white", {"band": (0.35, 0.5), "drop": [3, 4, 9, 30], "exclude": [(0.4, 0.41)]}),
    ],
)
def test_cumulants_are_those_of_the_covariance_matrix(model, words):
    bins, (matrix, number) = bin_cumulants(bound := bound_of(model, **words)), covariance_matrix(bound)
    member = np.eye(bins.mean.size)[number]
    made = np.array([band_product(bins.correlation, row) for row in np.eye(bins.mean.size)])
    true = 2 * member.T @ matrix**2 @ member
    spread = np.sqrt(true.diagonal())
    np.testing.assert_allclose(bins.mean, matrix.diagonal() @ member, rtol=1e-4)
    np.testing.assert_allclose(bins.std, spread, rtol=1e-3)
    np.testing.assert_allclose(made, true / np.outer(spread, spread), atol=2e-3)
    third = [8 * np.sum(np.linalg.eigvalsh(matrix[np.ix_(own, own)]) ** 3) for own in member.T > 0]
    np.testing.assert_allclose(bins.skewness, third / spread**3, atol=0.01)


@pytest.mark.slow
def test_runs_of_bins_have_their_first_three_cumulants():
    bound = bound_of(window="blackmanharris", averages=32)
    (matrix, number), source = covariance_matrix(bound), bound.moments.plan("auto").source
    assert source.route == "bins"
    sums = np.cumsum(by_realization(source.spectra(1, 0, 0, 2**16)), axis=1)
    for width in (1, 3, 6, 12):
        values = np.linalg.eigvalsh(matrix[np.ix_(number < width, number < width)])
        variance, run = 2 * values @ values, sums[:, width - 1]
        assert run.mean() == pytest.approx(values.sum(), abs=4e-3 * variance**0.5)
        assert run.var() == pytest.approx(variance, rel=6e-3)
        # The tolerance of the route, and two standard errors. Without the factor on the scores, 0.025 is missing.
        assert stats.skew(run) == pytest.approx(8 * np.sum(values**3) / variance**1.5, abs=0.015)


def test_given_normals_make_the_spectra_of_the_seed():
    from mcengine.synthesis.streams import drawn_normals

    source = bound_of().moments.plan("bins").source
    normals = drawn_normals(source.dimension, None, 5, 0, 32, 3)
    for _ in range(2):  # they are left as they were
        assert np.array_equal(source.from_normals(normals), source.spectra(5, 0, 32, 3))


@pytest.mark.slow
@pytest.mark.parametrize("words", [{}, {"average": "median", "averages": 256}])
def test_thresholds_hold_on_spectra_from_scipy(words, tmp_path):
    setup, rate = bound_of(**words).setup, Rate(0.05, realizations=50_000)
    table = mcengine.calibrate(**SMALL | words, alpha=0.05, realizations=50_000, store=tmp_path, workers=1)
    series = np.random.default_rng(3).standard_normal((rate.trials, setup.samples))
    ratio = signal.welch(series, nperseg=64, average=setup.average)[1][:, setup.bins] / 2
    level, ir = table.levels[0], ratio.sum(axis=1)
    assert table.route == "bins"
    rate.check((ir < level.ir_lower.value) | (ir > level.ir_upper.value))
    law = stats.gamma(setup.averages, scale=1 / setup.averages)
    rate.check(stats.ks_1samp(ratio, law.cdf, axis=1, method="asymp").statistic > level.ks.value)


@pytest.mark.slow
def test_the_median_has_the_bias_and_the_scatter_of_overlapping_segments():
    bound = bound_of(average="median", averages=256, overlap=0.75)
    bins, true = bin_cumulants(bound), by_realization(bound.moments.plan("band").source.spectra(0, 0, 0, 2**13))
    assert bins.mean[0] > 1.002  # SciPy takes out only the bias of independent segments
    assert true.mean() == pytest.approx(bins.mean.mean(), abs=6e-4)
    assert true.sum(axis=1).var() == pytest.approx(bins.std @ band_product(bins.correlation, bins.std), rel=0.02)


@pytest.mark.parametrize("model", ["white", pytest.param("powerlaw:-2", marks=pytest.mark.slow)])
def test_ir_from_cumulants_is_that_of_the_solver(model):
    bound = bound_of(model, segment=256, band=(0.1, 0.4))
    ours, solved = many_averages_ir(bound), solve_ir(bound, seconds=60)
    for upper in (False, True):
        assert ours.bound(1e-9, upper=upper) == pytest.approx(solved.bound(1e-9, upper=upper), abs=0.02 * solved.std)


def test_the_longest_record_takes_no_memory_and_has_normal_bounds(tmp_path):
    words = {"samples": 10**11, "segment": 256, "overlap": 0, "window": "boxcar", "gap": [(10**6, 10**6 + 10**4)]}
    words |= {"alpha": 0.05, "store": tmp_path}
    mcengine.calibrate(**SMALL, locate=True, realizations=2000, store=tmp_path, workers=1)  # loads the kernels
    tracemalloc.start()
    table = mcengine.calibrate(**words, locate=True, realizations=20_000, workers=1)
    exact = mcengine.lookup_exact(**words)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6
    assert table.averages == 10**11 // 256 - 40
    std = (table.n_bins / table.averages) ** 0.5
    assert exact.levels[0].ir_upper.value == pytest.approx(table.n_bins + 1.96 * std, abs=0.01 * std)
    assert table.levels[0].ir_upper.value == pytest.approx(table.n_bins + 1.96 * std, abs=0.07 * std)
    assert table.levels[0].ks.value == pytest.approx(stats.kstwo.isf(0.05, table.n_bins), rel=0.02)


@pytest.mark.parametrize(
    ("model", "words", "reason"),
    [
        ("white", {"averages": 31}, "takes 32 averages"),
        ("white", {"average": "median"}, "takes 256 averages"),
        ("white+line:centre=0.2,width=1e-5,peak=1e5", {}, "fewer than 16 effective averages"),
        ("powerlaw:-2", {"window": "boxcar", "segment": 512}, "from afar"),
        ("white", {"average": "median", "averages": 256, "band": (0, 0.2), "window": "nuttall"}, "too near DC"),
    ],
)
def test_segments_are_simulated_where_a_bound_is_broken(model, words, reason):
    moments = bound_of(model, **words).moments
    with pytest.raises(mcengine.InputError, match=reason):
        moments.plan("bins")
    assert moments.plan("auto").source.route in ("band", "time")


@pytest.mark.slow
def test_a_line_that_outlasts_every_grid_is_refused_in_a_long_record():
    bound = bound_of("white+line:centre=0.2,width=1e-9,peak=1e7", averages=10**7)
    with pytest.raises(mcengine.InputError, match=r"too many to simulate.*a narrow line or a drift.*0.2"):
        bound.moments.plan("auto")


@pytest.mark.slow
def test_an_ensemble_of_another_route_is_served_but_never_extended(tmp_path):
    words = {**SMALL, "store": tmp_path, "workers": 1}
    old = mcengine.calibrate(**words, route="band", realizations=2000)
    served, larger = (mcengine.calibrate(**words, realizations=count) for count in (2000, 3000))
    assert (served.route, served.computed, served.levels) == ("band", 0, old.levels)
    assert (larger.route, larger.computed) == ("bins", 3000)
    assert mcengine.calibrate(**words, witnesses=1, realizations=2000).route != "bins"


def test_sums_over_segments_are_those_of_every_segment():
    rng = np.random.default_rng(0)
    whole = make_setup({**SMALL, "overlap": 0.7})
    for count in (1, 3, 20):
        missing = np.unique(rng.integers(whole.samples, size=count)[:, None] + np.arange(5))
        starts = whole.segments * whole.step
        kept = [i for i, start in enumerate(starts) if not np.any((missing >= start) & (missing < start + 64))]
        setup, first, *_ = whole.without_gaps(missing)
        assert (setup, first) == (whole.keeping(kept), starts[kept[0]])
        assert setup.first(7) == whole.keeping(kept[:7])
        pairs = np.bincount(np.abs(setup.segments[:, None] - setup.segments).ravel()) / setup.averages**2
        np.testing.assert_array_equal(lag_shares(setup, 6), pairs[:6])
        weights = np.zeros(setup.samples)
        for start in setup.segments * setup.step:
            weights[start : start + 64] += signal.get_window("hann", 64) ** 2
        assert setup.level_variance(3) == pytest.approx(3 * weights @ weights / weights.sum() ** 2)
    assert median_bias(200_002) == pytest.approx(np.sum(1 / np.arange(200_001, 100_000, -1)), rel=1e-12)
