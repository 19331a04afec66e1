"""Multitaper spectra against SciPy and the `multitaper` package, and their routes against plain series."""

import json

import numpy as np
import pytest
from scipy import linalg, signal, stats

import mcengine
import noises
from mcengine.engine.experiment import by_realization
from mcengine.estimation.registry import make_setup
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.medians import tapered_median_bias
from mcengine.spectra.source import unaveraged
from rates import Rate

SERIES = np.random.default_rng(0).standard_normal(2048)
RED = noises.red(0.8)


def scipy_multitaper(series, tapers, **options):
    return np.mean([signal.welch(series, window=taper, **options)[1] for taper in tapers], axis=0)


@pytest.mark.parametrize(("options", "count"), [({}, 5), ({"tapers": 3, "detrend": "linear"}, 3)])
def test_the_spectrum_is_the_mean_of_scipys_through_its_tapers(options, count):
    found = mcengine.spectrum(SERIES, fs=8, window="dpss:3", segment=256, whiten="never", **options)
    tapers, detrend = signal.windows.dpss(256, 3, count), options.get("detrend", "constant")
    np.testing.assert_allclose(found.psd, scipy_multitaper(SERIES, tapers, fs=8, detrend=detrend)[4:125], rtol=1e-9)
    assert set(found.averages) == {15 * count}


@pytest.mark.parametrize("segments", [3, 4, 15])
def test_the_median_is_that_of_the_segments_means_over_its_bias_in_independent_ones(segments):
    series, tapers = SERIES[: 128 * (segments + 1)], signal.windows.dpss(256, 3, 5)
    psd = make_setup({"window": "dpss:3", "segment": 256, "averages": segments, "average": "median"}).psd(series[None])
    each = np.mean([signal.spectrogram(series, window=x, noverlap=128)[2] for x in tapers], axis=0)
    medians = np.median(np.random.default_rng(0).gamma(5, 1 / 5, (100_000, segments)), axis=1)
    bias = np.median(each, axis=1)[4:125] / psd[0]
    np.testing.assert_allclose(bias, bias[0], rtol=1e-9)
    assert bias[0] == pytest.approx(medians.mean(), abs=4 * medians.std() / np.sqrt(medians.size))


def test_the_median_of_many_segments_has_the_quantiles_of_plain_series():
    setup = make_setup({"segment": 32, "averages": 100, "window": "dpss:2", "average": "median", "band": (0.2, 0.3)})
    ratio = setup.psd(np.random.default_rng(0).standard_normal((1000, setup.samples)))[:, ::3] / 2
    laws = BoundModel(setup.with_bins(setup.bins[::3]), mcengine.make_model("white")).moments.laws
    assert stats.kstest(laws.probability(ratio)[:, 0], "uniform").pvalue > 1e-3


@pytest.mark.parametrize("band", [(0.1, 0.13), (0.05, 0.25)], ids=["diagonalised", "by combs"])
def test_ir_has_the_exact_law_of_its_quadratic_form(band):
    setup = make_setup({"samples": 512, "segment": 256, "window": "dpss:2.5", "band": band})
    bound = BoundModel(setup, mcengine.make_model(RED.psd))
    weights = np.stack([setup.transforms(unit)[0] / np.sqrt(bound.psd) for unit in np.eye(512)]).reshape(512, -1)
    covariance = linalg.toeplitz(np.fft.irfft(RED.psd(np.fft.rfftfreq(2**14)) / 2)[:512])
    form = (weights @ weights.conj().T).real @ covariance / setup.averages
    law = bound.moments.exact_ir(100)
    assert (law.mean, law.std) == pytest.approx((np.trace(form), np.sqrt(2 * np.sum(form * form.T))), rel=1e-3)


@pytest.mark.slow
def test_the_spectrum_is_that_of_the_multitaper_package():
    package = pytest.importorskip("multitaper", reason="the package multitaper is not installed")
    theirs = package.MTSpec(SERIES, nw=4, kspec=7, dt=1.0, nfft=2048, iadapt=1)
    ours = make_setup({"samples": 2048, "averages": 1, "window": "dpss:4"})
    ratio = ours.psd(SERIES[None])[0] / (2 * theirs.spec[ours.bins, 0])
    np.testing.assert_allclose(ratio, ratio.mean(), rtol=1e-5)
    assert ratio.mean() == pytest.approx(1, abs=0.02)  # it rescales its spectrum to the variance of the series


