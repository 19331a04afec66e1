import numpy as np
import pytest
import pywt
from scipy import stats

import mcengine
import naive
from mcengine.analysis.scanning.features import Coefficients
from mcengine.estimation.registry import make_setup
from rates import Rate

pytestmark = pytest.mark.usefixtures("no_unasked_climbs")


def coloured(f):
    return 1 + 0.05 / (f + 0.01)


N = 512
WORDS = {"fs": 1, "stretch": N}


def noise(seed, stretches=12):
    return naive.noise(np.random.default_rng(seed), coloured, stretches * N, period=2)


def test_statistics_are_scipys():
    series, setup = noise(0), make_setup({"samples": N})
    spectra = naive.welch(series.reshape(-1, N), setup)

    def third(**words):
        return mcengine.scan(series, realizations=500, **WORDS, **words).stretches[2].tests

    ratio, found = spectra[2] / coloured(setup.frequencies), third(model=coloured)
    assert found["ir"].statistic == pytest.approx(ratio.sum())
    for ks, expected in [
        (found["ks"], stats.kstest(ratio, stats.gamma(4, scale=1 / 4).cdf)),
        (third()["ks"], stats.kstest(spectra[2] / np.delete(spectra, 2, axis=0).mean(axis=0), stats.f(8, 88).cdf)),
        (
            third(reference=0, reference_duration=2 * N)["ks"],
            stats.kstest(spectra[4] / spectra[:2].mean(axis=0), stats.f(8, 16).cdf),
        ),
        (
            third(method="gaussian", whiten="never")["ks"],
            stats.kstest(stats.zscore(series[2 * N : 3 * N], ddof=1), "norm"),
        ),
    ]:
        assert ks.statistic == pytest.approx(expected.statistic, abs=1e-6)


