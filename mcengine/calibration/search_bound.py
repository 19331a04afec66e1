"""A cautious threshold for the highest score of many runs, which needs no simulation.

A run's mean is a weighted sum of exponentials. Its score takes all the weights to be equal, whereas its far tail is
ruled by the largest. Chernoff's bound allows for that by the ratio of the largest weight to the typical one, which for
a window of Gaussian shape is √2. Bonferroni's inequality then allows for the number of runs.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

_SPREAD = 2**0.25  # of the scores in the far tail: the root of that ratio


@dataclass(frozen=True)
class SearchBound:
    """The `NullDistribution` of the highest of so many `scores`. Its p-values are upper bounds."""

    scores: int

    def p_above(self, x: Any) -> Any:
        return np.minimum(1.0, self.scores * special.ndtr(-np.asarray(x) / _SPREAD))

    def p_below(self, x: Any) -> Any:
        return 1 - self.p_above(x)

    def bound(self, tail: float, *, upper: bool) -> float:
        return float(-_SPREAD * special.ndtri((tail if upper else 1 - tail) / self.scores))

    edge = bound
