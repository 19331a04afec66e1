"""Other ways to the same statistics, each written as well as its tools allow.

They get every advantage that keeps them right: white noise is drawn with no FFT, coloured noise has a period
no longer than the series, a flat spectrum needs no raw statistic of its own, and each spectrum serves in two pairs.
"""

import numpy as np
import scipy.fft
from scipy import signal, special, stats

from mcengine.spectra.bound import BoundModel
from mcengine.spectra.models import Model
from mcengine.spectra.setup import Setup
from mcengine.spectra.windows import window_values
from mcengine.spectra.wosa import median_bias


def _between(ordered: np.ndarray) -> np.ndarray:
    """The two-sample KS of each sorted row and the next."""
    n = ordered.shape[1]
    order = np.argsort(np.concatenate([ordered, np.roll(ordered, 1, axis=0)], axis=1), axis=1, kind="stable")
    return np.abs(np.cumsum(np.where(order < n, 1, -1), axis=1)).max(axis=1) / n


class Rivals:
    def __init__(self, setup: Setup, model: Model) -> None:
        self.setup, self.white = setup, BoundModel(setup, model).white
        self.period = scipy.fft.next_fast_len(setup.samples, real=True)
        f = np.maximum(np.fft.rfftfreq(self.period, 1 / setup.fs), setup.fs / setup.samples)
        level = model(setup.frequencies).mean()
        self.shape, self.amplitude = model(setup.frequencies) / level, np.sqrt(model(f) / level * self.period / 2)
        self.window = window_values(setup.window, setup.segment)
        self.rng = np.random.Generator(np.random.SFC64(0))  # NumPy's fastest
        self.batch = max(2, min(64, 2**19 // setup.samples))

    def series(self, count: int, fft: object = scipy.fft, real: type = np.float64) -> np.ndarray:
        """Noise whose one-sided PSD is twice the shape, at a rate of 1."""
        if self.white:
            return self.rng.standard_normal((count, self.setup.samples), dtype=real)
        draws = self.rng.standard_normal((count, 2 * self.amplitude.size), dtype=real).view(np.result_type(real, 1j))
        draws *= self.amplitude.astype(real)
        return fft.irfft(draws, self.period, overwrite_x=True)[:, : self.setup.samples]

    def _welch(self, series: np.ndarray) -> np.ndarray:
        setup = self.setup
        words = {"noverlap": setup.segment - setup.step, "detrend": setup.detrend, "average": setup.average}
        psd = signal.welch(series, window=self.window, **words)[1]
        return psd[..., setup.bins] / (2 * self.shape)

    def statistics(self, ratio: np.ndarray) -> list[np.ndarray]:
        k, n, ordered = self.setup.averages, self.setup.n_bins, np.sort(ratio)
        gap = special.gammainc(k, k * ordered) - np.arange(n) / n
        pair = _between(ordered)
        raw = pair if self.white else _between(np.sort(ratio * self.shape))
        return [np.maximum(gap.max(axis=1), 1 / n - gap.min(axis=1)), ratio.sum(axis=1), pair, raw]

    def welch_loop(self, count: int) -> None:
        law, previous = stats.gamma(self.setup.averages, scale=1 / self.setup.averages), self.shape
        for _ in range(count):
            ratio = self._welch(self.series(1)[0])
            stats.kstest(ratio, law.cdf, method="asymp")
            ratio.sum()
            for scale in (1,) if self.white else (1, self.shape):
                stats.ks_2samp(ratio * scale, previous * scale, method="asymp")
            previous = ratio

    def monte_carlo_test(self, count: int) -> None:
        def all_four(series: np.ndarray, axis: int) -> np.ndarray:
            return self.statistics(self._welch(np.atleast_2d(series)))[0].reshape(series.shape[:-1])

        draw = lambda size: self.series(size[0])  # noqa: E731
        stats.monte_carlo_test(self.series(1)[0], draw, all_four, vectorized=True, n_resamples=count, batch=self.batch)

    def batched(self, count: int, fft: object = scipy.fft, real: type = np.float64) -> np.ndarray:
        """The statistics as (4, count or a few more)."""
        setup, window, results = self.setup, self.window.astype(real), []
        bins, ramp = slice(setup.bins[0], setup.bins[-1] + 1), np.linspace(-1, 1, setup.segment, dtype=real)
        ramp /= np.linalg.norm(ramp)
        for _ in range(-(-count // self.batch)):
            series = self.series(self.batch, fft, real)
            segments = np.lib.stride_tricks.sliding_window_view(series, setup.segment, axis=1)[:, :: setup.step]
            segments = segments - segments.mean(axis=2, keepdims=True)
            if setup.detrend == "linear":
                segments -= (segments @ ramp)[..., None] * ramp
            segments *= window
            transforms = fft.rfft(segments, overwrite_x=True)[..., bins]
            power = transforms.real**2 + transforms.imag**2
            median = setup.average == "median"
            average = np.median(power, axis=1) / median_bias(setup.averages) if median else power.mean(axis=1)
            results.append(self.statistics(average / (self.shape * np.sum(self.window**2))))
        return np.concatenate(results, axis=1)

    def pyfftw(self, count: int) -> np.ndarray:
        from pyfftw import config, interfaces

        config.PLANNER_EFFORT = "FFTW_MEASURE"
        interfaces.cache.enable()
        interfaces.cache.set_keepalive_time(600)
        return self.batched(count, interfaces.scipy_fft, np.float32)
