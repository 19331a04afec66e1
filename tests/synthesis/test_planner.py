"""A route's plan is a linear map, so its bounds can be checked exactly against dense covariances."""

import numpy as np
import pytest
from scipy import signal, sparse, stats

import mcengine
import naive
from mcengine.engine.experiment import by_lane, by_realization
from mcengine.estimation.registry import make_setup
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.covariance import Noise
from mcengine.synthesis.band_route import BandSource, far_tolerance, plan_band
from mcengine.synthesis.coupling import NEAR_TOLERANCE
from mcengine.synthesis.period import CORRELATION_TOLERANCE, VARIANCE_TOLERANCE
from mcengine.synthesis.planner import plan_spectra
from mcengine.synthesis.streams import given_normals
from mcengine.synthesis.taps import Taps
from mcengine.synthesis.time_route import TimeSource, plan_time
from mcengine.synthesis.zoom_route import plan_zoom
from mcengine_kernels import LANES
from mcengine_kernels.fourier import plan_fourier


def unit_normals(dimension):
    """In realization i, normal i alone is 1."""
    return by_lane(np.eye(-(-dimension // LANES) * LANES, dimension, dtype=np.float32))


def taps_map(source):
    mixer, m = source.mixer, source.fold
    matrix = np.zeros((mixer["segments"].size, mixer["first"].size, source.dimension // 2, 2), complex)
    for k, first in enumerate(mixer["first"]):
        taps = mixer["taps"][mixer["offsets"][k] : mixer["offsets"][k + 1]]
        slots = first + np.arange(taps.size)
        for row, s in enumerate(mixer["segments"]):
            weights = taps * np.exp(2j * np.pi * np.arange(taps.size) * s / m)
            np.add.at(matrix[row, k], mixer["pair"][slots], weights[:, None] * mixer["amplitude"][slots] * [1, 1j])
    matrix = matrix.reshape(*matrix.shape[:2], -1)
    if source.coupling is None:
        return matrix
    coupled = given_normals(source.dimension, source.coupling, unit_normals(source.dimension))
    return matrix @ by_realization(coupled)[: source.dimension].T


def lanes_map(source):
    plan, length = source.welch.segments, source.welch.length
    series = by_realization(
        np.concatenate([batch.series for batch in source.series.given(unit_normals(source.dimension))])
    )
    weights, patterns = (plan[name].astype(float) @ [1, 1j] for name in ("weights", "patterns"))
    bins = np.argsort(plan_fourier(length // 2).places)[plan["places"][:, 1]]
    factors = np.zeros((plan["starts"].size * patterns.shape[1], source.dimension))
    if source.far:
        _, offsets, columns, values = source.far
        factors = sparse.csr_array((values, columns, offsets), shape=factors.shape).toarray()
    matrix = []
    for s, (start, shapes) in enumerate(zip(plan["starts"], plan["shapes"][plan["kinds"]], strict=True)):
        cut = series[: source.dimension, start : start + shapes.shape[1]]
        windowed = cut * shapes[0] - cut @ shapes[1::2].T @ shapes[2::2]
        transform = np.fft.rfft(windowed, 2 * length)[:, 2 * bins] * weights[s % len(weights)].sum(axis=1)
        matrix.append(transform.T + patterns @ np.split(factors, plan["starts"].size)[s])
    return np.array(matrix)


def linear_map(source):
    """(segments, bins, normals): the plan as a matrix."""
    return taps_map(source) if isinstance(source, BandSource) else lanes_map(source)


def planned(way, words, model):
    noise = Noise(BoundModel(make_setup(words), mcengine.make_model(model)))
    return noise.setup, {"taps": lambda noise: plan_band(noise, 1.0), "zoom": plan_zoom, "time": plan_time}[way](noise)


def narrow_lines(f):
    """They outlast the series many times, and lie at both ends of the spectrum too."""
    return 1 + sum(1e5 / (1 + ((f - centre) / 2e-4) ** 2) ** 2 for centre in (0.006, 0.2, 0.213, 0.497))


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
LOPSIDED = np.hanning(600) * np.linspace(1, 2, 600) + 0.05
ZOOMS = [
    ({"segment": 410, "averages": 1, "window": "bartlett", "detrend": "linear", "band": (0, 0.04)}, "powerlaw:1"),
    ({"segment": 113, "averages": 5, "window": "boxcar", "detrend": "linear", "band": (0.2, 0.5)}, "powerlaw:-4"),
    ({"segment": 256, "averages": 3}, "powerlaw:-5"),
    ({"segment": 1024, "averages": 4, "window": "boxcar", "band": (0.002, 0.04)}, "white"),
    ({"segment": 801, "averages": 3, "window": "boxcar", "band": (0.1, 0.14), "detrend": "linear"}, "powerlaw:-2"),
    ({"segment": 1000, "averages": 3, "window": "hamming", "band": (0.003, 0.05)}, "powerlaw:4"),
    ({"segment": 900, "averages": 3, "window": "hann", "band": (0.002, 0.05), "detrend": "linear"}, "powerlaw:3"),
    ({"segment": 1024, "averages": 3, "window": "tukey:0.1", "overlap": 0.3, "band": (0.3, 0.34)}, "powerlaw:-3"),
    ({"segment": 700, "averages": 5, "window": "hann", "drop": [2], "band": (0.25, 0.3)}, "powerlaw:-4"),
    ({"segment": 211, "averages": 2, "window": "boxcar", "band": (0, 0.5)}, "powerlaw:-1"),
    ({"segment": 400, "averages": 2, "window": "hamming", "band": (0.42, 0.5), "detrend": "none"}, "white"),
    ({"segment": 600, "averages": 2, "window": LOPSIDED, "band": (0.1, 0.2), "exclude": [(0.12, 0.17)]}, line),
]
TIMES = [
    ({"segment": 154, "averages": 3, "window": "boxcar", "detrend": "linear", "band": (0, 0.5)}, "powerlaw:-2"),
    ({"segment": 130, "averages": 5, "overlap": 0.3, "drop": [2], "band": (0, 0.5)}, "white"),
]
MIDDLE = {"band": (0.17, 0.24), "averages": 4}
ENDS = {"band": (0, 0.5), "exclude": [(0.04, 0.46)], "averages": 4}
COUPLED = [
    ("taps", {"segment": 400, **MIDDLE}, narrow_lines),
    ("taps", {"segment": 401, **ENDS, "window": "hann", "detrend": "none"}, narrow_lines),
    ("taps", {"segment": 400, "band": (0.004, 0.1), "window": "hann", "averages": 4}, "powerlaw:-3"),
    ("zoom", {"segment": 400, **MIDDLE, "window": "tukey:0.2"}, narrow_lines),
    ("zoom", {"segment": 401, **ENDS, "window": "hamming"}, narrow_lines),
    ("time", {"segment": 400, **ENDS, "detrend": "linear"}, narrow_lines),
]
WAYS = [
    *((way, *case) for way, cases in (("taps", CASES), ("zoom", ZOOMS), ("time", TIMES)) for case in cases),
    *COUPLED,
]


@pytest.mark.parametrize(("way", "words", "model"), WAYS)
def test_the_plan_has_the_true_covariance(way, words, model):
    setup, source = planned(way, words, model)
    model = mcengine.make_model(model)
    assert "coupling" in source.errors or not any(words is case[1] for case in COUPLED)
    assert source.errors.get("near_leak", 0) <= NEAR_TOLERANCE
    assert source.errors.get("leak", 0) <= far_tolerance(setup.n_bins)
    matrix = linear_map(source).reshape(setup.averages * setup.n_bins, -1) * np.sqrt(setup.averages)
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
@pytest.mark.parametrize(("way", "words", "model"), WAYS)
def test_the_kernel_applies_the_plan(way, words, model, average):
    source = planned(way, {**words, "average": average}, model)[1]
    draws = [naive.four_normals(draw, 2, 32 + 16 + 5, 77) for draw in range(-(-source.dimension // 4))]
    normals = np.ravel(draws)[: source.dimension]
    powers = np.abs(linear_map(source) @ normals) ** 2
    expected = powers.sum(axis=0) if average == "mean" else np.median(powers, axis=0)
    np.testing.assert_allclose(source.spectra(77, 2, 32, 2)[1, :, 5], expected, rtol=2e-3, atol=1e-5)
    given = by_lane(np.tile(normals, (LANES, 1)))
    np.testing.assert_allclose(source.from_normals(given)[0, :, 3], expected, rtol=2e-3, atol=1e-5)
    assert np.array_equal(given[0, :, 0], normals.astype(np.float32))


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


def test_a_band_route_that_cannot_meet_its_bound_is_an_error(store):
    words = {"segment": 512, "averages": 4, "window": "kaiser:25", "model": "powerlaw:-9", "realizations": 100}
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


@pytest.mark.parametrize(("detrend", "average"), [("constant", "mean"), ("linear", "median"), ("none", "mean")])
def test_single_precision_adds_no_power_to_speak_of(detrend, average):
    words = {"band": (1e-4, 1e-2), "detrend": detrend, "average": average}
    setup, source = planned("time", words, "lpf")
    noise, period = Noise(BoundModel(setup, mcengine.make_model("lpf"))), source.series.period
    normals = np.random.default_rng(0).standard_normal((1, source.dimension, LANES), np.float32)
    pairs, amplitudes, _, places = source.series.colour
    j = np.argsort(plan_fourier(period // 2).places)[places]
    j[0, 1] = period // 2
    coefficients = np.empty((period // 2 + 1, LANES), complex)
    coefficients[j] = np.einsum("sipl,sip,p->sil", normals.reshape(-1, 2, LANES)[pairs], amplitudes, [1, 1j])
    exact = naive.welch(np.fft.irfft(coefficients.T, norm="forward"), setup) / (2 * noise.shape)
    gain = noise.variance / noise.periodic(period).variance[setup.bins]
    # An added power e moves a bin of 4 averages by sqrt(e / 2).
    assert 2 * np.mean((source.from_normals(normals)[0].T - exact * gain) ** 2, axis=0).max() < 1e-5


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


@pytest.mark.parametrize(("segment", "model"), [(101, "white"), (2 * 71, "powerlaw:-2"), (128, "powerlaw:-7")])
def test_the_time_route_of_any_length_and_range_has_the_true_moments(segment, model):
    setup, source = planned("time", {"segment": segment, "averages": 3, "window": "kaiser:14"}, model)
    assert isinstance(source, TimeSource) == (model == "powerlaw:-7")
    # R is a quadratic form in the normals, so its mean is the sum of what each gives alone.
    mean = source.from_normals(unit_normals(source.dimension)).sum(axis=(0, 2), dtype=float)
    matrix, period = naive.dft_matrix(setup)[0], 256 * setup.samples
    f = np.maximum(np.abs(np.fft.fftfreq(period)), 1 / setup.samples)
    true = np.abs(np.fft.fft(matrix[::9], period)) ** 2 @ mcengine.make_model(model)(f) / (2 * period)
    np.testing.assert_allclose(mean[::9], true / mcengine.make_model(model)(setup.frequencies[::9]), rtol=2e-3)