@pytest.mark.parametrize("wavelet", ["haar", "db4", "sym8"])
def test_wavelet_coefficients_have_unit_variance_and_no_edges(wavelet):
    features = Coefficients.make(wavelet, N, 1.0, (0, 0.5), mcengine.make_model(coloured), N)
    rows = noise(1, 600).reshape(-1, N)
    squares = features.of(rows + 1e6)
    for band in features.bands:
        means = squares[:, band.index].mean(axis=1)
        assert abs(means.mean() - 1) < 4 * stats.sem(means)
    skip = pywt.Wavelet(wavelet).dec_len // 2 - 1
    finest = pywt.dwt(rows[0], wavelet, mode="smooth")[1][skip : N // 2]  # another extension changes nothing inside
    np.testing.assert_allclose(
        squares[0, features.bands[0].index] * features.variances[0], finest**2, rtol=1e-4, atol=1e-7
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the noise is not Gaussian")  # which chance brings once in some hundred series
@pytest.mark.parametrize(
    ("words", "stretches"),
    [
        ({"model": coloured, "sub_band": [(0.02, 0.2), (0.2, 0.45)]}, 12),
        ({"model": coloured, "stretch_overlap": 0.75}, 5),
        ({}, 24),
        ({"reference": 0}, 12),
        ({"method": "wavelet", "model": coloured, "reference": 0, "reference_duration": 2 * N}, 6),
        ({"method": "plane"}, 8),
        ({"method": "gaussian", "model": coloured}, 8),
    ],
    ids=lambda value: ",".join(value) if isinstance(value, dict) else "",
)
def test_the_whole_scan_raises_false_alarms_at_alpha(words, stretches):
    rate = Rate(0.3, 1000)  # a realization may be a single stretch, of which a scan needs many
    scans = [
        mcengine.scan(noise(seed, stretches), alpha=0.3, realizations=1000 * stretches, **WORDS, **words)
        for seed in range(rate.trials)
    ]
    rate.check(scan.reject for scan in scans)
    assert stats.kstest([scan.p_value for scan in scans], "uniform").pvalue > 1e-4
    assert all(scan.reject == bool(scan.changes) for scan in scans if scan.plane is None)


@pytest.mark.parametrize(
    "words", [{"model": coloured}, {}, {"reference": 0, "reference_duration": 4 * N}, {"method": "wavelet"}]
)
@pytest.mark.parametrize(("factor", "direction"), [(3, "excess"), (1 / 3, "deficit")])
def test_a_step_is_listed_with_its_time_and_direction(words, factor, direction):
    series = noise(2, 16)
    series[11 * N :] *= factor**0.5
    result = mcengine.scan(series, alpha=0.01, realizations=20_000 if "model" in words else 3000, **WORDS, **words)
    assert [(change.start, change.end, change.direction) for change in result.changes] == [(11 * N, 16 * N, direction)]


def test_a_burst_is_placed_in_its_sub_band_and_spoils_no_other_stretch():
    series = noise(3)
    series[5 * N : 6 * N] += naive.noise(np.random.default_rng(4), lambda f: 1000.0 * (abs(f - 0.35) < 0.04), N)
    (change,) = mcengine.scan(series, sub_band=[(0.05, 0.25), (0.3, 0.4)], alpha=0.01, **WORDS).changes
    assert (change.start, change.end, change.direction) == (5 * N, 6 * N, "excess")
    assert list(np.ravel(change.bands)) == pytest.approx([0.3, 0.4], abs=0.005)


def test_a_drift_shows_in_the_plane():
    series = noise(5, 24) * np.linspace(0.85, 1.15, 24 * N)
    plane = mcengine.scan(series, method="plane", **WORDS).plane
    assert plane.p_value < 0.01
    assert plane.quadrant.startswith("late" if plane.direction == "excess" else "early")


def test_heavy_tails_are_not_gaussian_but_red_noise_is():
    rng = np.random.default_rng(6)
    assert mcengine.scan(rng.standard_t(4, 4096), fs=1, method="gaussian", realizations=1000).reject
    red = naive.noise(rng, lambda f: 1 / (1e-6 + f**2), 8192)
    assert stats.kstest(stats.zscore(red), "norm").pvalue < 0.05
    assert not mcengine.scan(red, fs=1, method="gaussian", realizations=1000).reject


def test_gaps_and_dead_stretches_are_skipped_and_shown():
    series = noise(7) * 1e-23
    series[N + 3], series[4 * N : 5 * N] = np.nan, 0
    with pytest.warns(mcengine.McengineWarning):
        result = mcengine.scan(series, against=noise(8) * 1e-23, **WORDS)
    assert [(s.start, s.reason) for s in result.skipped] == [(N, "gap"), (4 * N, "constant")]
    assert (len(result.stretches), result.reject) == (10, False)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ({"stretch": 10**6}, "longer than"),
        ({"stretch": 12 * N}, "two or more"),
        ({"stretch": None}, "give stretch="),
        ({"stretch_overlap": 1}, "fraction"),
        ({"reference": 1e9}, "must lie within"),
        ({"method": "wavelet", "wavelet": "morl"}, "unknown wavelet"),
        ({"method": "wavelet", "window": "hann"}, "does not apply"),
        ({"band": (0.1, 0.2), "sub_band": [(0.3, 0.4)]}, "holds none"),
        ({"thresholds": "textbook"}, "against a model"),
    ],
)
def test_refusals(words, cause):
    with pytest.raises(mcengine.InputError, match=cause):
        mcengine.scan(noise(9), **{**WORDS, **words})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:leakage")
@pytest.mark.parametrize(
    ("words", "index"),
    [
        ({"model": "powerlaw:-4", "window": "hann"}, -4),
        ({"model": "powerlaw:-4", "method": "wavelet", "wavelet": "haar"}, -4),
        ({"window": "hann", "overlap": 0.75, "average": "median", "stretch": 4 * N}, 0),
        ({"model": "powerlaw:-2", "window": "boxcar", "reference": 0, "reference_duration": 24 * N}, -2),
    ],
    ids=["slow drift", "slow drift, wavelets", "large pool of medians", "large pool with leakage"],
)
def test_true_noise_passes_where_a_bins_mean_is_not_1(words, index):
    words, rng, rate = {**WORDS, "realizations": 1000, **words}, np.random.default_rng(10), Rate(0.4, 1000)
    series = (naive.noise(rng, lambda f: f**index, 40 * words["stretch"]) for _ in range(rate.trials))
    first = [mcengine.scan(x, alpha=0.2, **words).stretches[0] for x in series]
    p_values = [(stretch.bands[0] if stretch.bands else stretch).tests["ir"].p_value for stretch in first]
    rate.check(p <= rate.promised for p in p_values)
    assert stats.kstest(p_values, "uniform").pvalue > 1e-3


