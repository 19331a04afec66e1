"""Whether a spectrum resolves its noise, judged by a second estimate that no window smears.

That is Daniell's: the periodogram of long pieces of the whitened series, recoloured, and averaged over the one bin that
each point stands for. It scatters more than the spectrum does, but it is free of the main lobe's bias.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from mcengine.diagnostics.leakage import fitted_samples
from mcengine.diagnostics.points import HARMFUL, in_high_runs, lobe_width, summed
from mcengine.diagnostics.sample import Sample, periodograms
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.prefilter import Prefilter
from mcengine.spectra.windows import taper_values, window_values

_BY_CHANCE = 0.01  # how often a smooth spectrum has a point marked, or its error bars widened somewhere
_TAPER = "tukey:0.25"
_FEWEST_AVERAGES = 4  # of the second estimate; from there on the cube root of a ratio to it is nearly normal
_RUNS = (3, 9, 27, 81, 243)  # points that are judged together
_NEARBY = 9  # points, over which a bias is estimated
_KNOTS = 512  # at which the taper is sampled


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


def _scatter(sample: Sample, setup: Estimator, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In smooth noise, the relative variance of the second estimate, and its covariance with the spectrum.

    `edges` are those of each point's bin, in Fourier frequencies of a piece.
    """
    (pieces, length), welch = sample.pieces.shape[1:], sample.setup
    weights, times = window_values(_TAPER, _KNOTS) ** 2, np.linspace(0, 1, _KNOTS + 1)
    weights = weights / weights.mean()
    widths, parts = np.maximum(edges[1] - edges[0], 1), edges % 1
    lags = np.arange(1, _NEARBY)[:, None]  # the taper correlates neighbouring frequencies
    correlated = np.abs(np.fft.rfft(weights)[lags] / _KNOTS) ** 2 * np.maximum(widths - lags, 0)
    variance = (widths - np.sum(parts * (1 - parts), axis=0) + 2 * correlated.sum(axis=0)) / widths**2
    usable = max(length, min(setup.samples, welch.averages * welch.step + welch.segment))
    shared = _share_in_bin(setup) * setup.lengths / usable
    if pieces > 1:
        hop = min(_KNOTS, round(_KNOTS * (usable - length) / (pieces - 1) / length))
        overlap = weights[hop:] @ weights[: _KNOTS - hop] / (weights @ weights)
        return variance * (1 + 2 * overlap * (1 - 1 / pieces)) / pieces, shared
    # The spectrum too gives less weight to the ends of the series.
    ends = np.minimum(setup.lengths * setup.overlap / 2 / length, 0.25)
    return variance, shared * (1 - 2 * np.interp(ends, times, np.r_[0, weights.cumsum()] / _KNOTS)) / (1 - 2 * ends)


class Bias(NamedTuple):
    """Of a spectrum's points: where it is `sure`, and the relative RMS that the error bars of the others allow for.

    `rough` is where the data show it. `unproven` is what they suggest: too little to matter in one interval, it is
    enough to break a band, which the worst of many points decides.
    """

    sure: np.ndarray
    rough: np.ndarray
    unproven: np.ndarray


@dataclass(frozen=True, eq=False)
class Unsmeared:
    """The second estimate, its `averages`, and the `variance` of its ratio to the spectrum of smooth noise."""

    psd: np.ndarray
    averages: np.ndarray
    variance: np.ndarray

    @classmethod
    def of(cls, sample: Sample, prefilter: Prefilter, setup: Estimator) -> "Unsmeared":
        """At the points of `setup`, for a sample of one series that this filter flattens."""
        length = sample.pieces.shape[-1]
        power = periodograms(prefilter.apply(sample.pieces[0]), _TAPER, "constant").mean(axis=0)
        power[1:] /= prefilter.gain(length)[1:]
        power[0] = 0
        edges = np.clip((setup.cycles + np.array([[-0.5], [0.5]]) / setup.lengths) * length + 0.5, 1, power.size - 1e-6)
        whole, part = edges.astype(int), edges % 1
        # Each bin is summed by itself: a running sum would round the weak ones away.
        sums = np.add.reduceat(power, whole.T.ravel())[::2] * (whole[1] > whole[0])
        sums += part[1] * power[whole[1]] - part[0] * power[whole[0]]
        widths = np.maximum(edges[1] - edges[0], 1e-6)
        own, shared = _scatter(sample, setup, edges)
        variance = np.maximum(own + 1 / setup.effective_averages - 2 * shared, own / 4)
        variance *= 1 + variance / 2  # the next order, which few averages show
        return cls(2 / setup.fs * sums / widths, (widths > 1) / own, variance)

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

    def bias(self, psd: np.ndarray, marked: np.ndarray, suspect: np.ndarray, averages: np.ndarray) -> Bias:
        """That of a spectrum of so many `averages`, of which some points are already `marked`.

        A bias of one or two standard deviations is lost in the scatter of one point, but shows in the χ² of a run.
        In such runs, and at points that are `suspect`, the RMS difference of the two estimates nearby bounds it. A
        marked point casts doubt on its neighbours, but not on a long run.
        """
        squares, most = self._squares(psd)
        clipped, sure, rough = np.minimum(squares, most), squares > most, suspect.copy()
        clear = self.known & ~marked & ~sure
        for run in _RUNS:
            counted = self.known if run <= _NEARBY else clear & ~rough
            rough |= in_high_runs(clipped, counted, run, _BY_CHANCE / 2 / len(_RUNS))
        nearby = summed(clipped, _NEARBY) / np.maximum(summed(self.known, _NEARBY), 1)
        allowed = np.sqrt(np.maximum(nearby, 1) * self.variance) * (rough & self.known)
        return Bias(sure, allowed, self._unproven(clipped, clear, averages, math.sqrt(most)))

    def _unproven(self, squares: np.ndarray, clear: np.ndarray, averages: np.ndarray, score: float) -> np.ndarray:
        """The RMS bias with which a band at about this normal `score` holds that of Fay and Herriot (1979).

        By empirical Bayes, the share of the two estimates' difference that is bias follows from its excess scatter
        over all `clear` points. That is taken a standard error high, but no more than twice as high.
        """
        if not clear.any() or (excess := float(squares[clear].mean()) - 1) <= 0:
            return np.zeros(squares.size)
        excess += min(excess, math.sqrt(2 / clear.sum()))
        share = excess / (1 + excess)
        spread = np.sqrt(1 / averages + share * self.variance) + share * np.sqrt(squares * self.variance) / score
        return np.asarray(np.sqrt(spread**2 - 1 / averages))
