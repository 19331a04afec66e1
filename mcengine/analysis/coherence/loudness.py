"""Channels that grow loud at the same times. Fewer segments then count, so they seem coherent though they are not.

Given the size of every DFT, unrelated channels have a mean coherence of the sum over the segments of the products of
their shares of the power. Where that sum is too high for steady noise, as in White's test of heteroskedasticity, it
takes the place of the null mean.
"""

import functools
from typing import NamedTuple

import numpy as np
from scipy import special

from mcengine.analysis.coherence.regression import Projection
from mcengine.calibration.search import Search, scores_of

_BY_CHANCE = 0.01  # how often steady Gaussian noise shows a common loudness anywhere
_NARROWEST = 4  # points: a burst is short, and so it is wide


class Loudness(NamedTuple):
    """For each point, the factors on the null mean of its `coherence` and on the variance of its `transfer`."""

    coherence: np.ndarray
    transfer: np.ndarray


@functools.lru_cache(maxsize=4)
def _wide_runs(search: Search) -> tuple[np.ndarray, ...]:
    """Their starts, stops, widths, variances and critical scores. Each width has an equal share of the chance."""
    starts, stops = search.runs.T
    wide = stops - starts >= min(_NARROWEST, stops.max())
    _, sizes = np.unique(widths := (stops - starts)[wide], return_counts=True)
    critical = np.repeat(-special.ndtri(_BY_CHANCE / sizes.size / sizes), sizes)
    return starts[wide], stops[wide], widths, search.variances[wide], critical


def common_loudness(projection: Projection, effective: np.ndarray, clear: np.ndarray, search: Search) -> Loudness:
    """Runs of the `clear` points are searched from narrow to wide."""
    found, free = Loudness(*np.ones((2, clear.size))), clear.copy()
    starts, stops, widths, variances, critical = _wide_runs(search)

    def sums(values: np.ndarray) -> np.ndarray:
        running = np.append(0.0, np.cumsum(np.where(free, values, 0.0)))
        return running[stops] - running[starts]

    while True:
        counts = np.maximum(sums(np.ones(1)), 1)
        means = np.maximum(sums(projection.together) / counts, 1)
        scatter = variances * widths * np.maximum(sums(1 / effective), 1e-30) / counts**2
        if not (loud := np.flatnonzero(scores_of(means[None], scatter, None) > critical)).size:
            return found
        loud, taken = loud[widths[loud] == widths[loud[0]]], np.zeros(clear.size, bool)
        for factors, values in zip(found, (projection.by_chance, projection.weighed), strict=True):
            for row, mean in zip(loud, (sums(values) / counts)[loud], strict=True):
                run = slice(starts[row], stops[row])
                factors[run], taken[run] = np.where(free[run], np.maximum(factors[run], mean), factors[run]), True
        free &= ~taken
