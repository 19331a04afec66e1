"""The exact covariance of the windowed segment DFTs, with all leakage and detrending.

With r the autocovariance of the noise, and h_k the detrended, windowed exponential of bin k,

    E X[s + lag, k] conj X[s, k'] = sum over n, n' of h_k[n] conj h_k'[n'] r(n - n' + lag step)

which for one difference k' - k and one lag is a single FFT over all k.

Its rounding is in proportion to the whole power of the noise, and would drown the weak bins of a steep model. Such a
model is cut into *tiers* by level. A bin far from a tier sees it through the window's side lobes alone, so for that
bin the main lobe is filtered out of the window, and the rounding shrinks with what is left.
"""

import functools
import math
import threading
from collections.abc import Callable
from typing import cast

import cachetools
import numpy as np
from scipy import special

from mcengine.options.shared import DETRENDS
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.fourier import fast_length
from mcengine.spectra.sampling import reference_period
from mcengine.spectra.setup import Setup
from mcengine.spectra.windows import main_lobe, window_values

_ROUNDING = 4 * np.finfo(float).eps  # of an FFT, in the mean size of its values
_TIER_RANGE = 1e8  # within which rounding stays below 1e-7 of the lowest level
# The filter's edge is Gaussian, in bins. In time that spreads the window by a segment at either end, to 8 sigma.
_EDGE = 8 / (2 * math.pi)
_CUT, _FAR = 4 * _EDGE, 10 * _EDGE  # past the main lobe: the filter's middle, and where it passes all but 1e-9


def trend_basis(setup: Setup) -> np.ndarray:
    """The orthonormal polynomials that detrending takes off a segment: (0 to 2, segment)."""
    basis = np.ones((DETRENDS.index(setup.detrend), setup.segment))
    if len(basis) == 2:
        basis[1] = np.arange(setup.segment) - (setup.segment - 1) / 2
    basis /= np.linalg.norm(basis, axis=1, keepdims=True)
    return basis


@cachetools.cached(
    cachetools.LRUCache(2), key=lambda setup: (setup.window, setup.segment, setup.detrend), lock=threading.Lock()
)
def _trend_transforms(setup: Setup) -> np.ndarray:
    weights = np.fft.rfft(window_values(setup.window, setup.segment) * trend_basis(setup))
    sizes = np.abs(weights)
    weights[sizes <= _ROUNDING * max(1, sizes.max(initial=0) / 4)] = 0
    return weights


def trend_weights(setup: Setup, bins: np.ndarray) -> np.ndarray:
    """How much of each polynomial these bins would see: complex (0 to 2, bins). Rounding dust is zeroed."""
    weights = _trend_transforms(setup)[:, mirrored(bins, setup.segment)]
    return np.conjugate(weights, out=weights, where=2 * (bins % setup.segment) > setup.segment)


@functools.lru_cache(maxsize=8)
def window_energy(window: str, length: int) -> float:
    """The sum of a window's squares."""
    values = window_values(window, length)
    return float(np.einsum("n,n", values, values))


def mirrored(j: np.ndarray, period: int) -> np.ndarray:
    """The frequency from 0 to Nyquist of which Fourier coefficient j is an image."""
    return np.minimum(j % period, -j % period)


def _folded(values: np.ndarray, length: int) -> np.ndarray:
    return values.reshape(*values.shape[:-1], -1, length).sum(axis=-2)


def _within(marked: np.ndarray, places: np.ndarray, reach: float) -> np.ndarray:
    """Whether each place is within `reach` of one of the ascending `marked` ones."""
    return np.searchsorted(marked, places - reach) < np.searchsorted(marked, places + reach, side="right")


