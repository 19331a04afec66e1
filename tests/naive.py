"""Plain, slow twins of the kernels, on SciPy and dense matrices alone."""

import numpy as np
from scipy import linalg, signal


def scipy_window(name):
    if hasattr(name, "values"):
        return name.values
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
    window = scipy_window(setup.window)
    window = window if isinstance(window, np.ndarray) else signal.get_window(window, length)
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


def philox(counter, key):
    """Philox4x32-10 in Python integers."""
    (c0, c1, c2, c3), (k0, k1) = counter, key
    for _ in range(10):
        p0, p1 = 0xD2511F53 * c0, 0xCD9E8D57 * c2
        c0, c1, c2, c3 = (p1 >> 32) ^ c1 ^ k0, p1 % 2**32, (p0 >> 32) ^ c3 ^ k1, p0 % 2**32
        k0, k1 = (k0 + 0x9E3779B9) % 2**32, (k1 + 0xBB67AE85) % 2**32
    return c0, c1, c2, c3


def four_normals(draw, stream, realization, seed):
    words = philox((draw, stream, realization % 2**32, realization >> 32), (seed % 2**32, seed >> 32))
    normals = []
    for radial, angular in (words[:2], words[2:]):
        radius = np.sqrt(-2 * np.log(((radial >> 1) + 0.5) / 2**31))
        angle = np.pi / 4 * (((angular & ~3 | 2) + 2**31) % 2**32 - 2**31) / 2**31
        pair = [radius * np.sin(angle), radius * np.cos(angle) * (-1) ** (angular & 1)]
        normals += pair if angular & 2 else pair[::-1]
    return normals


def plane_distance(points):
    """Fasano and Franceschini's distance of the true cells of a grid from uniformity, point by point."""
    worst = 0.0
    for t, k in np.argwhere(points):
        for rows in (slice(None, t + 1), slice(t + 1, None)):
            for columns in (slice(None, k + 1), slice(k + 1, None)):
                quadrant = points[rows, columns]
                worst = max(worst, abs(quadrant.sum() / points.sum() - quadrant.size / points.size))
    return worst


def log_tapers(setup):
    """For each point of a log set-up, the matrix from a series to its segments' DFTs; their squares sum to the PSD."""
    for cycles, length in zip(setup.cycles, setup.lengths, strict=True):
        window = signal.get_window(scipy_window(setup.window), length)
        taper = window * np.exp(-2j * np.pi * cycles * np.arange(length))
        taper = taper if setup.detrend == "none" else signal.detrend(taper, type=setup.detrend)
        missing = [n for start, stop in setup.gaps for n in range(start, stop)]
        count = int((setup.samples - length) / ((1 - setup.overlap) * length) + 1.5)
        places = np.cumsum([0] + [max(1, (setup.samples - length) / max(1, count - 1))] * (count - 1))
        starts = [s for s in np.floor(places + 0.5).astype(int) if not any(s <= n < s + length for n in missing)]
        matrix = np.zeros((len(starts), setup.samples), complex)
        for row, start in zip(matrix, starts, strict=True):
            row[start : start + length] = taper
        yield matrix * np.sqrt(2 / (setup.fs * (window @ window) * len(starts)))
