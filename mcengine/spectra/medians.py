"""The median of many correlated periodograms, to the first order in one over their number.

The median lies below x when half of the periodograms do. Its moments thus follow from those of that count, which
Kibble's (1941) bivariate exponential distribution gives for every pair of them.
"""

import functools
import math

import numpy as np
from scipy import special

from mcengine.spectra.wosa import median_bias

_KNOTS = 2049  # evenly spaced in sqrt(1 - r), in which both functions of a correlation r are smooth


@functools.cache
def _tables() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    roots = np.linspace(0, 1, _KNOTS)
    r, level = 1 - roots[1:] ** 2, 2 * math.log(2) / roots[1:] ** 2
    given, swapped = special.chndtr(level, 2, r * level), special.chndtr(r * level, 2, level)
    return roots, np.append(1, 1 - 2 * (given - swapped)), np.append(0, 2 * given - 1)


def sign_correlation(r: np.ndarray) -> np.ndarray:
    """The correlation of lying below the median, for two periodograms whose own correlation is r."""
    roots, values, _ = _tables()
    return np.interp(np.sqrt(np.maximum(1 - r, 0)), roots, values)


def sign_slope(r: np.ndarray) -> np.ndarray:
    """The derivative of the covariance of lying below a quantile by its probability, at the median."""
    roots, _, values = _tables()
    return np.interp(np.sqrt(np.maximum(1 - r, 0)), roots, values)


def independent_cumulant(count: int, order: int) -> float:
    """A cumulant, from the second on, of SciPy's median of independent exponentials.

    The steps between ordered exponentials are independent, with the means 1/K, 1/(K - 1), ...
    """
    steps = special.zeta(order, count // 2 + 1) - special.zeta(order, count + 1) + (0 if count % 2 else count**-order)
    return float(math.factorial(order - 1) * steps / median_bias(count) ** order)


@functools.lru_cache(maxsize=16)
def gamma_median_moments(count: int, shape: int) -> tuple[float, float]:
    """The mean and the relative variance of the median of independent means of so many exponentials each.

    The mean of the two middle ones of an even count varies about as the median of one more value does.
    """
    if count <= 2:
        return 1.0, 1 / (count * shape)
    scores, weights = np.polynomial.hermite_e.hermegauss(15)
    ranks = np.array([[(count + 1) // 2], [count // 2 + 1]])
    weights, levels = weights / weights.sum(), special.ndtr(scores)
    middle = special.gammaincinv(shape, special.betaincinv(ranks, count + 1 - ranks, levels)) / shape
    odd = special.gammaincinv(shape, special.betaincinv(ranks[1], ranks[1], levels))
    return float(np.mean(middle @ weights)), float(odd**2 @ weights / (odd @ weights) ** 2 - 1)


def tapered_median_bias(count: int, tapers: int) -> float:
    """The factor by which a median of segments is divided: SciPy's, or the like for the mean of several tapers."""
    return median_bias(count) if tapers == 1 else gamma_median_moments(count, tapers)[0]


def median_efficiency(tapers: int) -> float:
    """The variance of the mean of many segments, over that of their median."""
    if tapers == 1:
        return math.log(2) ** 2
    middle = special.gammaincinv(tapers, 0.5)
    return 4 * math.exp(2 * (tapers * math.log(middle) - middle - math.lgamma(tapers))) / tapers


def median_cumulants(count: int, inflation: np.ndarray, slope: np.ndarray) -> tuple[np.ndarray, ...]:
    """The mean and the variance of a median, and its standardised cumulants from the third to the fifth.

    `inflation` and `slope` are `sign_correlation` and `sign_slope`, summed over the partners of a segment and itself.
    Its shape is that of a median of as many independent values as have its skewness.
    """
    second = independent_cumulant(count, 2)
    curvature = inflation + 2 * slope  # of the quantile function, over that for independent segments
    mean, scale = 1 + (curvature - 1) / (2 * count * median_bias(count)), curvature / np.sqrt(inflation * second)
    higher = [independent_cumulant(count, order) / second * scale ** (order - 2) for order in (3, 4, 5)]
    return mean, second * inflation, np.array(higher)


def skewness_doubt(count: int, inflation: np.ndarray, slope: np.ndarray) -> np.ndarray:
    """What triples of segments may add to that skewness, or take from it.

    In simulations of overlapping windows and of lines, the third cumulant of the signs stayed within twice the product
    of `inflation` and `slope`.
    """
    return 2 * slope / np.sqrt(inflation * count)
