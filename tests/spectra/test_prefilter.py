import numpy as np
import pytest
from scipy import integrate, linalg, signal

import mcengine
import naive
import noises
from mcengine.estimation.registry import make_setup
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.prefilter import Prefilter, flattening


@pytest.mark.parametrize("seed", range(6))
def test_the_filter_is_scipys_forwards_and_at_its_start_backwards(seed):
    rng = np.random.default_rng(seed)
    prefilter, x = Prefilter(seed % 3, np.r_[1, rng.standard_normal(3 * (seed // 2))]), rng.standard_normal(100)
    taps, order = np.convolve(prefilter.taps, np.atleast_1d(np.poly(np.ones(seed % 3)))), prefilter.order
    start = (-1) ** prefilter.differences * signal.lfilter(taps, 1, x[::-1])[::-1][:order]
    expected = np.append(start, signal.lfilter(taps, 1, x)[order:])
    np.testing.assert_allclose(prefilter.apply(x), expected, atol=1e-12)
    np.testing.assert_allclose(prefilter.gain(64), np.abs(np.fft.rfft(taps, 64)) ** 2, atol=1e-10)
    np.testing.assert_allclose(
        prefilter.apply_between_gaps(np.r_[x, np.nan, x]), np.r_[expected, np.nan, expected], atol=1e-12
    )


def test_flattening_finds_an_autoregression_and_leaves_white_noise_alone():
    taps = np.array([1, -1.6, 0.8])
    spectrum = np.abs(np.fft.rfft(taps, 1024)) ** -2
    np.testing.assert_allclose(flattening(spectrum, 1024, 0, 64, 1e4).taps, taps, atol=1e-8)
    assert flattening(np.random.default_rng(0).gamma(4, size=513), 1024, 0, 64, 4096).order == 0


@pytest.mark.parametrize("window", ["blackmanharris", "boxcar"])
def test_a_function_is_integrated_below_one_over_the_duration(window):
    """Against the closed autocovariance of a double pole, whose corner lies at a sixtieth of 1 / duration."""
    words, pole = {"segment": 128, "averages": 4, "window": window}, 1 - 3e-4
    setup, psd, lags = make_setup(words), noises.slow_corner(1 - pole).psd, np.arange(320)
    autocovariance = pole**lags * (1 + pole**2 + lags * (1 - pole**2)) / (1 - pole**2) ** 3
    matrix = (naive.dft_matrix(setup) / np.sqrt(psd(setup.frequencies))[:, None]).reshape(-1, 320)
    parts = np.vstack([matrix.real, matrix.imag])
    covariance = parts @ linalg.toeplitz(autocovariance) @ parts.T / 4
    exact = mcengine.lookup_exact(model=psd, **words)
    assert exact.mean == pytest.approx(
        np.trace(covariance), rel=0.03
    )  # the corner falls on the first point of the grid
    assert exact.std == pytest.approx(np.sqrt(2 * np.sum(covariance**2)), rel=0.03)


def test_a_function_is_held_where_its_drift_diverges_or_cannot_be_seen():
    setup = make_setup({"segment": 128, "averages": 4})
    for function in (lambda f: f**-4.0, lambda f: 1 + 0.01 / f):
        assert BoundModel(setup, mcengine.make_model(function)).grid(20480)[2] == pytest.approx(function(1 / 320))


def test_simulated_series_have_the_drift():
    def psd(f):
        return (1e-8 + f**2) ** -2.0

    steps = [np.diff(mcengine.simulate(model=psd, samples=256, seed=seed).value)[0] for seed in range(200)]
    expected = integrate.quad(lambda f: psd(f) * 4 * np.sin(np.pi * f) ** 2, 0, 0.5, points=[1e-4, 1e-3, 1e-2])[0]
    assert np.mean(np.square(steps)) == pytest.approx(expected, rel=4 * np.sqrt(2 / 200))
