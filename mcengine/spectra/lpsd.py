"""Log spectra: at each frequency, the mean power of the DFT of that frequency's own segments."""

import functools
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from mcengine.options.shared import DETRENDS
from mcengine.spectra.log_setup import LogSetup
from mcengine.spectra.windows import window_values
from mcengine_kernels import LANES

_MOST_BETA = 100  # up to which the series of Kaiser's window is the quicker way
_BLOCK = 1024  # samples of a phasor that come from one value of `exp`, and a table
_SHARED_SAMPLES = 2**25  # that the tapers of all threads may hold together; each takes 24 bytes


@functools.lru_cache(maxsize=8)
def _bessel_terms(beta: float) -> np.ndarray:
    """I0(beta √x) / I0(beta) as a polynomial in x, to the last bit."""
    terms = np.cumprod(np.append(1, (beta / 2 / np.arange(1, 2 * _MOST_BETA)) ** 2))
    terms /= terms.sum()
    return terms[np.flatnonzero(terms > 1e-18)[-1] :: -1].copy()


def _whole_rows(length: int) -> int:
    return -(-length // LANES) * LANES


def _window(window: str, length: int) -> np.ndarray:
    """Every point has a length of its own, so these are made quickly, and not kept."""
    from mcengine_kernels.lpsd import kaiser

    name, _, shape = window.partition(":")
    if name != "kaiser" or "," in shape or not abs(float(shape)) < _MOST_BETA:
        return window_values.__wrapped__(window, length)
    values = np.empty(_whole_rows(length))
    kaiser(_bessel_terms(float(shape)), length, values)
    return values[:length]


def _taper(setup: LogSetup, point: int) -> tuple[np.ndarray, float]:
    """What a point's segments are multiplied by, as its two parts; and the factor from a squared DFT to a PSD."""
    from mcengine_kernels.lpsd import modulate

    length, turn = int(setup.lengths[point]), -2j * math.pi * setup.cycles[point]
    window, taper = _window(setup.window, length), np.zeros((2, _whole_rows(length)))
    coarse, fine = np.exp(turn * np.arange(0, length, _BLOCK)), np.exp(turn * np.arange(min(length, _BLOCK)))
    modulate(window, coarse, fine, DETRENDS.index(setup.detrend), taper)
    return taper, 2 / (setup.fs * np.einsum("n,n", window, window))


def _point(rows: np.ndarray, setup: LogSetup, point: int) -> list[float]:
    from mcengine_kernels.lpsd import total_power

    (taper, scale), starts = _taper(setup, point), setup.starts(int(setup.lengths[point]))
    return [scale / starts.size * total_power(row, starts, taper, setup.detrend != "none") for row in rows]


def _padded(series: np.ndarray, setup: LogSetup) -> np.ndarray:
    """The kernels read whole vectors, also past a segment's end."""
    rows = np.zeros((len(series), setup.samples + LANES))
    rows[:, : setup.samples] = series[:, : setup.samples]
    rows[np.isnan(rows)] = 0
    return rows


def point_transforms(series: np.ndarray, setup: LogSetup) -> list[np.ndarray]:
    """For each point, the DFTs of its segments of one series. The mean of their squares is the PSD."""
    from mcengine_kernels.lpsd import segment_transforms

    row, found = _padded(series[None], setup)[0], []
    for point, length in enumerate(setup.lengths.tolist()):
        (taper, scale), starts = _taper(setup, point), setup.starts(length)
        segment_transforms(row, starts, taper, setup.detrend != "none", out := np.empty(starts.size, complex))
        found.append(out * math.sqrt(scale))
    return found


def lpsd(series: np.ndarray, setup: LogSetup, threads: int = 1) -> np.ndarray:
    """One-sided PSDs, float64 (rows, points), of each row. Samples that no segment holds may be NaN."""
    if series.ndim != 2 or series.shape[1] < setup.samples:
        raise ValueError(f"need rows of {setup.samples} samples, not an array of shape {series.shape}")
    columns, work = list[list[float]](), functools.partial(_point, _padded(series, setup), setup)
    long = int(np.count_nonzero(setup.lengths * threads > _SHARED_SAMPLES))  # these come first
    for count, points in ((1, range(long)), (threads, range(long, setup.n_bins))):
        pool = ThreadPoolExecutor(count, "mcengine")
        try:
            columns += pool.map(work, points) if count > 1 else map(work, points)
        finally:  # after Ctrl-C, only the points under way are waited for
            pool.shutdown(cancel_futures=True)
    return np.array(columns).T
