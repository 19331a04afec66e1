"""Thresholds and p-values from the simulated values of one statistic."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcengine.common.errors import ResolutionError
from mcengine.common.spelling import option

Z95 = 1.959964
_LEAST_IN_TAIL = 4  # fewer expected values beyond a threshold leave its 95% interval without an end


@dataclass(frozen=True)
class Quantity:
    """A value and the ends of its interval."""

    value: float
    lo: float
    hi: float

    def at_most(self, limit: float) -> "Quantity":
        """The quantity with its interval cut at the statistic's upper limit."""
        return Quantity(self.value, self.lo, min(self.hi, limit))


def realizations_needed(alpha: float) -> int:
    """The least ensemble that resolves alpha, which two-sided bounds split between two tails."""
    return math.ceil(2 * _LEAST_IN_TAIL / alpha - 1e-6)


def check_resolved(alpha: float, realizations: int) -> None:
    if realizations < (needed := realizations_needed(alpha)):
        raise ResolutionError(
            f"alpha = {alpha:g} needs at least {needed} realizations, not {realizations}; calibrate with "
            f"{option('realizations', needed)} or more"
        )


class Distribution:
    """Simulated values in ascending order, given one by one or as cells that hold several.

    Within a cell, values count as evenly spaced from its least to its greatest. Thresholds and
    p-values agree: a value lies strictly beyond `upper(a)` exactly when `p_above(value) <= a`.
    """

    def __init__(self, low: np.ndarray, high: np.ndarray | None = None, count: np.ndarray | None = None) -> None:
        self._low, self._high = low, low if high is None else high
        self._ends = None if count is None else np.cumsum(count)
        self.size = low.size if self._ends is None else int(self._ends[-1])

    @classmethod
    def pooled(cls, parts: Sequence["Distribution"]) -> "Distribution":
        """The values of all the parts. A cell ends wherever one of theirs does."""
        high = np.concatenate([part._high for part in parts])
        if all(part._ends is None for part in parts):
            return cls(np.sort(high))
        high = np.unique(high)
        low, count = high.copy(), np.zeros(high.size, np.int64)
        for part in parts:
            ends = part._count_below(high, inclusive=True).astype(np.int64)
            own = np.diff(ends, prepend=0)
            held = np.flatnonzero(own)
            low[held] = np.minimum(low[held], [part._value(first) for first in (ends - own)[held].tolist()])
            count += own
        return cls(low[count > 0], high[count > 0], count[count > 0])

    def _value(self, index: int) -> float:
        if self._ends is None:
            return float(self._low[index])
        cell = int(self._ends.searchsorted(index, side="right"))
        first, last = int(self._ends[cell - 1]) if cell else 0, int(self._ends[cell]) - 1
        low, high = float(self._low[cell]), float(self._high[cell])
        return high if index == last else min(high, low + (high - low) * (index - first) / (last - first))

    def _count_below(self, x: Any, *, inclusive: bool) -> Any:
        cell = self._high.searchsorted(x, side="right" if inclusive else "left")
        if self._ends is None:
            return cell
        if isinstance(x, float):
            return self._count_below_one(x, int(cell), inclusive=inclusive)
        here = np.minimum(cell, self._ends.size - 1)
        before = np.where(here > 0, self._ends[here - 1], 0)
        low, width, count = self._low[here], self._high[here] - self._low[here], self._ends[here] - before
        steps = np.clip(x - low, 0, width) / np.where(width > 0, width, 1) * (count - 1)
        within = np.floor(steps + 1e-6) + 1 if inclusive else np.ceil(steps - 1e-6)
        return np.where(cell > here, self.size, before + np.where(x < low, 0, within))

    def _count_below_one(self, x: float, cell: int, *, inclusive: bool) -> np.float64:
        """The same for one number, which takes a tenth of the time without arrays."""
        assert self._ends is not None
        if cell == self._ends.size:
            return np.float64(self.size)
        before, low = self._ends.item(cell - 1) if cell else 0, self._low.item(cell)
        if x < low:
            return np.float64(before)
        width = self._high.item(cell) - low
        steps = min(x - low, width) / (width or 1) * (self._ends.item(cell) - before - 1)
        return np.float64(before + (math.floor(steps + 1e-6) + 1 if inclusive else math.ceil(steps - 1e-6)))

    def p_above(self, x: Any) -> Any:
        """The p-value of each x in the upper tail: (values at or above it + 1) / (size + 1)."""
        return (self.size - self._count_below(x, inclusive=False) + 1) / (self.size + 1)

    def p_below(self, x: Any) -> Any:
        return (self._count_below(x, inclusive=True) + 1) / (self.size + 1)

    def out_of_reach(self, x: Any, *, upper: bool) -> Any:
        """Whether nothing simulated is as extreme as each x, so that its p-value is only an upper bound."""
        return x > self._high[-1] if upper else x < self._low[0]

    def moments(self) -> tuple[float, float]:
        """The mean and the standard deviation."""
        middles, counts = ((self._low + self._high) / 2, None if self._ends is None else np.diff(self._ends, prepend=0))
        mean = float(np.average(middles, weights=counts))
        return mean, math.sqrt(np.average((middles - mean) ** 2, weights=counts) * self.size / (self.size - 1))

    def share_outside(self, lower: float, upper: float) -> float:
        """The fraction of values strictly outside the bounds: their real false-alarm rate."""
        inside = self._count_below(upper, inclusive=True) - self._count_below(lower, inclusive=False)
        return float((self.size - inside) / self.size)

    def upper(self, tail: float, *, paired: bool = False) -> Quantity:
        """The threshold exceeded with probability `tail` at most, and its 95% Monte Carlo interval.

        `paired` values share a spectrum with their neighbours; their interval counts every other one.
        """
        rank, outer, inner = self._ranks(tail, 2 if paired else 1)
        return Quantity(*(self._value(self.size - r) for r in (rank, inner, outer)))

    def bound(self, tail: float, *, upper: bool) -> float:
        """The threshold without its interval."""
        check_resolved(2 * tail, self.size)
        return self.edge(tail, upper=upper)

    def edge(self, tail: float, *, upper: bool) -> float:
        """The quantile, however few values lie beyond it: for scales and plots, never for a verdict."""
        rank = max(1, math.floor(tail * (self.size + 1)))
        return self._value(self.size - rank if upper else rank - 1)

    def lower(self, tail: float) -> Quantity:
        rank, outer, inner = self._ranks(tail, 1)
        return Quantity(*(self._value(r - 1) for r in (rank, outer, inner)))

    def _ranks(self, tail: float, shared: int) -> tuple[int, int, int]:
        """Ranks from the tail's end. The count beyond the true quantile is binomial (Cornish-Fisher)."""
        check_resolved(2 * tail / shared, self.size)
        mean = self.size / shared * tail
        centre = mean + (Z95**2 - 1) * (1 - 2 * tail) / 6
        reach = Z95 * math.sqrt(mean * (1 - tail))
        outer, inner = math.floor(centre - reach + 0.4), math.ceil(centre + reach + 0.6)
        return math.floor(tail * (self.size + 1)), max(1, outer * shared), min(self.size, inner * shared)
