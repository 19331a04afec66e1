"""WOSA spectra at the bins of a set-up, equal to those of `scipy.signal.welch`."""

import numpy as np
from scipy import special

from mcengine.options.shared import DETRENDS
from mcengine.spectra.fourier import squared
from mcengine.spectra.setup import Setup
from mcengine.spectra.windows import window_values

_CHUNK = 2**17  # samples windowed at a time, so that they are still cached for the FFT
_MOST_SUMMED = 100_000
_PLAIN = 2**21  # windowed samples of one measured series, for which NumPy is done long before the kernels would load


def median_bias(averages: int) -> float:
    """The factor by which SciPy divides a median of periodograms."""
    if averages > _MOST_SUMMED:
        odd = averages - 1 + averages % 2
        return float(special.digamma(odd + 1) - special.digamma((odd + 1) / 2))
    even = 2 * np.arange(1.0, (averages - 1) // 2 + 1)
    return float(1 + np.sum(1 / (even + 1) - 1 / even))


def detrended(rows: np.ndarray, detrend: str) -> np.ndarray:
    """The rows less their trend along the last axis."""
    if detrend != "none":
        rows = rows - rows[..., :1]  # exact for a large offset
        rows -= rows.mean(axis=-1, keepdims=True)
    if detrend == "linear":
        ramp = np.arange(rows.shape[-1]) - (rows.shape[-1] - 1) / 2
        rows -= (rows @ (ramp / (ramp @ ramp)))[..., None] * ramp
    return rows


def segment_transforms(series: np.ndarray, setup: Setup) -> np.ndarray:
    """The DFTs, (segments, bins), of the detrended and windowed segments of one series."""
    starts, step = setup.segments * setup.step, max(4, _CHUNK // setup.segment)
    out = np.empty((starts.size, setup.n_bins), complex)
    bins = setup.bins if len(setup.runs) > 1 else slice(setup.runs[0][0], setup.runs[0][1] + 1)
    for first in range(0, starts.size, step):
        segments = np.lib.stride_tricks.sliding_window_view(series, setup.segment)[starts[first : first + step]]
        segments = detrended(segments, setup.detrend)
        out[first : first + step] = np.fft.rfft(segments * window_values(setup.window, setup.segment))[:, bins]
    return out


def _plain_power(series: np.ndarray, setup: Setup) -> np.ndarray:
    """The sum or the median of each bin's squared DFTs, for one series."""
    with np.errstate(over="ignore", invalid="ignore"):  # as in the kernels, values past the floats become inf or NaN
        transforms = segment_transforms(series, setup)
        power = squared(transforms)
        return np.median(power, axis=0) if setup.average == "median" else power.sum(axis=0)


def _kernel_power(series: np.ndarray, setup: Setup) -> np.ndarray:
    """The power of each row, by the compiled kernel, in bounded memory."""
    import scipy.fft

    from mcengine_kernels.wosa import add_power, window_segments

    series = np.ascontiguousarray(series)
    window = window_values(setup.window, setup.segment).astype(series.dtype, copy=False)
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
                each[..., column : column + columns] = squared(picked)
            else:
                add_power(transforms, setup.bins, out[row : row + rows])
        if median:
            each.sort()
            out[row : row + rows] = (each[..., (setup.averages - 1) // 2] + each[..., setup.averages // 2]) / 2
    return out


def wosa(series: np.ndarray, setup: Setup) -> np.ndarray:
    """One-sided PSDs, float64 (rows, bins), of each row of a float32 or float64 array.

    A row starts with the first segment. Samples that only dropped segments touch are not read.
    """
    if series.ndim != 2 or series.shape[1] < setup.samples:
        raise ValueError(f"need rows of {setup.samples} samples, not an array of shape {series.shape}")
    plain = len(series) == 1 and series.dtype == np.float64 and setup.averages * setup.segment <= _PLAIN
    power = _plain_power(series[0], setup)[None] if plain else _kernel_power(series, setup)
    count = median_bias(setup.averages) if setup.average == "median" else setup.averages
    return power * (2 / (setup.fs * np.square(window_values(setup.window, setup.segment)).sum() * count))