def test_bands_may_be_arrays():
    assert (
        len(mcengine.scan(noise(0), sub_band=np.array([[0.1, 0.2]]), realizations=800, **WORDS).stretches[0].bands) == 1
    )
    assert (
        len(
            mcengine.scan(noise(0), method="wavelet", band=np.array([0.1, 0.4]), realizations=800, **WORDS)
            .stretches[0]
            .bands
        )
        == 2
    )


def test_what_would_mislead_is_named():
    words, tone = {**WORDS, "realizations": 800}, np.sin(1.3 * np.arange(6 * N))
    with pytest.warns(mcengine.McengineWarning, match="lines or leakage"):
        mcengine.scan(noise(11, 6) + 30 * tone, method="wavelet", whiten="never", **words)
    with pytest.warns(mcengine.McengineWarning, match="coarse counts"):
        mcengine.scan(np.round(noise(11, 6)), method="gaussian", whiten="never", **words)
    loud = mcengine.scan(noise(11, 6) * np.repeat([1, 1, 1, 1, 1, 9], N), **words)
    assert (loud.p_is_bound, loud.stretches[-1].p_is_bound, loud.stretches[0].p_is_bound) == (True, True, False)
    with pytest.warns(mcengine.McengineWarning), pytest.raises(mcengine.InputError, match="of the reference"):
        mcengine.scan(np.append(np.nan, noise(11, 6)), reference=0, **words)


@pytest.mark.filterwarnings("ignore::mcengine.McengineWarning")
@pytest.mark.parametrize(
    "model", [([1e-4, 0.1, 0.100001, 0.100002, 0.5], [2, 2, 2e7, 2, 2]), "white:2 + line:0.100001,1e-6,3e5"]
)
def test_a_whitened_wavelet_scan_keeps_the_power_of_a_models_narrow_line(model):
    series = mcengine.simulate(model=model, samples=8 * N)
    words = {"model": model, "method": "wavelet", "realizations": 500, **WORDS}
    plain, whitened = (mcengine.scan(series, whiten=whiten, **words) for whiten in ("never", "always"))
    sizes = ([band.tests["ir"].size for band in scan.stretches[0].bands] for scan in (plain, whitened))
    assert next(sizes) == pytest.approx(next(sizes), rel=0.1)


def test_an_overlap_may_be_a_quantity():
    units = pytest.importorskip("astropy.units")
    words = {"model": coloured, "realizations": 500, **WORDS}
    timed, share = (mcengine.scan(noise(0, 3), stretch_overlap=x, **words) for x in (N / 2 * units.s, 0.5))
    assert timed.stretches == share.stretches


@pytest.mark.filterwarnings("ignore::mcengine.McengineWarning")
def test_a_reference_in_another_unit_or_of_the_same_samples_is_told(tmp_path):
    words = {"realizations": 500, **WORDS}
    found = mcengine.scan({"x (V)": noise(0, 3)}, against={"x (mV)": 1e3 * noise(1, 3)}, **words)
    assert "converted from mV to V" in found.notes[0]
    assert found.p_value == pytest.approx(mcengine.scan(noise(0, 3), against=noise(1, 3), **words).p_value, rel=0.01)
    np.save(path := tmp_path / "run.npy", noise(0, 6))
    for start, doubts in ((3 * N - 1, ["dependent"]), (3 * N, [])):
        found = mcengine.scan(path, start=start, against=path, reference_duration=3 * N, **words)
        assert [doubt.code for doubt in found.doubts] == doubts


def test_a_saved_spectrum_is_no_exact_model(tmp_path):
    saved = mcengine.spectrum(noise(1), fs=1, log=True, points=30, min_averages=10, realizations=500)
    saved.save(path := tmp_path / "before.csv")
    with pytest.warns(mcengine.McengineWarning, match="a scan takes it to be exact"):
        found = mcengine.scan(noise(0, 3), model=path, realizations=500, **WORDS)
    assert [doubt.code for doubt in found.doubts] == ["estimated-model"]
