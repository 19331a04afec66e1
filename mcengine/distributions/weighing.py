"""How KS and IR take the points of a spectrum: all alike, as Welch bins are, or each by a law of its own."""

from dataclasses import dataclass

import numpy as np

from mcengine.distributions.chebyshev import Law, share_law
from mcengine.distributions.points import PointLaws


@dataclass(frozen=True, eq=False)
class Weighing:
    """KS compares the `values` with `law`, and IR is the `total`. The last axis of an argument runs over the points.

    With `laws`, the values are the points' own probabilities, which are uniform.
    """

    law: Law
    laws: PointLaws | None = None
    weights: np.ndarray | float = 1.0

    def values(self, ratio: np.ndarray) -> np.ndarray:
        return ratio if self.laws is None else self.laws.probability(ratio)

    def total(self, ratio: np.ndarray) -> np.ndarray:
        return ratio.sum(axis=-1) if self.laws is None else np.sum(ratio * self.weights, axis=-1)

    def quantile(self, probability: float) -> np.ndarray | float:
        """Of each point."""
        return self.law.quantile(probability) if self.laws is None else self.laws.at_probability(probability)

    @classmethod
    def by_probability(cls, laws: PointLaws, weights: np.ndarray) -> "Weighing":
        """For points that each have their own law."""
        return cls(share_law(1, 1), laws, weights)


class ShareLaws(PointLaws):
    """Those of shares, which are tabulated as their odds."""

    def quantile(self, score: np.ndarray | float) -> np.ndarray:
        return 1 / (1 + 1 / super().quantile(score))

    def score(self, ratio: np.ndarray) -> np.ndarray:
        return super().score(ratio / np.maximum(1 - ratio, 1e-30))
