"""Laws of a single bin, in the form that the KS kernel takes."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

_TAIL = 1e-8  # the mass left outside the range of a series


@dataclass(frozen=True, eq=False)
class BinDistribution:
    """A distribution function, and its Chebyshev series in sqrt(x) between `low` and `high`."""

    cdf: Callable[[np.ndarray], np.ndarray]
    series: np.ndarray
    low: float
    high: float

    def quantile(self, probability: float) -> float:
        x = np.linspace(self.low, self.high, 2049) ** 2
        return float(np.interp(probability, np.maximum.accumulate(self.cdf(x)), x))


def fit_distribution(
    cdf: Callable[[np.ndarray], np.ndarray], smallest: float, largest: float, *, tolerance: float = 3e-7
) -> BinDistribution:
    """The law of a smooth `cdf` that is all but 0 at `smallest` and all but 1 at `largest`."""
    low, high = float(np.sqrt(smallest)), float(np.sqrt(largest))

    def on_unit_range(t: Any) -> Any:
        return cdf((low + (high - low) * (t + 1) / 2) ** 2)

    series = chebyshev.chebinterpolate(on_unit_range, 255)
    rest = np.cumsum(np.abs(series[::-1]))[::-1]
    terms = max(2, int(np.count_nonzero(rest > tolerance)))
    if terms > 200:
        raise ArithmeticError("the law of a bin is too rough for a Chebyshev series")
    return BinDistribution(cdf, series[:terms].astype(np.float32), low, high)


def _series_cdf(series: np.ndarray, low: float, high: float, x: np.ndarray) -> np.ndarray:
    t = np.clip((2 * np.sqrt(x) - low - high) / (high - low), -1, 1)
    return np.clip(chebyshev.chebval(t, series.astype(float)), 0, 1)


def series_distribution(series: Sequence[float], low: float, high: float) -> BinDistribution:
    """The law that is exactly this series."""
    terms = np.asarray(series, np.float32)
    return BinDistribution(functools.partial(_series_cdf, terms, low, high), terms, low, high)


def _gamma_cdf(averages: float, x: np.ndarray) -> np.ndarray:
    return special.gammainc(averages, averages * x)


@functools.lru_cache(maxsize=64)
def gamma_distribution(averages: float) -> BinDistribution:
    """Gamma(K, 1/K): a bin of R when its K segments are independent."""
    smallest, largest = special.gammaincinv(averages, [_TAIL, 1 - _TAIL]) / averages
    return fit_distribution(functools.partial(_gamma_cdf, averages), smallest, largest)


def _share_cdf(first: int, second: int, share: np.ndarray) -> np.ndarray:
    return special.betainc(first, second, share)


@functools.lru_cache(maxsize=64)
def share_distribution(first: int, second: int) -> BinDistribution:
    """The F(2 K1, 2 K2) law of a ratio of spectra, as the beta law of K1 P1 / (K1 P1 + K2 P2).

    A KS distance is the same on any rising scale, and this one is bounded.
    """
    smallest, largest = special.betaincinv(first, second, [_TAIL, 1 - _TAIL])
    return fit_distribution(functools.partial(_share_cdf, first, second), smallest, largest)
