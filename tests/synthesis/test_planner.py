"""The band route's plan is a linear map, so its bounds can be checked exactly against dense covariances."""

import dataclasses

import numpy as np
import pytest
from scipy import signal, stats

import mcengine
import naive
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.setup import make_setup
from mcengine.spectra.welch import median_bias
from mcengine.synthesis.band_route import NEAR_TOLERANCE, far_tolerance
from mcengine.synthesis.period import CORRELATION_TOLERANCE, VARIANCE_TOLERANCE
from mcengine.synthesis.planner import plan_spectra
from mcengine.synthesis.taps import Taps


def linear_map(source):
    """(segments, bins, normals): the plan as a matrix on the real and imaginary parts of its random numbers."""
    mixer, m = source.mixer, source.fold
    numbers, column = np.unique(mixer["source"], return_inverse=True)
    matrix = np.zeros((mixer["segments"].size, mixer["first"].size, numbers.size, 2), complex)
    for k, first in enumerate(mixer["first"]):
        taps = mixer["taps"][mixer["offsets"][k] : mixer["offsets"][k + 1]]
        slots = first + np.arange(taps.size)
        for row, s in enumerate(mixer["segments"]):
            weights = taps * np.exp(2j * np.pi * np.arange(taps.size) * s / m)
            np.add.at(matrix[row, k], column[slots], weights[:, None] * mixer["amplitude"][slots] * [1, 1j])
    return matrix.reshape(*matrix.shape[:2], -1), numbers


def line(f):
    return 1 + 1e3 / (1 + ((f - 0.2) / 2e-3) ** 2) ** 2


CASES = [
    ({"segment": 200, "averages": 4}, "white"),
    ({"segment": 201, "averages": 3, "window": "hann", "band": (0.3, 0.5)}, "white"),
    ({"segment": 200, "averages": 5, "overlap": 0.661, "band": (0.4, 0.5)}, "powerlaw:2"),
    ({"segment": 600, "averages": 4, "band": (0, 0.04)}, "white"),
    ({"segment": 601, "averages": 3, "window": "hann", "band": (0, 0.03)}, "powerlaw:-2"),
    ({"segment": 600, "averages": 2, "band": (0, 0.005)}, "powerlaw:-1"),
    ({"segment": 256, "averages": 3, "window": "hann", "band": (0, 0.1), "detrend": "none"}, "powerlaw:-2"),
    ({"segment": 512, "averages": 3, "window": "hann", "band": (0.003, 0.08), "detrend": "linear"}, "powerlaw:-2"),
    ({"segment": 256, "averages": 6, "drop": [2, 3], "band": (0.1, 0.35), "exclude": [(0.22, 0.3)]}, line),
    ({"segment": 300, "averages": 1, "window": "kaiser:9", "band": (0.1, 0.3)}, line),
    ({"segment": 300, "averages": 2, "overlap": 0, "window": "tukey:0.5", "band": (0.1, 0.2)}, "white"),
]


@pytest.mark.parametrize(("words", "model"), CASES)
def test_the_plan_has_the_true_covariance(words, model):
    setup, model = make_setup(words), mcengine.make_model(model)
    source = plan_spectra(BoundModel(setup, model), "band").source
    assert source.errors["near_leak"] <= NEAR_TOLERANCE
    assert source.errors["leak"] <= far_tolerance(setup.n_bins)
    matrix = linear_map(source)[0].reshape(setup.averages * setup.n_bins, -1) * np.sqrt(setup.averages)
    true, made = naive.covariances(setup, model), (matrix @ matrix.conj().T, matrix @ matrix.T)
    np.testing.assert_allclose(made[0].diagonal(), true[0].diagonal(), rtol=3e-4)
    spread = np.sqrt(true[0].diagonal().real)
    for ours, theirs in zip(made, true, strict=True):  # phases are the plan's own choice
        assert (
            np.max(np.abs(abs(ours) - abs(theirs)) / np.outer(spread, spread))
            < CORRELATION_TOLERANCE + 2 * NEAR_TOLERANCE**0.5
        )
    variances = [sum(np.sum(abs(part) ** 2) for part in pair) for pair in (made, true)]
    assert variances[0] == pytest.approx(variances[1], rel=2 * VARIANCE_TOLERANCE)


@pytest.mark.parametrize("average", ["mean", "median"])
@pytest.mark.parametrize(("words", "model"), CASES)
def test_the_kernel_applies_the_plan(words, model, average):
    setup = make_setup({**words, "average": average})
    source = plan_spectra(BoundModel(setup, mcengine.make_model(model)), "band").source
    matrix, numbers = linear_map(source)
    normals = [naive.four_normals(n >> 1, 2, 32 + 16 + 5, 77)[2 * (n & 1) :][:2] for n in numbers.tolist()]
    powers = np.abs(matrix @ np.ravel(normals)) ** 2
    expected = powers.sum(axis=0) if average == "mean" else np.median(powers, axis=0)
    np.testing.assert_allclose(source.spectra(77, 2, 32, 2)[1, :, 5], expected, rtol=2e-3, atol=1e-5 * median_bias(4))


