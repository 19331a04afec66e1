"""Covariances of steep noise, against sums of amplitudes over frequency, which lose nothing to its range."""

import numpy as np
import pytest
from scipy import signal

import mcengine
import naive
from mcengine.estimation.registry import make_setup
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.covariance import Noise
from mcengine.spectra.exact_ir.operator import CovarianceOperator
from mcengine.synthesis.planner import plan_spectra


def wall(f):
    return np.where(f > 0.3, 1e15, 1.0)


def amplitudes(noise, bins):
    """(bins, period): what each Fourier coefficient of the noise adds to these bins of the first segment."""
    setup, reference = noise.setup, noise.reference
    window, j = signal.get_window(naive.scipy_window(setup.window), setup.segment), np.arange(reference.period)
    waves = window * np.exp(-2j * np.pi * (np.outer(bins, np.arange(setup.segment)) % setup.segment) / setup.segment)
    if setup.detrend != "none":
        waves = signal.detrend(waves.real, type=setup.detrend) + 1j * signal.detrend(waves.imag, type=setup.detrend)
    return np.fft.ifft(waves, j.size) * np.sqrt(reference.psd[np.minimum(j, j.size - j)] * j.size / (window @ window))


@pytest.mark.parametrize(
    ("words", "model"),
    [
        ({"window": "kaiser:20"}, "powerlaw:-6"),
        ({"window": "kaiser:25", "detrend": "linear", "band": (0, 0.5)}, "powerlaw:-7"),
        ({"detrend": "none", "band": (0, 0.4)}, "powerlaw:7"),
        ({"window": "kaiser:22", "band": (0.01, 0.35), "exclude": [(0.26, 0.3)]}, wall),
    ],
)
def test_steep_noise_loses_nothing_to_rounding(words, model):
    setup = make_setup({"segment": 601, "averages": 2, **words})
    noise = Noise(BoundModel(setup, mcengine.make_model(model)))
    reference, bins = noise.reference, setup.bins[::13]
    assert reference.power > 1e10 * noise.variance.min()
    assert noise.rounding < 1e-5
    left, lags = amplitudes(noise, bins), np.array([-1, 0, 1])
    delays = np.exp(2j * np.pi * (np.outer(np.arange(reference.period), lags * setup.step) / reference.period % 1))
    for offset in (0, 2):
        right = amplitudes(noise, bins + offset)
        spread = np.linalg.norm(left, axis=1) * np.linalg.norm(right, axis=1)
        assert np.abs((reference.between(bins, offset, lags) - (left * right.conj() @ delays).T) / spread).max() < 1e-5
    # The operator of the exact law has the same diagonal, from a far shorter period.
    operator = CovarianceOperator(noise)
    units = np.eye(operator.size)[: 2 * setup.n_bins].reshape(setup.n_bins, 2, -1)[::13].reshape(-1, operator.size)
    diagonal = np.sum(operator(units) * units, axis=1).reshape(-1, 2).sum(axis=1)
    np.testing.assert_allclose(diagonal * setup.averages, noise.mean[::13], rtol=1e-5)


def test_steep_noise_keeps_its_exact_law_and_the_band_route():
    law = mcengine.lookup_exact(model="lpf", fs=10, samples=200_000, band=(9.5e-3, 1e-2), alpha=0.05)
    assert law.mean == pytest.approx(law.n_bins, rel=0.02)
    setup = make_setup({"window": "kaiser:20", "band": (1e-3, 1e-2)})
    assert plan_spectra(BoundModel(setup, mcengine.make_model("powerlaw:-6"))).source.route == "band"
