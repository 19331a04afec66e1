"""The paper's non-detection ranges: the factors at which a statistic's expected value meets its threshold."""

import math

from scipy import special

from mcengine.distributions import textbook
from mcengine.distributions.roots import bisection

Range = tuple[float, float]  # 0 or infinity where no deficit or no excess is ever detected


def ir_range(bounds: tuple[float, float], n_bins: int, fraction: float) -> Range:
    """For a factor on a `fraction` of the bins: E[IR] = n - n_ab + n_ab factor."""
    lower, upper = (1 + (bound - n_bins) / (fraction * n_bins) for bound in bounds)
    return max(0.0, lower), upper


def gamma_distance(averages: int, factor: float) -> float:
    """The KS distance between Gamma(K, 1/K) and `factor` times it, which lies where their densities cross."""
    if factor == 1:
        return 0.0
    crossing = averages * math.log(factor) / (factor - 1)
    return float(abs(special.gammainc(averages, crossing * factor) - special.gammainc(averages, crossing)))


def ks_range(critical: float, averages: int, fraction: float) -> Range:
    """The bins are a mixture, so a `fraction` of them moves the ECDF by that fraction of the distance."""
    if critical >= fraction:
        return 0.0, math.inf
    _, high = bisection(lambda x: fraction * gamma_distance(averages, math.exp(x)) < critical, 0.0, 50.0, 60)
    return math.exp(-high), math.exp(high)


def textbook_ranges(n_bins: int, averages: int, fraction: float, alpha: float) -> dict[str, Range]:
    """The ranges for independent bins, as in the paper's first three figures."""
    return {
        "ir": ir_range(textbook.ir_bounds(alpha, n_bins, averages), n_bins, fraction),
        "ks": ks_range(textbook.ks_critical(alpha, n_bins), averages, fraction),
        "ks_two_sample": ks_range(textbook.ks_critical(alpha, max(1, n_bins / 2)), averages, fraction),
    }
