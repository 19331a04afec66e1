"""A measured spectrum beside what it should be: the scores of its runs, its tilt, and the sizes of its differences."""

import dataclasses
import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mcengine.calibration.search import Search, parts_of, scores_of
from mcengine.calibration.tolerance import Tolerance
from mcengine.distributions.roots import bisection

_WIDEST_RATIO = 1e100  # a bin is held within this factor of its reference, so that every logarithm is finite
_REACH, _HALVINGS = 64.0, 30  # the logarithm of a size is sought within the first, and the second fix it to 1e-7


def _crossing(falling: Callable[[float], float], level: float) -> float:
    return sum(bisection(lambda x: falling(x) > level, -_REACH, _REACH, _HALVINGS)) / 2


@dataclass(frozen=True, eq=False)
class Contrast:
    """A spectrum `psd` beside its `expected` mean, from a model or from another spectrum.

    `bins` are the numbers of the points. Those of the `search` may lack their holes.
    """

    search: Search
    bins: np.ndarray
    psd: np.ndarray
    expected: np.ndarray
    alternative: str
    tolerance: Tolerance

    @functools.cached_property
    def ratio(self) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.clip(self.psd / np.maximum(self.expected, np.finfo(float).tiny), 1 / _WIDEST_RATIO, _WIDEST_RATIO)

    @property
    def signs(self) -> tuple[int, ...]:
        """The signs of the differences that count."""
        return {"two-sided": (1, -1), "excess": (1,), "deficit": (-1,)}[self.alternative]

    def of(self, points: np.ndarray) -> "Contrast":
        """The contrast of some points, as if there were no others."""
        if points.size == self.bins.size:
            return self
        search = Search.over(self.search.bin_covariance.of(points), self.search.frequencies[points])
        return dataclasses.replace(
            self, search=search, bins=self.bins[points], psd=self.psd[points], expected=self.expected[points]
        )

    def beyond(self, sign: int) -> np.ndarray:
        """The ratio to the end of the tolerance in this direction."""
        return self.ratio / self.tolerance.factor(sign)

    @functools.cached_property
    def strengths(self) -> tuple[np.ndarray, np.ndarray]:
        """Each run's score, made positive in the direction in which it is off; and the sign of that direction."""
        scores = functools.cache(lambda factor: self.search.scores(self.ratio / factor))
        sided = np.array([sign * scores(self.tolerance.factor(sign)) for sign in self.signs])
        return sided.max(axis=0), np.take(self.signs, sided.argmax(axis=0))

    def level(self) -> float:
        """The score of all points together."""
        whole, search = np.array([[0, self.bins.size]]), self.search

        def against(factor: float) -> float:
            means = search.means(self.ratio / factor, whole)
            return float(scores_of(means, search.bin_covariance.variances(*whole.T), search.bin_covariance.share)[0])

        return self.tolerance.nearest(against, 0.0, self.alternative)

    def tilt(self) -> float:
        """The tilt beyond any tolerated error, of which the worst is highest in one half and lowest in the other."""
        upper = self.search.levers > 0
        return self.tolerance.nearest(
            lambda factor: self.search.tilt(self.ratio / np.where(upper, factor, self.tolerance.opposite(factor))),
            0.0,
            "two-sided",
        )

    def tilt_size(self) -> float:
        """The factor from the first point to the last, of the power law that takes the tilt out."""
        f = self.bins if self.search.frequencies.dtype.kind == "i" else self.search.frequencies  # Welch bins or not
        place = np.log(f / f[0]) / math.log(f[-1] / f[0])
        level = self.ratio / self.ratio.mean() if self.search.bin_covariance.share is None else self.ratio
        place -= np.average(place, weights=self.search.bin_covariance.weights)
        return math.exp(_crossing(lambda rise: self.search.tilt(level * np.exp(-rise * place)), 0.0))

    def sizes(self, points: np.ndarray, *scores: float) -> list[float]:
        """The factor on the reference that fits these points, then those against which they have these scores."""
        bin_covariance, typical = self.search.bin_covariance.of(points), float(np.median(self.ratio[points]))
        ratio, weights = self.ratio[points], bin_covariance.weights / bin_covariance.weights.sum()
        if bin_covariance.share is None:
            typical = float(ratio @ weights)

        def parts(logarithm: float) -> np.ndarray:
            return parts_of(ratio / (typical * math.exp(logarithm)), bin_covariance.share)

        size = _crossing(lambda logarithm: parts(logarithm)[0] @ weights, 1.0)
        # Where some points are higher than others, they rule the mean. A product of two overstates by their covariance.
        uneven = dataclasses.replace(
            bin_covariance, covariance=bin_covariance.covariance / (1 + bin_covariance.covariance)
        )
        variance = np.array(max(bin_covariance.variance_of(weights), uneven.variance_of(weights * parts(size)[0])))
        ends = (
            _crossing(lambda x: float(scores_of(parts(x) @ weights, variance, bin_covariance.share)), z) for z in scores
        )
        return [typical * math.exp(logarithm) for logarithm in (size, *ends)]
