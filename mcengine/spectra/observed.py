"""The statistics of measured spectra, in double precision. The last axis is the bins."""

from collections.abc import Callable

import numpy as np


def ks_against(values: np.ndarray, cdf: Callable[[np.ndarray], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The one-sided KS distances from a law: for an excess, max(F - ECDF), and for a deficit."""
    n = values.shape[-1]
    gap = cdf(np.sort(values)) - np.arange(n) / n
    return gap.max(axis=-1), 1 / n - gap.min(axis=-1)


def ks_between(first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
    """The one-sided distances of two samples of one size: `first` in excess, and in deficit."""
    first, second = np.sort(first), np.sort(second)
    both = np.concatenate([first, second])
    lead = np.searchsorted(second, both, side="right") - np.searchsorted(first, both, side="right")
    return int(lead.max()) / first.size, int(-lead.min()) / first.size
