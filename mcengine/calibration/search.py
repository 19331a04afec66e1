"""The statistics that say where a spectrum is off: the search over sub-bands of every width, and the tilt.

A *run* is a range of neighbouring points. Its mean follows about a gamma law, or between two spectra a beta law, and
its *score* is the normal deviate of that mean under this law.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from mcengine.common.errors import InputError
from mcengine.common.layout import counted
from mcengine.common.spelling import option
from mcengine.distributions.covariance import BinCovariance
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.observed import Sides
from mcengine_kernels import LANES

#: What the search adds to an ensemble's identity. Raise it whenever the runs, their weights or their scores change.
SEARCH_IDENTITY = {"search": 1}

_FEWEST_BINS = 4  # with fewer, there is nowhere to look
_LEAST_SHAPE = 0.5  # of a beta law, both parameters together; only a median under a line would seem to have less


def check_searchable(setup: Estimator) -> None:
    if setup.n_bins < _FEWEST_BINS:
        raise InputError(
            f"{option('locate', True)} needs {_FEWEST_BINS} bins or more, not {counted(setup.n_bins, 'bin')}"
        )


def search_seconds(points: int) -> float:
    """A rough cost of the search and the tilt of one spectrum."""
    return 3e-9 * points


def every_width(points: int) -> np.ndarray:
    """Rows (start, stop) of half-overlapping runs of 1, 2, 4, ... points, and of all. Each width reaches both ends."""
    runs = []
    for width in (min(2**power, points) for power in range((points - 1).bit_length() + 1)):
        starts = np.append(np.arange(0, points - width, max(1, width // 2)), points - width)
        runs.append(np.column_stack([starts, starts + width]))
    return np.concatenate(runs)


def run_distributions(variances: np.ndarray, share: float | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The shapes a and b of the laws with these variances, and the offset that takes the skew out of their scores.

    Against a model, b is 0.
    """
    if share is None:
        return 1 / variances, np.zeros_like(variances), np.sqrt(variances) / 3
    total = np.maximum((1 - share) / (share * variances) - 1, _LEAST_SHAPE)
    return share * total, (1 - share) * total, (1 - 2 * share) / (3 * np.sqrt(share * (1 - share) * total))


def scores_of(means: np.ndarray, variances: np.ndarray, share: float | None) -> np.ndarray:
    """The signed root of the likelihood ratio of each run. `means` has a row for each of `parts_of`."""
    *shapes, offset = run_distributions(variances, share)
    deviance = sum(shape * (m - 1 - np.log(m)) for shape, m in zip(shapes, means, strict=False))
    return np.sign(means[0] - 1) * np.sqrt(2 * np.maximum(deviance, 0)) + offset


def mean_at(z: np.ndarray | float, k: np.ndarray) -> np.ndarray:
    """The mean at which a run of k effective averages has the score z."""
    root = z - 1 / (3 * np.sqrt(k))
    argument = -np.exp(-1 - np.clip(root**2 / (2 * k), 1e-12, 700))
    return -np.where(root > 0, special.lambertw(argument, -1), special.lambertw(argument)).real


def parts_of(ratio: np.ndarray, share: float | None) -> np.ndarray:
    """The values that runs average, each with an expectation of 1: the ratio itself, or the shares of both spectra."""
    if share is None:
        return ratio[None]
    total = share * ratio + (1 - share)
    return np.stack([ratio / total, 1 / total])