class _Window:
    """A window that may reach whole segments beyond both ends of its own."""

    def __init__(self, values: np.ndarray, segment: int) -> None:
        self.values = values
        self.times = np.arange(values.size) - (values.size - segment) // 2
        self.lagged = functools.lru_cache(maxsize=3)(functools.partial(self._lagged, values, segment))

    @staticmethod
    def _lagged(values: np.ndarray, segment: int, offset: int) -> np.ndarray:
        """Sum over n of w[n + t] w[n] exp(2 pi i offset n / segment), for t from minus the window's size up to it."""
        size = 2 * values.size
        if not offset:
            return np.fft.fftshift(np.fft.irfft(np.abs(np.fft.rfft(values, size)) ** 2))
        spectrum = np.fft.fft(values, size)
        return np.fft.fftshift(np.fft.ifft(spectrum * np.roll(spectrum, -offset * (size // segment)).conj()))


class _Tier:
    """The part of the noise that lies between two levels."""

    def __init__(self, setup: Setup, psd: np.ndarray, period: int) -> None:
        self.setup, self.psd, self.period = setup, psd, period

    @functools.cached_property
    def autocovariance(self) -> np.ndarray:
        return np.fft.irfft(self.psd, self.period)

    @functools.cached_property
    def power(self) -> float:
        once = self.psd[0] + (0 if self.period % 2 else self.psd[-1])
        return float(2 * self.psd.sum() - once) / self.period

    def near(self, grid: int, reach: float) -> np.ndarray:
        """Which of the Fourier frequencies of `grid` samples are within `reach` of them from the tier."""
        return _within(np.flatnonzero(self.psd) * (grid / self.period), np.arange(grid // 2 + 1), reach)

    @functools.cached_property
    def far(self) -> np.ndarray:
        """Which bins see the tier through side lobes alone."""
        return ~self.near(self.setup.segment, main_lobe(self.setup.window, self.setup.segment) + _FAR)

    def between(self, window: _Window, bins: np.ndarray, offset: int, lags: np.ndarray) -> np.ndarray:
        setup, size = self.setup, window.values.size
        times = lags[:, None] * setup.step + np.arange(-size, size)
        product = self.autocovariance.take(times, mode="wrap") * window.lagged(offset)
        result = np.fft.fft(_folded(product, setup.segment))[:, bins % setup.segment]
        mine, other = trend_weights(setup, bins), trend_weights(setup, bins + offset).conj()
        if not (mine.any() or other.any()):
            return result
        shifts = lags[:, None] * setup.step

        def windowed(shifts: np.ndarray, bins: np.ndarray) -> np.ndarray:
            filtered = self._filtered_trends.take(window.times + shifts, axis=1, mode="wrap")
            return np.fft.fft(_folded(filtered * window.values, setup.segment))[..., bins % setup.segment]

        ahead = self._filtered_trends.take(np.arange(setup.segment) + shifts, axis=1, mode="wrap")
        return (
            result
            + np.einsum("uvl,uk,vk->lk", np.einsum("un,vln->uvl", trend_basis(setup), ahead), mine, other)
            - np.einsum("ulk,uk->lk", windowed(shifts, bins), other)
            - np.einsum("ulk,uk->lk", windowed(-shifts, bins + offset).conj(), mine)
        )

    @functools.cached_property
    def _filtered_trends(self) -> np.ndarray:
        """Each polynomial convolved with the autocovariance, over the lags that the series and a window span."""
        size = min(self.period, fast_length(2 * self.setup.samples + 2 * self.setup.segment))
        near = self.autocovariance.take((np.arange(size) + size // 2) % size - size // 2, mode="wrap")
        return np.fft.irfft(np.fft.rfft(near) * np.fft.rfft(trend_basis(self.setup), size), size)


class Covariance:
    """Covariances for noise of period `period` samples, whose PSD at its Fourier frequencies is `psd`.

    They are scaled as a one-sided density: the variance of a bin is the mean of its periodogram, in
    the units of `psd`. `lowest` is the least level that matters.
    """

    def __init__(self, setup: Setup, psd: np.ndarray, period: int, lowest: float) -> None:
        self.setup, self.psd, self.period = setup, psd, period
        self._scale = 1 / window_energy(setup.window, setup.segment)
        self._tiers = [_Tier(setup, psd, period)]
        #: The mean of `psd` from 0 to Nyquist.
        self.power = self._tiers[0].power
        if self.power > _TIER_RANGE * lowest:
            level = np.floor((np.log(np.maximum(psd, lowest)) - math.log(lowest)) / math.log(_TIER_RANGE))
            self._tiers = [_Tier(setup, psd * (level == tier), period) for tier in np.union1d(level, 0)]

    @functools.cached_property
    def _window(self) -> _Window:
        return _Window(window_values(self.setup.window, self.setup.segment), self.setup.segment)

    @functools.cached_property
    def _side_lobes(self) -> _Window:
        window, length = self.setup.window, self.setup.segment
        transform = np.fft.rfft(np.pad(window_values(window, length), length))
        passed = special.ndtr((np.arange(transform.size) / 3 - main_lobe(window, length) - _CUT) / _EDGE)
        return _Window(np.fft.irfft(transform * passed, 3 * length), length)

    @functools.cached_property
    def variance(self) -> np.ndarray:
        """The mean periodogram at every bin from 0 to segment / 2 + 1."""
        bins = np.arange(self.setup.segment // 2 + 2)
        if self.psd.min() == self.psd.max() and self.period >= self.setup.segment:  # white: detrending is a projection
            return self.power * (1 - self._scale * np.sum(np.abs(trend_weights(self.setup, bins)) ** 2, axis=0))
        return self.between(bins, 0, np.zeros(1, int))[0].real.copy()

    def floor(self, bins: np.ndarray) -> np.ndarray:
        """About what rounding adds to the variance of these bins."""
        power = np.full(bins.size, self._tiers[0].power)
        for tier in self._tiers[1:]:
            side_lobes = self._scale * np.sum(self._side_lobes.values**2)
            power += tier.power * np.where(tier.far[mirrored(bins, self.setup.segment)], side_lobes, 1)
        return _ROUNDING * power

    def between(self, bins: np.ndarray, offset: int, lags: np.ndarray) -> np.ndarray:
        """E X[s + lag, k] conj X[s, k + offset] as (lags, bins). Lags and offset may be negative.

        Bin -k is the conjugate of bin k, so an offset that reaches it gives a pseudo-covariance.
        """
        result, length = self._tiers[0].between(self._window, bins, offset, lags), self.setup.segment
        for tier in self._tiers[1:]:
            far = tier.far[mirrored(bins, length)] & tier.far[mirrored(bins + offset, length)]
            for window, some in ((self._window, ~far), (self._side_lobes, far)):
                if some.any():
                    result[:, some] += tier.between(window, bins[some], offset, lags)
        return result * self._scale

    def embedding(self, span: int) -> tuple[int, np.ndarray]:
        """A short period, and a filter for it with the same autocovariance over `span` samples. It may be negative."""
        tiered = len(self._tiers) > 1
        period = fast_length((3 if tiered else 2) * span)
        if period >= self.period:
            return self.period, self.psd
        lags = np.arange(period)
        if not tiered:
            return period, np.fft.rfft(self._tiers[0].autocovariance[mirrored(lags, period)]).real
        # A Gaussian edge, 6 sigma past the last lag, spreads a tier by little: what lies 8.5 sigma off is rounding.
        sigma = (period - 2 * span) / 12
        taper, response = special.ndtr((period / 2 - lags) / sigma), np.zeros(period // 2 + 1)
        for tier in self._tiers:
            ahead = tier.autocovariance[:period] * taper
            spread = tier.near(period, 8.5 * period / (2 * math.pi * sigma))
            response += (2 * np.fft.rfft(ahead).real - ahead[0]) * spread
        return period, response


class Noise:
    """The second moments of a bound model, in units of the model's middle level in the band.

    With a `period`, they hold only for lags well within it; see `stationary`.
    """

    _period: int | None = None

    def __init__(self, bound: BoundModel, period: int | None = None) -> None:
        self._period = period
        self._bound, self.setup, self.model, self.white = bound, cast(Setup, bound.setup), bound.model, bound.white
        psd = bound.psd
        self._unit = np.sqrt(psd.min()) * np.sqrt(psd.max())
        #: The model at the bins.
        self.shape = np.ones(psd.size) if self.white else psd / self._unit

    @property
    def whole(self) -> "Noise":
        """The noise of which this is a part, if it is one."""
        return self

    def grid(self, period: int) -> np.ndarray:
        """The model at the Fourier frequencies of a series of `period` samples. Do not write to it."""
        return np.broadcast_to(1.0, period // 2 + 1) if self.white else self._bound.grid(period) / self._unit

    def covariance(self, psd: np.ndarray, period: int) -> Covariance:
        """The covariance of any other noise in these units."""
        return Covariance(self.setup, psd, period, float(self.shape.min()))

    @functools.cached_property
    def reference(self) -> Covariance:
        """The covariance of the stationary process itself."""
        if self._period:
            period = self._period
        elif self.whole.white:  # a part of it has a memory, but of less than a segment
            period = fast_length(self.setup.samples + (0 if self.white else self.setup.segment))
        else:
            period = reference_period(self.setup)
        return self.covariance(self.grid(period), period)

    def periodic(self, period: int) -> Covariance:
        """The covariance when the noise is synthesised with this period."""
        if self.white or period == self.reference.period:
            return self.reference  # white noise is exact at any period that holds the series
        return self.covariance(self.grid(period), period)

    @functools.cached_property
    def variance(self) -> np.ndarray:
        """The mean periodogram of each bin."""
        return self.reference.variance[self.setup.bins]

    @functools.cached_property
    def mean(self) -> np.ndarray:
        """The mean of R in each bin under mean averaging: 1 but for leakage and detrending."""
        return self.variance / self.shape

    @functools.cached_property
    def rounding(self) -> float:
        """The relative rounding error of the worst bin's `mean`."""
        floor = self.reference.floor(self.setup.bins)
        return float(np.max(floor / np.maximum(self.variance, floor)))


class Part(Noise):
    """The noise times a smooth `share`, from 0 to 1, which is a function of the frequency in bins."""

    def __init__(self, whole: Noise, share: Callable[[np.ndarray], np.ndarray]) -> None:
        self._whole, self._share = whole, share
        self.setup, self.model, self.shape, self.white = whole.setup, whole.model, whole.shape, False

    @property
    def whole(self) -> Noise:
        return self._whole

    def grid(self, period: int) -> np.ndarray:
        return self._whole.grid(period) * self._share(np.arange(period // 2 + 1) * (self.setup.segment / period))
