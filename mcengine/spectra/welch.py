"""WOSA spectra at the bins of a set-up, equal to those of `scipy.signal.welch`."""

import numpy as np

from mcengine.spectra.setup import DETRENDS, Setup
from mcengine.spectra.windows import window_values

_CHUNK = 2**17  # samples windowed at a time, so that they are still cached for the FFT


def median_bias(averages: int) -> float:
    """The factor by which SciPy divides a median of periodograms."""
    even = 2 * np.arange(1.0, (averages - 1) // 2 + 1)
    return float(1 + np.sum(1 / (even + 1) - 1 / even))


def wosa(series: np.ndarray, setup: Setup) -> np.ndarray:
    """One-sided PSDs, float64 (rows, bins), of each row of a float32 or float64 array.

    A row starts with the first segment. Samples that only dropped segments touch are not read.
    """
    import scipy.fft

    from mcengine_kernels.wosa import add_power, window_segments

    if series.ndim != 2 or series.shape[1] < setup.samples:
        raise ValueError(f"need rows of {setup.samples} samples, not an array of shape {series.shape}")
    series = np.ascontiguousarray(series)
    window = window_values(setup.window, setup.segment)
    scale = 2 / (setup.fs * np.square(window).sum())
    window = window.astype(series.dtype)
    starts, median = setup.segments * setup.step, setup.average == "median"
    # SciPy's FFT vectorises across four or more transforms, so never hand it fewer than there are.
    columns = min(setup.averages, max(8, _CHUNK // setup.segment))
    rows = max(1, _CHUNK // (setup.segment * columns))
    out = np.zeros((len(series), setup.n_bins))
    for row in range(0, len(series), rows):
        some = series[row : row + rows]
        each = np.zeros((len(some), setup.n_bins, setup.averages if median else 0))
        for column in range(0, setup.averages, columns):
            cuts = starts[column : column + columns]
            segments = np.empty((len(some), cuts.size, setup.segment), series.dtype)
            window_segments(some, cuts, window, DETRENDS.index(setup.detrend), segments)
            transforms = scipy.fft.rfft(segments, overwrite_x=True)
            if median:
                picked = transforms[..., setup.bins].swapaxes(1, 2)
                each[..., column : column + columns] = picked.real**2 + picked.imag**2
            else:
                add_power(transforms, setup.bins, out[row : row + rows])
        if median:
            each.sort()
            out[row : row + rows] = (each[..., (setup.averages - 1) // 2] + each[..., setup.averages // 2]) / 2
    return out * (scale / (median_bias(setup.averages) if median else setup.averages))