def test_rows_of_samples_are_tapers_whatever_their_scale(tmp_path):
    sines = np.sin(np.pi * np.outer([1, 2, 3], np.arange(1, 129)) / 129) * [[1], [10], [0.1]]
    found = mcengine.spectrum(SERIES, fs=1, window=sines, whiten="never")
    bins = np.rint(found.frequencies * 128).astype(int)
    np.testing.assert_allclose(found.psd, scipy_multitaper(SERIES, sines)[bins], rtol=1e-9)
    found.save(tmp_path / "sines.csv")
    options = {"model": "white:2", "window": sines, "realizations": 1000}
    assert mcengine.test(tmp_path / "sines.csv", **options).p_value == mcengine.test(found, **options).p_value


def test_one_taper_is_scipys_window_also_in_a_file_that_names_no_tapers(tmp_path):
    found = mcengine.spectrum(SERIES, fs=1, window="dpss:3", tapers=1, segment=256, whiten="never")
    bins = np.rint(found.frequencies * 256).astype(int)
    np.testing.assert_allclose(found.psd, signal.welch(SERIES, window=("dpss", 3), nperseg=256)[1][bins], rtol=1e-9)
    found.save(path := tmp_path / "one.csv")
    path.write_text(older := path.read_text().replace('"tapers": 1, ', ""))
    assert "tapers" not in older
    assert mcengine.test(path, model="white:2", realizations=1000).averages == 15


def test_a_bin_of_one_segment_follows_the_gamma_law_of_its_tapers():
    bound = BoundModel(make_setup({"window": "dpss:4", "averages": 1, "bins": 20}), mcengine.make_model("white"))
    x = np.linspace(0.2, 3, 8)
    np.testing.assert_allclose(bound.moments.bin_weights("exact").law.cdf(x), stats.gamma.cdf(7 * x, 7), atol=1e-5)


