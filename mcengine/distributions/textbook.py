"""What the textbook says, for independent bins: Kolmogorov's law and the gamma law of IR.

`scipy.stats.kstwo` takes whole sample sizes only, and its import alone outlasts a lookup. β needs the
law at any real size, so it is built here from `scipy.special`, and tested against `kstwo`.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from mcengine.distributions.roots import invert_tail

_EXACT_UP_TO = 100


@functools.lru_cache(maxsize=64)
def _smirnov(n: int, d: float) -> float:
    """The exact one-sided law. It is slow, and a search over real sizes asks for the same whole ones again."""
    return float(special.smirnov(n, d))


def _one_sided_sf(d: float, n: float) -> float:
    if d >= 1 or n * d * d > 350:  # below the smallest float
        return 0.0
    if n <= _EXACT_UP_TO or d > 0.3:
        below = max(1, math.floor(n))
        a, b = _smirnov(below, d), _smirnov(below + (n != below), d)
        return float(a * (b / a) ** (n - below)) if a and b else 0.0
    z2 = n * d * d  # the expansion of Smirnov's law in 1 / sqrt(n), in the exponent
    return math.exp(-2 * z2 - 2 * d / 3 + 4 * d * d * (1 - z2) / 9 + d * (4 / 45 - 88 * z2 / 405) / n)


def ks_sf(d: float, n: float, *, two_sided: bool = True) -> float:
    """The chance that the KS distance of `n` independent values exceeds `d`."""
    one = 1.0 if d <= 0 else min(1.0, _one_sided_sf(d, n))
    if not two_sided:
        return one
    if d >= 0.5 or one < 1e-6:  # both sides cannot be crossed, or all but never are
        return min(1.0, 2 * one)
    # In the limit one = exp(-2 z^2) fixes the two-sided law; the same link holds closely at finite n.
    return float(special.kolmogorov(math.sqrt(-math.log(one) / 2)))


def _invert_near(
    sf: Callable[[float], float], alpha: float, guess: float, reach: float, low: float, high: float
) -> float:
    """Search within `reach` of a good guess if the answer lies there, and else from `low` to `high`."""
    a, b = max(low, guess - reach), min(high, guess + reach)
    return invert_tail(sf, alpha, *((a, b) if a < b and sf(a) > alpha > sf(b) else (low, high)))


def ks_critical(alpha: float, n: float, *, two_sided: bool = True) -> float:
    """The KS distance that `n` independent values exceed with probability alpha."""
    bound = math.sqrt(math.log((2 if two_sided else 1) / alpha) / (2 * n))  # Massart's inequality
    sf = functools.cache(lambda d: ks_sf(d, n, two_sided=two_sided))
    return _invert_near(sf, alpha, bound - 1 / (6 * n), 0.03 * bound, 0.0, min(1.0, 1.1 * bound))


def effective_size(d: float, alpha: float) -> float:
    """The number of independent values whose critical distance at alpha is `d`; 1 at the least."""
    bound = math.log(2 / alpha) / (2 * d * d)
    return _invert_near(lambda n: ks_sf(d, n), alpha, bound - 1 / (3 * d) - 0.4, 0.9, 1.0, max(2.0, 1.1 * bound))


def ir_bounds(alpha: float, n_bins: int, averages: int) -> tuple[float, float]:
    """The central interval of Gamma(K n, 1/K) that leaves alpha outside."""
    shape = n_bins * averages
    lower, upper = special.gammaincinv(shape, alpha / 2), special.gammainccinv(shape, alpha / 2)
    return float(lower / averages), float(upper / averages)


def sidak(chance: Any, trials: float) -> Any:
    """The chance that any of so many independent trials hits. For 1 / n trials, it is the share of each of n."""
    with np.errstate(divide="ignore"):
        return -np.expm1(trials * np.log1p(-chance))


def coherence_critical(alpha: float, averages: int, witnesses: int, n_bins: int = 1) -> float:
    """The threshold of the largest coherence of so many independent bins, each Beta(N, K - N)."""
    return 1 - float(special.betaincinv(averages - witnesses, witnesses, sidak(alpha, 1 / n_bins)))
