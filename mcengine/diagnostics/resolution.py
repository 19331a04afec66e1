"""Whether a spectrum resolves its noise, judged by a second estimate that no window smears.

That is Daniell's: the periodogram of long pieces of the whitened series, recoloured, and averaged over the one bin that
each point stands for. It scatters more than the spectrum does, but it is free of the main lobe's bias.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from mcengine.diagnostics.leakage import fitted_samples
from mcengine.diagnostics.points import HARMFUL, lobe_width
from mcengine.diagnostics.sample import Sample, periodograms
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.prefilter import Prefilter
from mcengine.spectra.windows import taper_values

_BY_CHANCE = 0.01  # how often a smooth spectrum has a point marked, or its error bars widened somewhere
_TAPER, _TAPER_COST = "tukey:0.25", 1.15  # and the factor that it puts on the variance of a sum
_FEWEST_AVERAGES = 4  # of the second estimate; from there on the cube root of a ratio to it is nearly normal
_RUNS = (3, 9, 27, 81, 243)  # points that are judged together


def _share_in_bin(setup: Estimator) -> float:
    """How much of its power a point takes from within half a bin."""
    tapers = taper_values(setup.window, setup.window_length)[:, :: max(1, setup.window_length // 1024)]
    response = np.sum(np.abs(np.fft.fft(tapers, 9 * tapers.shape[1])) ** 2, axis=0)
    return float(np.roll(response, 4)[:9].sum() / response.sum())


def ripple(prefilter: Prefilter, sample: Sample, setup: Estimator) -> np.ndarray:
    """The relative error that a filter, which was fitted to this sample, leaves in each point; 0 where it is harmless.

    Each tap adds 2/N to the variance of the filter's log gain (Berk, 1974). The gain is divided out at the point's own
    frequency, so what is finer than the main lobe stays in the point.
    """
    lags = np.arange(1, prefilter.taps.size)[:, None] / setup.lengths
    unresolved = -np.expm1(-((2 * np.pi * lobe_width(setup) * lags) ** 2)).sum(axis=0)
    error = np.sqrt(2 * unresolved / fitted_samples(sample))
    return error * (error * np.sqrt(setup.effective_averages) > HARMFUL)


@dataclass(frozen=True, eq=False)
class Unsmeared:
    """The second estimate, its `averages`, and the `variance` of its ratio to the spectrum of smooth noise."""

    psd: np.ndarray
    averages: np.ndarray
    variance: np.ndarray

    @classmethod
    def of(cls, sample: Sample, prefilter: Prefilter, setup: Estimator) -> "Unsmeared":
        """At the points of `setup`, for a sample of one series that this filter flattens."""
        pieces, length = sample.pieces.shape[1:]
        power = periodograms(prefilter.apply(sample.pieces[0]), _TAPER, "constant").mean(axis=0)
        power[1:] /= prefilter.gain(length)[1:]
        power[0] = 0
        edges = np.clip((setup.cycles + np.array([[-0.5], [0.5]]) / setup.lengths) * length + 0.5, 1, power.size - 1e-6)
        whole, part = edges.astype(int), edges % 1
        # Each bin is summed by itself: a running sum would round the weak ones away.
        sums = np.add.reduceat(power, whole.T.ravel())[::2] * (whole[1] > whole[0])
        sums += part[1] * power[whole[1]] - part[0] * power[whole[0]]
        widths = np.maximum(edges[1] - edges[0], 1e-6)
        averages = widths * min(pieces, setup.samples / length) / _TAPER_COST
        shared = _share_in_bin(setup) * setup.lengths / setup.samples
        variance = 1 / averages + 1 / setup.effective_averages - 2 * shared
        return cls(2 / setup.fs * sums / widths, averages * (widths > 1), np.maximum(variance, 0.25 / averages))

    @property
    def known(self) -> np.ndarray:
        return self.averages >= _FEWEST_AVERAGES

    def _squares(self, psd: np.ndarray) -> tuple[np.ndarray, float]:
        """The squared normal scores of the ratio, after Wilson and Hilferty, and the most that chance gives to one."""
        root = np.cbrt(self.psd / np.maximum(psd, 1e-300)) - 1 + self.variance / 9
        most = special.chdtri(1, _BY_CHANCE / 2 / psd.size)
        return np.where(self.known, 9 * np.minimum(root, 1e3) ** 2 / self.variance, 0), most

    def misfit(self, psd: np.ndarray) -> float:
        """A χ² between the two estimates, in which no point counts for more than one that is surely biased."""
        return float(np.minimum(*self._squares(psd)).sum())

    def bias(self, psd: np.ndarray, suspect: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points that are surely biased, and the relative bias that the error bars of the others must allow for.

        A bias of one or two standard deviations is lost in the scatter of one point, but shows in the χ² of a run.
        In such runs, and at points that are `suspect`, the RMS difference of the two estimates nearby bounds it.
        """
        squares, most = self._squares(psd)
        clipped, known, rough = np.minimum(squares, most), self.known.astype(float), suspect.copy()

        def summed(values: np.ndarray, run: int) -> np.ndarray:
            return ndimage.convolve1d(values, np.ones(run), mode="constant")

        for run in _RUNS:
            chance, count = _BY_CHANCE / 2 / len(_RUNS) / math.ceil(psd.size / run), summed(known, run).astype(int)
            limits = special.chdtri(np.maximum(np.arange(run + 1), 1), chance)
            rough |= ndimage.maximum_filter1d(summed(clipped, run) > limits[count], run)
        nearby = summed(clipped, _RUNS[1]) / np.maximum(summed(known, _RUNS[1]), 1)
        allowed = np.sqrt(np.maximum(nearby, 1) * self.variance) * (rough & self.known)
        return squares > most, allowed
