"""The law of a quadratic form in Gaussians: a weighted sum of chi-squared variables."""

import math
import threading
from typing import Any

import cachetools
import numpy as np
from scipy import special

from mcengine.distributions.roots import bisection, invert_tail

SMALLEST_P = 1e-300

# A hyperbola through the saddle point. It leans right, where exp(-t x) dies out, but stays steeper than
# 45 degrees, so the Gaussian core dies out too. The trapezoid rule on it converges geometrically.
_STEP = 0.06
_U = np.arange(0, 9, _STEP)
_PATH = 0.4 * (np.cosh(_U) - 1) + 1j * np.sinh(_U)
_SLOPE = (0.4 * np.sinh(_U) + 1j * np.cosh(_U)) * np.where(_U, _STEP, _STEP / 2)
_DIRECT = 200  # more p-values than this at once are interpolated
_POOLED = 0.01  # terms whose scales are within this share of each other become one
_CACHE_LOCK = threading.Lock()


class QuadraticForm:
    """The sum of scales[i] times a chi-squared variable of degrees[i] degrees, whole or not."""

    def __init__(self, scales: np.ndarray, degrees: np.ndarray) -> None:
        used = (scales > 1e-14 * scales.max()) & (degrees > 0)
        scales, degrees = scales[used], degrees[used]
        # Pooling keeps the terms' mean and variance.
        group = np.unique(np.floor(np.log(np.maximum(scales / scales.max(), 1e-7)) / _POOLED), return_inverse=True)[1]
        first, second = np.bincount(group, degrees * scales), np.bincount(group, degrees * scales**2)
        self.scales, self.degrees = second / first, first**2 / second
        self.mean, self.std = float(first.sum()), math.sqrt(2 * second.sum())
        # A two-sided test, and a scan, ask for each value again.
        self._tails: cachetools.LRUCache[Any, tuple[float, float]] = cachetools.LRUCache(4096)
        self._bounds: cachetools.LRUCache[Any, float] = cachetools.LRUCache(256)

    def _saddle(self, x: float) -> float:
        """The t at which the tilted law has the mean x, found by bisection in log(1 - 2 t largest scale)."""
        ratios, means = self.scales / self.scales.max(), self.degrees * self.scales
        low, _ = bisection(lambda u: np.sum(means / (1 + ratios * math.expm1(u))) > x, -30.0, 60.0, 26)
        return float(-math.expm1(low) / (2 * self.scales.max()))

    @cachetools.cachedmethod(lambda self: self._tails, lock=lambda _: _CACHE_LOCK)
    def tails(self, x: float) -> tuple[float, float]:
        """The chances of a value below and above x; the smaller keeps its relative accuracy."""
        if x <= 0:
            return SMALLEST_P, 1.0
        limit = 1 / (2 * self.scales.max())
        c = self._saddle(x)
        c = math.copysign(max(abs(c), min(0.7 / self.std, limit / 2)), c)  # clear of the pole at 0
        rest = 1 - 2 * c * self.scales
        tilted = self.scales / rest
        exponent = -0.5 * np.sum(self.degrees * np.log(rest)) - c * x
        small = 0.0
        if exponent > math.log(SMALLEST_P):
            width = min(1 / math.sqrt(2 * np.sum(self.degrees * tilted**2)), abs(c), limit - c)
            t = width * _PATH
            re, im = 1 - 2 * t.real[:, None] * tilted, -2 * t.imag[:, None] * tilted  # a complex log is slower
            logs = -(np.log(re * re + im * im) @ self.degrees / 4 + 0.5j * (np.arctan2(im, re) @ self.degrees)) - t * x
            small = abs(np.sum(np.exp(logs) * width * _SLOPE / (c + t)).imag) / math.pi * math.exp(exponent)
        small = min(1.0, max(small, SMALLEST_P))
        return (1 - small, small) if c > 0 else (small, 1 - small)

    def _each(self, x: Any, side: int) -> Any:
        values = np.asarray(x, float)
        if values.size <= _DIRECT:
            return np.reshape([self.tails(value)[side] for value in values.ravel()], values.shape)[()]
        # The normal score is smooth in the cube root of x. Knots follow both the values and their range.
        roots = np.cbrt(values)
        knots = np.union1d(np.quantile(roots, np.linspace(0, 1, 50)), self._knots(roots.min(), roots.max()))
        below, above = np.array([self.tails(knot**3) for knot in knots]).T
        score = np.interp(roots, knots, np.where(below < above, special.ndtri(below), -special.ndtri(above)))
        return np.maximum(special.ndtr(-score if side else score), SMALLEST_P)

    def _knots(self, low: float, high: float) -> np.ndarray:
        near = np.cbrt(np.maximum(0, self.mean + self.std * 4 * np.sinh(np.linspace(-2.5, 4, 200))))
        near = np.append(near, np.cbrt(self.mean * np.geomspace(1e-9, 1, 60)))  # few degrees reach down to 0
        return near[(near > low) & (near < high)]

    def p_below(self, x: Any) -> Any:
        return self._each(x, 0)

    def p_above(self, x: Any) -> Any:
        return self._each(x, 1)

    @cachetools.cachedmethod(lambda self: self._bounds, lock=lambda _: _CACHE_LOCK)
    def bound(self, tail: float, *, upper: bool) -> float:
        """The value beyond which lies the probability `tail`."""
        # Laurent and Massart's inequality brackets it from above; the search runs in log x.
        depth = -math.log(min(tail, 1 - tail))
        high = self.mean + self.std * math.sqrt(2 * depth) + 2 * self.scales.max() * depth
        low = max(self.mean - self.std * math.sqrt(2 * depth), self.mean * math.exp(-2 * depth - 5))
        return math.exp(invert_tail(lambda u: self.tails(math.exp(u))[upper], tail, math.log(low), math.log(high)))


def circulant_eigenvalues(correlations: np.ndarray, count: int) -> np.ndarray:
    """Values spread like the eigenvalues of `count` segments that correlate so at lags of 0, 1, 2, ... (Szegő)."""
    size = min(count, max(256, 4 * correlations.size))
    lags = np.arange(min(size, correlations.size))
    return np.maximum(2 * np.fft.fft(correlations[lags] * (1 - lags / count), size).real - correlations[0].real, 0)


def matched(eigenvalues: np.ndarray, mean: float, variance: float) -> tuple[np.ndarray, np.ndarray]:
    """Scales in proportion to the eigenvalues, and equal degrees, that give this mean and variance."""
    scales = eigenvalues * (variance / mean * eigenvalues.sum() / (2 * eigenvalues @ eigenvalues))
    return scales, np.full(scales.size, mean / scales.sum())
