"""The exact covariance of the windowed segment DFTs, with all leakage and detrending.

With r the autocovariance of the noise, and h_k the detrended, windowed exponential of bin k,

    E X[s + lag, k] conj X[s, k'] = sum over n, n' of h_k[n] conj h_k'[n'] r(n - n' + lag step)

which for one difference k' - k and one lag is a single FFT over all k.
"""

import functools

import numpy as np

from mcengine.spectra.bound import BoundModel
from mcengine.spectra.sampling import fast_length, reference_period
from mcengine.spectra.setup import DETRENDS, Setup
from mcengine.spectra.windows import window_values


def trend_basis(setup: Setup) -> np.ndarray:
    """The orthonormal polynomials that detrending takes off a segment: (0 to 2, segment)."""
    ramp = np.arange(setup.segment) - (setup.segment - 1) / 2
    basis = np.stack([np.ones(setup.segment), ramp])[: DETRENDS.index(setup.detrend)]
    return basis / np.linalg.norm(basis, axis=1, keepdims=True)


def trend_weights(setup: Setup) -> np.ndarray:
    """How much of each polynomial every bin would see: complex (0 to 2, segment). Rounding dust is zeroed."""
    weights = np.fft.fft(window_values(setup.window, setup.segment) * trend_basis(setup))
    return np.where(np.abs(weights) > 1e-15, weights, 0)


class Covariance:
    """Covariances for noise of period `period` samples, whose PSD at its Fourier frequencies is `psd`.

    They are scaled as a one-sided density: the variance of a bin is the mean of its periodogram, in
    the units of `psd`. Rounding adds about `floor` to each.
    """

    def __init__(self, setup: Setup, psd: np.ndarray, period: int, *, extended: bool = False) -> None:
        self.setup, self.psd, self.period, self.extended = setup, psd, period, extended
        real = np.longdouble if extended else np.float64
        self._window = window_values(setup.window, setup.segment).astype(real)
        self._scale = 1 / np.sum(self._window**2)
        self.autocovariance = np.fft.irfft(psd.astype(real), period)
        self._lag_windows: dict[int, np.ndarray] = {}
        self.floor = float(4 * np.finfo(real).eps * self.autocovariance[0])
        #: The mean of `psd` from 0 to Nyquist.
        self.power = float(self.autocovariance[0])

    @functools.cached_property
    def variance(self) -> np.ndarray:
        """The mean periodogram at every bin from 0 to segment / 2 + 1."""
        return self.between(np.arange(self.setup.segment // 2 + 2), 0, np.zeros(1, int))[0].real

    def between(self, bins: np.ndarray, offset: int, lags: np.ndarray) -> np.ndarray:
        """E X[s + lag, k] conj X[s, k + offset] as (lags, bins). Lags and offset may be negative.

        Bin -k is the conjugate of bin k, so an offset that reaches it gives a pseudo-covariance.
        """
        length, step = self.setup.segment, self.setup.step
        times = lags[:, None] * step + np.arange(-length, length)
        product = self.autocovariance.take(times, mode="wrap") * self._lag_window(offset)
        folded = product[:, :length] + product[:, length:]
        result = np.fft.fft(folded)[:, bins % length]
        if self._weights[:, bins % length].any() or self._weights[:, (bins + offset) % length].any():
            result += self._detrending(bins % length, (bins + offset) % length, lags)
        return (result * self._scale).astype(complex)

    def _lag_window(self, offset: int) -> np.ndarray:
        """Sum over n of w[n + t] w[n] exp(2 pi i offset n / L), for t from -L to L - 1."""
        if offset not in self._lag_windows:
            length = self.setup.segment
            spectrum = np.fft.fft(self._window, 2 * length)
            values = np.fft.fftshift(np.fft.ifft(spectrum * np.roll(spectrum, -2 * offset).conj()))
            if len(self._lag_windows) > 2:
                self._lag_windows.clear()
            self._lag_windows[offset] = values if offset else values.real
        return self._lag_windows[offset]

    @functools.cached_property
    def _weights(self) -> np.ndarray:
        return trend_weights(self.setup)

    @functools.cached_property
    def _filtered_trends(self) -> np.ndarray:
        """Each polynomial convolved with the autocovariance, over the lags that the series spans."""
        span = self.setup.samples
        size = min(self.period, fast_length(2 * span + 2 * self.setup.segment))
        times = (np.arange(size) + size // 2) % size - size // 2
        basis = trend_basis(self.setup).astype(self._window.dtype)
        near = self.autocovariance.take(times, mode="wrap")
        return np.fft.irfft(np.fft.rfft(near) * np.fft.rfft(basis, size), size)

    def _detrending(self, left: np.ndarray, right: np.ndarray, lags: np.ndarray) -> np.ndarray:
        shifts, times = lags[:, None] * self.setup.step, np.arange(self.setup.segment)
        ahead = self._filtered_trends.take(times + shifts, axis=1, mode="wrap")
        behind = self._filtered_trends.take(times - shifts, axis=1, mode="wrap")
        mine, other = self._weights[:, left], self._weights[:, right].conj()
        both = np.einsum("un,vln->uvl", trend_basis(self.setup), ahead)
        return (
            np.einsum("uvl,uk,vk->lk", both, mine, other)
            - np.einsum("ulk,uk->lk", np.fft.fft(ahead * self._window)[..., left], other)
            - np.einsum("ulk,uk->lk", np.fft.fft(behind * self._window)[..., right].conj(), mine)
        )


class Noise:
    """The second moments of a bound model, in units of the model's middle level in the band."""

    def __init__(self, bound: BoundModel) -> None:
        self._bound, self.setup, self.model, self.white = bound, bound.setup, bound.model, bound.white
        psd = bound.psd
        self._unit = np.sqrt(psd.min()) * np.sqrt(psd.max())
        #: The model at the bins.
        self.shape = np.ones(psd.size) if self.white else psd / self._unit

    def grid(self, period: int) -> np.ndarray:
        """The model at the Fourier frequencies of a series of `period` samples."""
        return np.ones(period // 2 + 1) if self.white else self._bound.grid(period) / self._unit

    @functools.cached_property
    def reference(self) -> Covariance:
        """The covariance of the stationary process itself, in extended precision if its range needs it."""
        period = fast_length(self.setup.samples) if self.white else reference_period(self.setup)
        psd = self.grid(period)
        return Covariance(self.setup, psd, period, extended=psd.mean() > 1e8 * self.shape.min())

    def periodic(self, period: int) -> Covariance:
        """The covariance when the noise is synthesised with this period."""
        if self.white or period == self.reference.period:
            return self.reference  # white noise is exact at any period that holds the series
        return Covariance(self.setup, self.grid(period), period, extended=self.reference.extended)

    @functools.cached_property
    def mean(self) -> np.ndarray:
        """The mean of R in each bin under mean averaging: 1 but for leakage and detrending."""
        return self.reference.variance[self.setup.bins] / self.shape

    @property
    def rounding(self) -> float:
        """The relative rounding error of the worst bin's `mean`."""
        return self.reference.floor / max(float(np.min(self.mean * self.shape)), 1e-300)