@dataclass(frozen=True, eq=False)
class RunSearch:
    """Rows (start, stop) of `runs` whose means have these `variances`; the other fields are as in a `BinCovariance`."""

    runs: np.ndarray
    variances: np.ndarray
    mean: np.ndarray
    weights: np.ndarray
    share: float | None

    def _weight(self, runs: np.ndarray) -> np.ndarray:
        sums = np.append(0.0, np.cumsum(self.weights))
        return sums[runs[:, 1]] - sums[runs[:, 0]]

    def means(self, ratio: np.ndarray, runs: np.ndarray) -> np.ndarray:
        """The runs' means of a ratio over its expected value. A huge line would spoil differences of running sums."""
        weighted = np.pad(parts_of(ratio, self.share) * self.weights, ((0, 0), (0, 1)))
        return np.add.reduceat(weighted, runs.ravel(), axis=1)[:, ::2] / self._weight(runs)

    def scores(self, ratio: np.ndarray) -> np.ndarray:
        """The score of every run of points."""
        return scores_of(self.means(ratio, self.runs), self.variances, self.share)

    def _tilt_weights(self) -> np.ndarray:
        """Rows for the slope and for the level; none where the points have no place."""
        return np.empty((0, self.weights.size))

    @functools.cached_property
    def kernel(self) -> "SearchKernel":
        laws = np.column_stack([1 / self._weight(self.runs), *run_distributions(self.variances, self.share)])
        mean = self.mean if self.share is None else 1.0  # shares are made of spectra that are already divided
        return SearchKernel(
            gains=(self.weights / mean).astype(np.float32),
            runs=self.runs,
            laws=laws.astype(np.float32),
            tilt_weights=self._tilt_weights() / mean,
            share=self.share,
            second_mean=self.mean.astype(np.float32)[:, None],
        )


@dataclass(frozen=True, eq=False)
class Search(RunSearch):
    """The runs of every width, and the tilt, of points with this `bin_covariance`, at `frequencies` in any unit."""

    bin_covariance: BinCovariance
    frequencies: np.ndarray

    @classmethod
    def over(cls, bin_covariance: BinCovariance, frequencies: np.ndarray, runs: np.ndarray | None = None) -> "Search":
        runs = every_width(frequencies.size) if runs is None else runs
        return cls(
            runs,
            bin_covariance.variances(*runs.T),
            bin_covariance.mean,
            bin_covariance.weights,
            bin_covariance.share,
            bin_covariance,
            frequencies,
        )

    def _tilt_weights(self) -> np.ndarray:
        return np.stack([self.levers, self.weights / self.weights.sum()])

    @functools.cached_property
    def levers(self) -> np.ndarray:
        """The factors on the points whose sum is the tilt: centred log frequency, scaled to a variance of 1."""
        weights, place = self.bin_covariance.weights, np.log(self.frequencies)
        levers = weights * (place - np.average(place, weights=weights))
        return levers / math.sqrt(self.bin_covariance.variance_of(levers)) if place.size > 1 else np.zeros(1)

    def tilt(self, ratio: np.ndarray) -> float:
        """The tilt in standard deviations, positive if the ratio rises with frequency. The level is divided out."""
        parts = parts_of(ratio, self.bin_covariance.share)
        levels = np.average(parts, axis=1, weights=self.bin_covariance.weights)
        return float(self.levers @ parts[0] / levels.prod())


@dataclass(frozen=True, eq=False)
class SearchKernel:
    """A search as the kernels take it, for spectra that are float32 (groups, points, LANES)."""

    gains: np.ndarray
    runs: np.ndarray
    laws: np.ndarray
    tilt_weights: np.ndarray
    share: float | None
    second_mean: np.ndarray  # what brings a second spectrum to the mean of the first

    def shares(self, first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The `parts_of` two spectra."""
        assert self.share is not None
        second = second * self.second_mean
        total = self.share * first + (1 - self.share) * second
        return first / total, second / total

    def sub_bands(self, values: np.ndarray, others: np.ndarray | None = None) -> Sides:
        """The highest score, and minus the lowest."""
        from mcengine_kernels.buffers import rows
        from mcengine_kernels.search import extreme_scores

        shape = 1 if others is None else 2, self.gains.size + 1
        sums, out = rows(*shape, 2).view(np.float64).reshape(*shape, LANES), np.empty((2, len(values), LANES))
        extreme_scores(values, values[:0] if others is None else others, self.gains, self.runs, self.laws, sums, out)
        return Sides(*out)

    def tilt(self, values: np.ndarray) -> np.ndarray:
        from mcengine_kernels.search import two_sums

        two_sums(values, self.tilt_weights, out := np.empty((2, len(values), LANES)))
        slope, level = out
        return slope / (level if self.share is None else level * (1 - self.share * level) / (1 - self.share))


def search_of(bound: BoundModel, second: BoundModel | None = None) -> Search:
    """The search of a spectrum against its model, or against a `second` spectrum."""
    own = bound.moments.covariance
    return Search.over(own if second is None else own.against(second.moments.covariance), bound.setup.positions)
