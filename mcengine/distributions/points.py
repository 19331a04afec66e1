"""The law of each point of a spectrum, as a table between its R and its normal score."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import special

from mcengine.distributions.quadratic import QuadraticForm

_FURTHEST, _KNOTS = 8.0, 513  # normal scores, beyond which a table goes on straight; 1/32 apart, for four digits
SCORES = np.linspace(-_FURTHEST, _FURTHEST, _KNOTS)
_SADDLES = 400  # at which a law is evaluated
_FEW_AVERAGES, _MENDED_SCORES = 8, np.array([-6, -4, -3, -2.5, -2, -1.3, -0.6, 0, 0.6, 1.3, 2, 3, 4, 6])


def _along(table: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Each row of the table at fractional indices, whose last axis runs over the rows. One row serves all."""
    index = np.fmin(np.fmax(places, 0), _KNOTS - 2).astype(np.intp)  # a NaN stays one in the result
    flat, at = table.ravel(), index + _KNOTS * np.arange(len(table))
    below = flat[at]
    return below + (places - index) * (flat[at + 1] - below)


@dataclass(frozen=True, eq=False)
class PointDistributions:
    """The points' distributions, as `logs` of their quantiles at `SCORES`: a row for each point, or one for all.

    The last axis of every argument and result runs over the points.
    """

    logs: np.ndarray

    def quantile(self, score: np.ndarray | float) -> np.ndarray:
        """The R that has this normal score."""
        places = (np.asarray(score) + _FURTHEST) * ((_KNOTS - 1) / (2 * _FURTHEST))
        return np.exp(_along(self.logs, np.atleast_1d(places)))

    def at_probability(self, probability: float) -> np.ndarray:
        return self.quantile(special.ndtri(probability))

    @functools.cached_property
    def _scores(self) -> np.ndarray:
        return np.array([np.interp(np.linspace(row[0], row[-1], _KNOTS), row, SCORES) for row in self.logs])

    def score(self, ratio: np.ndarray) -> np.ndarray:
        """The standard normal value that is as likely to be exceeded."""
        first, last = self.logs[:, 0], self.logs[:, -1]
        logs = np.log(np.maximum(ratio, 1e-300, dtype=float))
        return _along(self._scores, (logs - first) * ((_KNOTS - 1) / (last - first)))

    def probability(self, ratio: np.ndarray) -> np.ndarray:
        """The chance of a smaller R, which is uniform whatever the point."""
        return special.ndtr(self.score(ratio))

    def _moment(self, power: int, centre: np.ndarray | float = 0.0) -> np.ndarray:
        density = np.exp(-(SCORES**2) / 2)
        return (np.exp(self.logs) - np.reshape(centre, (-1, 1))) ** power @ density / density.sum()

    @functools.cached_property
    def mean(self) -> np.ndarray:
        return self._moment(1)

    @functools.cached_property
    def shape(self) -> np.ndarray:
        """The mean squared over the variance: each point's effective number of independent averages."""
        return self.mean**2 / self._moment(2, self.mean)

    @functools.cached_property
    def skewness(self) -> np.ndarray:
        return self._moment(3, self.mean) / self._moment(2, self.mean) ** 1.5

    @property
    def inverse_mean(self) -> np.ndarray:
        return self._moment(-1)

    def times(self, factor: np.ndarray | float) -> "PointDistributions":
        return PointDistributions(self.logs + np.reshape(np.log(factor), (-1, 1)))

    def rows(self, points: np.ndarray) -> "PointDistributions":
        return PointDistributions(self.logs[points])

    def with_level(self, variance: float) -> "PointDistributions":
        """The distributions under a level of this relative variance. In the logarithm, the spreads add in squares."""
        spread, middle = np.log1p(variance), self.logs[:, [_KNOTS // 2]]
        return PointDistributions(
            middle - spread / 2 + np.sign(SCORES) * np.sqrt((self.logs - middle) ** 2 + spread * SCORES**2)
        )


def _gamma_at(root: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """The gamma variable, over its mean, whose signed root deviance this is."""
    deviance = root**2 / (2 * shape)
    logs = np.where(root > 0, np.log1p(deviance + np.sqrt(2 * deviance)), -deviance - np.sqrt(2 * deviance))
    for _ in range(8):  # Newton's steps, which approach from outside
        logs -= (np.expm1(logs) - logs - deviance) / np.expm1(logs)
    return np.exp(logs)


def _form_logs(scales: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """Log quantiles by a saddle point, based on the gamma of the same skewness (Wood, Booth and Butler, 1993).

    That is exact for equal scales, and needs no search: each saddle point gives a value and its score.
    """
    form = QuadraticForm(scales, degrees)
    scales, degrees, largest = form.scales, form.degrees, form.scales.max()
    unit = min(1.0, 2 * largest / form.std)
    steps = np.linspace(0.004, 1, _SADDLES // 2)
    depths = np.append(unit * np.sinh(steps[::-1] * np.arcsinh(60)), -unit * np.sinh(steps * np.arcsinh(12)))
    t = -np.expm1(depths) / (2 * largest)
    tilted = scales / (1 - 2 * t[:, None] * scales)
    x, second, third = tilted @ degrees, 2 * tilted**2 @ degrees, 8 * tilted**3 @ degrees
    root = np.sign(t) * np.sqrt(2 * t * x + np.log1p(-2 * t[:, None] * scales) @ degrees)
    used = np.abs(root) < 3 * _FURTHEST
    t, x, second, root, shape = (
        t[used],
        x[used],
        second[used],
        root[used],
        4 * second[used] / (third / second)[used] ** 2,
    )
    gamma = _gamma_at(root, shape)
    below, above = special.gammainc(shape, shape * gamma), special.gammaincc(shape, shape * gamma)
    scores = np.where(root < 0, special.ndtri(below), -special.ndtri(above))
    scores += np.log(t * np.sqrt(second / shape) / (gamma - 1)) / root
    if scales.size > 1 and shape.min() < _FEW_AVERAGES:  # it is off by some percent there, which the exact law mends
        knots = np.unique(np.maximum.accumulate(scores).searchsorted(_MENDED_SCORES).clip(0, x.size - 1))
        below, above = np.array([form.tails(value) for value in x[knots]]).T
        exact = np.where(below < above, special.ndtri(below), -special.ndtri(above))
        scores += np.interp(scores, scores[knots], exact - scores[knots])
    return np.interp(SCORES, np.maximum.accumulate(scores), np.log(x))


def form_distributions(forms: Iterable[tuple[np.ndarray, np.ndarray]]) -> PointDistributions:
    """The distributions of points that are sums of scales times chi-squared variables of so many degrees."""
    return PointDistributions(np.array([_form_logs(*form) for form in forms]))


def beta_odds(first: np.ndarray | float, second: np.ndarray | float, scores: np.ndarray) -> np.ndarray:
    """B / (1 - B) at these scores of a beta variable B."""
    return special.betaincinv(first, second, special.ndtr(scores).clip(0, 1 - 1e-16)) / special.betaincinv(
        second, first, special.ndtr(-scores).clip(0, 1 - 1e-16)
    )


def ratio_distributions(first: PointDistributions, second: PointDistributions, pooled: int = 1) -> PointDistributions:
    """The F distributions of one spectrum over the mean of `pooled` others, by each point's effective averages."""
    one, two, coarse = first.shape[:, None], pooled * second.shape[:, None], SCORES[::16]
    logs = np.log(beta_odds(one, two, coarse) * two / one * (first.mean / second.mean)[:, None])
    return PointDistributions(np.array([np.interp(SCORES, coarse, row) for row in logs]))