@pytest.mark.parametrize("route", ["band", "time"])
def test_a_route_gives_the_covariance_of_the_tapers_in_plain_series(route):
    """The band is weak beside the noise outside it, which leaks in through the ends of the last tapers."""
    setup = make_setup({"samples": 1536, "segment": 1024, "window": "dpss:2", "tapers": 4, "band": (0.3, 0.306)})
    bound, rng = BoundModel(setup, mcengine.make_model(RED.psd)), np.random.default_rng(0)
    source = bound.moments.plan(route).source
    assert source.route == route
    # The exact covariance of the DFTs, from that of the samples.
    weights = np.stack([setup.transforms(unit)[0].T.ravel() for unit in np.eye(1536)], axis=1)
    weights /= np.sqrt(np.repeat(bound.psd, 8) * 8)[:, None]
    lags = np.fft.irfft(RED.psd(np.fft.rfftfreq(2**14)) / 2)[np.abs(np.subtract.outer(*[np.arange(1536)] * 2))]
    exact = np.abs(weights @ lags @ weights.conj().T)
    # That of the source, which is linear in its normals. Its phases are its own.
    units = np.eye(-(-source.dimension // 16) * 16, source.dimension, dtype=np.float32).reshape(
        -1, 16, source.dimension
    )
    parts = by_realization(unaveraged(source).from_normals(np.ascontiguousarray(units.swapaxes(1, 2)))).view(complex)
    np.testing.assert_allclose(np.abs(parts.T @ parts.conj()), exact, atol=0.01 * exact.diagonal().min())
    normals = rng.standard_normal((1, source.dimension, 16), np.float32)
    squares = (unaveraged(source).from_normals(normals) ** 2).reshape(setup.n_bins, -1, 16).sum(axis=1)
    np.testing.assert_allclose(source.from_normals(normals)[0], squares, rtol=1e-4)


@pytest.mark.parametrize("average", ["mean", "median"])
def test_noise_that_needs_double_precision_has_the_exact_mean(average):
    options = {"samples": 768, "segment": 256, "overlap": 0, "window": "dpss:12", "tapers": 3}
    plan = BoundModel(
        make_setup({**options, "average": average, "fs": 2, "band": (0.4, 0.6)}), mcengine.make_model("powerlaw:-6")
    ).moments.plan("time")
    assert type(plan.source).__name__ == "RowTapers"
    ratio = by_realization(plan.source.spectra(0, 0, 0, 60))
    assert np.all(np.abs(ratio.mean(axis=0) - plan.mean) < 4 * ratio.std(axis=0) / np.sqrt(len(ratio)))


@pytest.mark.slow
@pytest.mark.parametrize("command", ["model", "against", "scan"])
@pytest.mark.filterwarnings("ignore:the noise.s level:mcengine.McengineWarning")  # a doubt by chance; the trial counts
def test_verdicts_keep_their_false_alarm_rate(command):
    rate, rng = Rate(0.2, 5000), np.random.default_rng(1)
    options = {"fs": 1, "window": "dpss:2.5", "segment": 128, "alpha": 0.2, "realizations": 5000}
    model = mcengine.make_model(RED.psd)

    def rejected():
        series = RED.draw(rng, 512)
        if command == "scan":
            return mcengine.scan(series, stretch=128, **options).reject
        reference = {"model": model, "locate": True} if command == "model" else {"against": RED.draw(rng, 512)}
        return mcengine.test(series, **reference, **options).reject

    rate.check(rejected() for _ in range(rate.trials))


@pytest.mark.filterwarnings("ignore::mcengine.McengineWarning")  # a doubt by chance; the trial counts
def test_the_default_band_keeps_clear_of_what_the_edge_of_the_tapers_sees_at_dc():
    noise, rng = noises.slow_corner(), np.random.default_rng(0)
    found = [
        mcengine.spectrum(noise.draw(rng, 2048), fs=1, window="dpss:4", segment=512, realizations=500)
        for _ in range(12)
    ]
    assert found[0].frequencies[0] == 5 / 512
    assert np.mean([each.psd[0] for each in found]) < 1.35 * noise.psd(5 / 512)


def test_a_tone_is_located_to_a_fraction_of_the_wide_main_lobe():
    tone = SERIES + np.sin(2 * np.pi * 51.3 / 256 * np.arange(2048))
    verdict = mcengine.test(tone, fs=1, model="white:2", window="dpss:4", segment=256, locate=True, realizations=1000)
    assert (verdict.regions[0].kind, 256 * verdict.regions[0].frequency) == ("line", pytest.approx(51.3, abs=0.3))
    assert json.dumps(verdict.to_dict())


@pytest.mark.parametrize("route", ["band", "time"])
def test_a_route_takes_the_median_of_its_own_transforms(route):
    options = {"samples": 2560, "segment": 1024, "window": "dpss:2", "band": (0.3, 0.306), "average": "median"}
    source = BoundModel(make_setup(options), mcengine.make_model(RED.psd)).moments.plan(route).source
    normals = np.random.default_rng(0).standard_normal((2, source.dimension, 16), np.float32)
    segments = (unaveraged(source).from_normals(normals) ** 2).reshape(2, -1, 4, 6, 16).sum(axis=3)
    expected = 4 * np.median(segments, axis=2) / tapered_median_bias(4, 3)
    np.testing.assert_allclose(source.from_normals(normals), expected, rtol=1e-4)


def test_a_grid_takes_tapers_and_lookup_finds_them():
    grid = mcengine.calibrate_grid({"window": "dpss:3", "tapers": [2, 5], "bins": 10, "averages": 1}, realizations=800)
    assert [table.averages for table in grid.tables] == [2, 5]
    assert mcengine.lookup(window="dpss:3", bins=10, averages=1).levels == grid.tables[1].levels


def test_coherence_has_thresholds_for_tapers():
    level = mcengine.calibrate(witnesses=1, window="dpss:3", averages=1, bins=4, alpha=0.05).levels[0].coherence
    assert level.value == pytest.approx(1 - 0.05 ** (1 / 4), abs=level.hi - level.lo)  # five independent averages


def test_where_tapers_do_not_go_dpss_is_scipys_single_window():
    options, witness = {"fs": 1, "window": "dpss:3", "segment": 256}, np.random.default_rng(1).standard_normal(2048)
    theirs = {"window": ("dpss", 3), "nperseg": 256}
    found = mcengine.coherence(SERIES, witness=witness, whiten="never", realizations=1000, **options)
    f, coherence = signal.coherence(SERIES, witness, **theirs)
    np.testing.assert_allclose(found.coherence, coherence[np.isin(f, found.frequencies)], rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"tapers": 3}, "need window='dpss:NW'"),
        ({"window": "dpss:2", "tapers": 5}, "has 4 tapers that keep to its band"),
        ({"window": "dpss:2", "tapers": 2, "log": True}, "takes a single window"),
        ({"window": "dpss:9", "segment": 16, "band": (0.1, 0.4)}, "too short"),
        ({"window": np.ones((2, 64)), "segment": 32}, "have 64 samples"),
        ({"window": np.ones((64, 4))}, "one row for each taper"),
    ],
)
def test_tapers_that_cannot_be_used_are_refused(options, error):
    with pytest.raises(mcengine.InputError, match=error):
        mcengine.calibrate(**options)
