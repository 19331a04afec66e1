"""Plain, slow twins of the kernels, on SciPy and dense matrices alone."""

import numpy as np
from scipy import linalg, signal


def scipy_window(name):
    base, _, shape = name.partition(":")
    return (base, *map(float, shape.split(","))) if shape else base


def welch(series, setup):
    """The set-up's bins of `scipy.signal.welch`; no dropped segments."""
    _, psd = signal.welch(
        series[..., : setup.samples],
        fs=setup.fs,
        window=scipy_window(setup.window),
        nperseg=setup.segment,
        noverlap=setup.segment - setup.step,
        detrend=False if setup.detrend == "none" else setup.detrend,
        average=setup.average,
    )
    return psd[..., setup.bins]


def noise(rng, model, samples, fs=1.0, rows=None, period=4):
    """Gaussian noise with the PSD `model`, held constant below 1 / duration, cut from a longer period."""
    n = period * samples
    f = np.maximum(np.fft.rfftfreq(n, 1 / fs), fs / samples)
    white = rng.standard_normal(n if rows is None else (rows, n))
    return np.fft.irfft(np.fft.rfft(white) * np.sqrt(model(f) * fs / 2), n)[..., :samples]


def dft_matrix(setup):
    """(segments, bins, samples): the series to its segment DFTs, whose squares are periodograms."""
    length = setup.segment
    window = signal.get_window(scipy_window(setup.window), length)
    detrend = np.eye(length) if setup.detrend == "none" else signal.detrend(np.eye(length), 0, setup.detrend)
    one = np.fft.fft(window[:, None] * detrend, axis=0)[setup.bins] * np.sqrt(2 / (window @ window) / setup.fs)
    matrix = np.zeros((setup.averages, setup.n_bins, setup.samples), complex)
    for row, number in enumerate(setup.segments):
        matrix[row, :, number * setup.step : number * setup.step + length] = one
    return matrix


def covariances(setup, model, period=256):
    """E X X^H and E X X^T over (segment, bin), in units of the model."""
    n = period * setup.samples
    f = np.maximum(np.fft.rfftfreq(n, 1 / setup.fs), setup.fs / setup.samples)
    toeplitz = linalg.toeplitz(np.fft.irfft(model(f) * setup.fs / 2, n)[: setup.samples])
    matrix = (dft_matrix(setup) / np.sqrt(model(setup.frequencies))[:, None]).reshape(-1, setup.samples)
    return matrix @ toeplitz @ matrix.conj().T, matrix @ toeplitz @ matrix.T
