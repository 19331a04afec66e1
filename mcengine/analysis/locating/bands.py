"""From the many overlapping runs that are significant to the few bands that account for them.

The strongest run alone would not do: it may span two bumps and the quiet between them. So the bands are those of the
most likely spectrum that has a level of its own in each, where every band has a price.
"""

from dataclasses import dataclass

import numpy as np

from mcengine.analysis.locating.contrast import Contrast
from mcengine.calibration.search import parts_of, run_distributions, scores_of

_LEAST_MERIT = 1e-3  # of its score, is what a significant run is worth that does not pay its price
_ROUNDS = 2  # in which both edges of a band are moved


@dataclass(frozen=True)
class ScoredBand:
    """Points from `start` up to `stop`, and the `score` of the strongest run that they stand for."""

    start: int
    stop: int
    sign: int
    score: float


def _best_apart(runs: np.ndarray, merit: np.ndarray) -> list[int]:
    """The rows, in ascending order, of the runs that are worth the most together without any overlap."""
    order = np.argsort(runs[:, 1], kind="stable")
    before = runs[order, 1].searchsorted(runs[order, 0], side="right").tolist()  # the runs that end by each start
    totals = [0.0]
    for count, own in zip(before, merit[order].tolist(), strict=True):
        totals.append(max(totals[-1], totals[count] + own))
    chosen, last = [], len(order)
    while last:
        if totals[last] > totals[last - 1]:
            chosen.append(int(order[last - 1]))
            last = before[last - 1]
        else:
            last -= 1
    return chosen[::-1]


class _Likelihood:
    """A run's gain in likelihood from a level of its own. Points count alike in any run, so that gains add up."""

    def __init__(self, contrast: Contrast) -> None:
        self._contrast, self._bin_covariance = contrast, contrast.search.bin_covariance
        weights = self._bin_covariance.weights
        self._unit_variance = (
            self._bin_covariance.variance_of(weights) / weights.sum() - self._bin_covariance.common * weights.sum()
        )
        self._weighted = {s: parts_of(contrast.beyond(s), self._bin_covariance.share) * weights for s in contrast.signs}

    def _gains(self, means: np.ndarray, weights: np.ndarray, sign: int) -> np.ndarray:
        variances, share = self._unit_variance / weights, self._bin_covariance.share
        root = scores_of(means, variances, share) - run_distributions(variances, share)[2]
        return np.maximum(sign * root, 0) ** 2 / 2

    def of(self, runs: np.ndarray, sign: int) -> np.ndarray:
        means = self._contrast.search.means(self._contrast.beyond(sign), runs)
        return self._gains(means, self._bin_covariance.weight(*runs.T), sign)

    def best_length(self, points: np.ndarray, sign: int) -> int:
        """How many of these points, from the first on, gain the most."""
        weights = np.cumsum(self._bin_covariance.weights[points])
        return 1 + int(
            self._gains(np.cumsum(self._weighted[sign][:, points], axis=1) / weights, weights, sign).argmax()
        )

    def gain(self, start: int, stop: int, sign: int) -> float:
        weight = self._bin_covariance.weights[start:stop].sum()
        return float(self._gains(self._weighted[sign][:, start:stop].sum(axis=1) / weight, weight, sign))


def _widened(band: ScoredBand, first: int, last: int, likelihood: _Likelihood) -> ScoredBand:
    """The band with its most likely edges, from the point `first` up to `last`."""
    start, stop = band.start, band.stop
    for _ in range(_ROUNDS):
        stop = start + likelihood.best_length(np.arange(start, last), band.sign)
        start = stop - likelihood.best_length(np.arange(stop - 1, first - 1, -1), band.sign)
    return ScoredBand(start, stop, band.sign, band.score)


def _joined(bands: list[ScoredBand], likelihood: _Likelihood, price: float, near: int) -> list[ScoredBand]:
    """Neighbours in one direction become one if they are `near` and the gap is off too, or are not worth two."""
    joined: list[ScoredBand] = []
    for band in bands:
        while joined and (last := joined[-1]).sign == band.sign:
            gap = band.start - last.stop
            if gap > near or (gap and not likelihood.gain(last.stop, band.start, band.sign)):
                apart = sum(likelihood.gain(each.start, each.stop, band.sign) for each in (last, band))
                if apart - price > likelihood.gain(last.start, band.stop, band.sign):
                    break
            band = ScoredBand(joined.pop().start, band.stop, band.sign, max(last.score, band.score))
        joined.append(band)
    return joined


def find_bands(contrast: Contrast, critical: float, near: int) -> list[ScoredBand]:
    """Bands, in ascending order, of which every run with a score beyond `critical` touches one."""
    strengths, signs = contrast.strengths
    rows = np.flatnonzero(strengths > critical)
    runs, strengths, signs = contrast.search.runs[rows], strengths[rows], signs[rows]
    likelihood, price, merit = _Likelihood(contrast), critical**2 / 2, _LEAST_MERIT * strengths
    for sign in np.unique(signs).tolist():
        merit[signs == sign] += np.maximum(likelihood.of(runs[signs == sign], sign) - price, 0)

    bands: list[ScoredBand] = []
    free = np.arange(rows.size)
    while free.size:
        chosen = free[_best_apart(runs[free], merit[free])].tolist()
        fresh = {ScoredBand(int(runs[i, 0]), int(runs[i, 1]), int(signs[i]), float(strengths[i])) for i in chosen}
        bands = sorted([*bands, *fresh], key=lambda band: band.start)
        taken = np.zeros(contrast.bins.size + 1, int)
        for i, band in enumerate(bands):
            if band in fresh:
                last = bands[i + 1].start if i + 1 < len(bands) else contrast.bins.size
                bands[i] = band = _widened(band, bands[i - 1].stop if i else 0, last, likelihood)
            taken[band.start + 1 : band.stop + 1] = 1
        taken = taken.cumsum()
        free = np.setdiff1d(free[taken[runs[free, 0]] == taken[runs[free, 1]]], chosen)
    return _joined(bands, likelihood, price, near)
