"""The statistics of measured spectra, in double precision. The last axis is the bins."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_STRIDES = 8  # between marks, in the root of the number of values; a typical distance is about that root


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
    n, ordered = values.shape[-1], np.sort(values)
    stride = max(1, math.isqrt(n) // _STRIDES)
    marks = np.append(np.arange(0, n - 1, stride), n - 1)
    rows = ordered.reshape(-1, n)
    gap = cdf(rows[:, marks]) - marks / n
    most, least = gap.max(axis=1), gap.min(axis=1)
    # A law only rises, so between two marks the gap is bounded by theirs, and the costly law is seldom needed there.
    slack = (stride - 1) / n
    row, run = np.nonzero((gap[:, 1:] + slack > most[:, None]) | (gap[:, :-1] - slack < least[:, None]))
    between = np.minimum(marks[run, None] + np.arange(1, stride), n - 1)
    if between.size:
        gap = cdf(rows[row[:, None], between]) - between / n
        np.maximum.at(most, row, gap.max(axis=1))
        np.minimum.at(least, row, gap.min(axis=1))
    return Sides(most.reshape(values.shape[:-1])[()], 1 / n - least.reshape(values.shape[:-1])[()])


def ks_between(first: np.ndarray, second: np.ndarray) -> Sides:
    """The distances of one sample from a second of the same size."""
    first, second = np.sort(first), np.sort(second)
    both = np.concatenate([first, second])
    lead = np.searchsorted(second, both, side="right") - np.searchsorted(first, both, side="right")
    return Sides(lead.max() / first.size, -lead.min() / first.size)
