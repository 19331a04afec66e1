"""How KS and IR weight the points of a spectrum: all alike, as Welch bins, or each by its own distribution."""

from dataclasses import dataclass

import numpy as np

from mcengine.distributions.chebyshev import BinDistribution, share_distribution
from mcengine.distributions.points import PointDistributions


@dataclass(frozen=True, eq=False)
class BinWeights:
    """Bin weights: KS compares the `values` with `law`, and IR is the `total`. Points lie along the last axis.

    With `laws`, the values are the points' own probabilities, which are uniform.
    """

    law: BinDistribution
    laws: PointDistributions | None = None
    weights: np.ndarray | float = 1.0

    def values(self, ratio: np.ndarray) -> np.ndarray:
        return ratio if self.laws is None else self.laws.probability(ratio)

    def total(self, ratio: np.ndarray) -> np.ndarray:
        return ratio.sum(axis=-1) if self.laws is None else np.sum(ratio * self.weights, axis=-1)

    def quantile(self, probability: float) -> np.ndarray | float:
        """The quantile of each point."""
        return self.law.quantile(probability) if self.laws is None else self.laws.at_probability(probability)

    @classmethod
    def by_probability(cls, laws: PointDistributions, weights: np.ndarray) -> "BinWeights":
        """The weights of points that each have their own distribution."""
        return cls(share_distribution(1, 1), laws, weights)


class ShareDistributions(PointDistributions):
    """The distributions of shares, which are tabulated as their odds."""

    def quantile(self, score: np.ndarray | float) -> np.ndarray:
        return 1 / (1 + 1 / super().quantile(score))

    def score(self, ratio: np.ndarray) -> np.ndarray:
        return super().score(ratio / np.maximum(1 - ratio, 1e-30))