@pytest.mark.parametrize("route", ["band", "time"])
@pytest.mark.parametrize(("words", "model"), [CASES[0], CASES[4], CASES[8]])
def test_given_normals_have_the_law_of_drawn_ones(words, model, route):
    setup = make_setup(words)
    plan = plan_spectra(BoundModel(setup, mcengine.make_model(model)), route)
    source, groups = plan.source, 128
    normals = np.random.default_rng(3).standard_normal((groups, source.dimension, 16), np.float32)
    given, drawn = source.from_normals(normals), source.spectra(1, 0, 0, groups)
    assert given.shape == drawn.shape
    assert np.all(np.abs(given.mean(axis=(0, 2)) - plan.mean) < 4.5 * given.std(axis=(0, 2)) / np.sqrt(16 * groups))
    assert stats.ks_2samp(given.sum(axis=1).ravel(), drawn.sum(axis=1).ravel()).pvalue > 1e-3
    np.testing.assert_allclose(source.from_normals(2 * normals[5:6, :, ::-1]), 4 * given[5:6, :, ::-1], rtol=1e-5)
    with pytest.raises(ValueError, match="need normals"):
        source.from_normals(normals[:, 1:])


@pytest.mark.parametrize(("window", "model"), [("boxcar", "white"), ("hamming", "powerlaw:-4")])
def test_far_leakage_takes_the_time_route_or_is_an_error(window, model, store):
    words = {"segment": 512, "averages": 4, "window": window, "model": model, "realizations": 100}
    with pytest.raises(mcengine.InputError, match="cannot meet its error bound"):
        mcengine.calibrate(route="band", **words)
    assert not store.exists()
    assert mcengine.calibrate(**words).route == "time"


def test_a_level_of_1e_46_changes_nothing(tmp_path):
    words = {"bins": 50, "realizations": 1000}
    for route in ("band", "time"):
        one = mcengine.calibrate(model="powerlaw:-2", route=route, store=tmp_path / "a", **words)
        two = mcengine.calibrate(model="powerlaw:-2,1e-46", route=route, store=tmp_path / "b", **words)
        assert two.levels[2].ir_upper.value == pytest.approx(one.levels[2].ir_upper.value, rel=1e-6)


@pytest.mark.parametrize("model", ["white:3", "powerlaw:-2,1e-40", "lpf"])
def test_simulated_noise_has_the_models_spectrum(model):
    setup = make_setup({"samples": 2**17, "fs": 0.1, "segment": 512, "window": "hann", "band": (0.005, 0.049)})
    series = mcengine.simulate(model=model, samples=2**17, fs=0.1, seed=1)
    ratio = naive.welch(np.asarray(series), setup) / mcengine.make_model(model)(setup.frequencies)
    for half in np.array_split(ratio, 2):
        assert abs(half.mean() - 1) < 4 * np.sqrt(2.1 / (half.size * setup.averages))


def test_single_precision_adds_no_power_to_speak_of():
    source = plan_spectra(BoundModel(make_setup({}), mcengine.make_model("lpf")), "time").source
    single = source.synthesis
    double = dataclasses.replace(single, amplitude=single.amplitude.astype(float))
    exact = dataclasses.replace(source, synthesis=double).spectra(1, 0, 0, 1)
    assert single.amplitude.dtype == np.float32
    # An added power e moves a bin of 4 averages by sqrt(e / 2).
    assert 2 * np.mean((source.spectra(1, 0, 0, 1) - exact) ** 2, axis=2).max() < 1e-5


def test_what_cannot_fit_in_memory_is_refused_at_once(monkeypatch, store):
    monkeypatch.setattr("distributed.system.memory_limit", lambda: 4e9)
    with pytest.raises(mcengine.InputError, match=r"needs about [\d.]+ GB of memory, and there are 4.0 GB"):
        mcengine.calibrate(bins=2**21, model="powerlaw:-1")
    assert not store.exists()


def test_taps_of_a_long_window_are_its_transform():
    setup = make_setup({"segment": 2**17 + 1, "averages": 1, "window": "kaiser:9"})
    period, k = 2 * setup.segment + 7, 1000
    (first,), (taps,) = Taps(setup, period).around(np.array([k]), 20)
    window, times = signal.get_window(("kaiser", 9), setup.segment), np.arange(setup.segment) - setup.segment / 2
    expected = [window @ np.cos(2 * np.pi * (j / period - k / setup.segment) * times) for j in first + np.arange(20)]
    np.testing.assert_allclose(taps, expected, atol=1e-7 * window.sum())
