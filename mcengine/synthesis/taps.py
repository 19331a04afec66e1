"""The weights with which the Fourier coefficients of the noise enter a bin."""

import functools
import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mcengine.spectra.covariance import trend_basis, trend_weights
from mcengine.spectra.setup import Setup
from mcengine.spectra.windows import window_values

_FINE = 8  # points to a bin at which the window's transform is tabulated
_NODES = np.arange(-4, 6)  # ten of them interpolate it to 1e-7 of its local size
_LONG, _FEW = 2**17, 512  # of a longer window, so few points are cheaper as plain sums than by one FFT


@functools.lru_cache(maxsize=2)
def _window_transform(window: str, length: int, points: int | None) -> np.ndarray:
    """The real part of the transform about the window's middle: so many `points` from 0, or all up to Nyquist."""
    values = window_values(window, length)
    if points is None:
        transform = np.fft.rfft(values, _FINE * length)
        turn = np.exp(1j * np.pi * np.arange(2 * _FINE) / _FINE)
        return (transform * np.resize(turn, transform.size)).real
    # The angle of a sample is that of its row plus that of its column.
    columns, rate = math.isqrt(length), 2 * np.pi * np.arange(points) / (_FINE * length)
    rows = np.pad(values, (0, -length % columns)).reshape(-1, columns)
    across, down = np.outer(np.arange(columns), rate), np.outer(np.arange(len(rows)) * columns - length / 2, rate)
    return np.sum(rows @ np.cos(across) * np.cos(down) - rows @ np.sin(across) * np.sin(down), axis=0)


class Taps:
    """Real taps for noise of one period, with phases taken about the middle of a segment.

    A symmetric window has no imaginary part there, and detrending very little. What there is counts
    as power left out, which the planner bounds.
    """

    def __init__(self, setup: Setup, period: int) -> None:
        self._setup, self._period = setup, period

    def _tabulated(self, index: np.ndarray) -> np.ndarray:
        """The table at any index: it is even, and repeats, with a change of sign if the length is odd."""
        length = self._setup.segment
        size, few = _FINE * length, length > _LONG and np.abs(index).max() < _FEW
        table = _window_transform(self._setup.window, length, _FEW if few else None)
        turns, rest = np.divmod(index + size // 2, size)
        return table[np.abs(rest - size // 2)] * (1 - 2 * (turns * length % 2))

    @functools.cached_property
    def _trend_transforms(self) -> np.ndarray:
        return np.fft.fft(trend_basis(self._setup), self._period).conj()

    def around(self, bins: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray]:
        """The first of the `width` coefficients nearest each bin, and their taps as (bins, width)."""
        length = self._setup.segment
        first = (2 * bins * self._period - (width - 2) * length) // (2 * length)
        return first, self.starting(bins, first, width)

    def of_the_mean(self, bins: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The tap of each bin on a segment's mean, and the squared weight of every coefficient in that mean."""
        # Seen from afar, the step at a window's edge leaks just as a boxcar of that height does.
        edge = window_values(self._setup.window, self._setup.segment)[0] * np.sqrt(self._setup.segment)
        on_mean = (edge - trend_weights(self._setup, bins)[0].real) * (1 - 2 * (bins % 2))
        return on_mean, np.abs(self._trend_transforms[0]) ** 2

    def starting(self, bins: np.ndarray, first: np.ndarray, width: int) -> np.ndarray:
        """The taps of each bin on `width` coefficients from its `first`."""
        length, period = self._setup.segment, self._period
        # Bins that lie alike between the coefficients have the same taps.
        starts, pattern = np.unique(first * length - bins * period, return_inverse=True)
        whole, rest = np.divmod((starts[:, None] + length * np.arange(width)) * _FINE, period)
        fraction, low = rest / period, int(whole.min()) + _NODES[0]
        near = self._tabulated(np.arange(low, whole.max() + _NODES[-1] + 1))
        # Newton's form of the interpolating polynomial, on forward differences.
        differences = [near]
        for _ in _NODES[1:]:
            differences.append(np.diff(differences[-1]))
        place, taps = whole + (_NODES[0] - low), np.zeros(whole.shape)
        for order in range(_NODES.size - 1, -1, -1):
            taps = differences[order][place] + taps * (fraction - _NODES[order]) / (order + 1)
        taps = taps[pattern]

        touched = np.flatnonzero(trend_weights(self._setup, bins).any(axis=0))
        if touched.size:
            lowest, weights = (
                first[touched].min(),
                trend_weights(self._setup, bins[touched]) * (1 - 2 * (bins[touched] % 2)),
            )
            j = np.arange(lowest, first[touched].max() + width)
            trends = self._trend_transforms[:, j % period] * np.exp(-1j * np.pi / period * (j * length % (2 * period)))
            for weight, trend in zip((*weights.real, *-weights.imag), (*trends.real, *trends.imag), strict=True):
                taps[touched] -= weight[:, None] * sliding_window_view(trend, width)[first[touched] - lowest]
        return taps
