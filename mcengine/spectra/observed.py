"""The statistics of measured spectra, in double precision. The last axis is the bins."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Sides(NamedTuple):
    """The one-sided KS distances: for an excess, max(F - ECDF), and for a deficit, max(ECDF - F)."""

    excess: np.ndarray
    deficit: np.ndarray

    @property
    def both(self) -> np.ndarray:
        return np.maximum(self.excess, self.deficit)

    def of(self, alternative: str) -> np.ndarray:
        return self.excess if alternative == "excess" else self.deficit if alternative == "deficit" else self.both


def ks_against(values: np.ndarray, cdf: Callable[[np.ndarray], np.ndarray]) -> Sides:
    """The distances from a law."""
    n = values.shape[-1]
    gap = cdf(np.sort(values)) - np.arange(n) / n
    return Sides(gap.max(axis=-1), 1 / n - gap.min(axis=-1))


def ks_between(first: np.ndarray, second: np.ndarray) -> Sides:
    """The distances of one sample from a second of the same size."""
    first, second = np.sort(first), np.sort(second)
    both = np.concatenate([first, second])
    lead = np.searchsorted(second, both, side="right") - np.searchsorted(first, both, side="right")
    return Sides(lead.max() / first.size, -lead.min() / first.size)
