"""How KS and IR take the points of a spectrum: all alike, as Welch bins are, or each by a law of its own."""

from dataclasses import dataclass

import numpy as np

from mcengine.distributions.chebyshev import Law, share_law
from mcengine.distributions.points import PointLaws, ratio_laws
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.log_bound import LogBound
from mcengine.spectra.quotient import Quotient
from mcengine.synthesis.points import point_laws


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


def _uniform() -> Law:
    return share_law(1, 1)


def own_weighing(bound: BoundModel) -> Weighing | None:
    """None for Welch bins against a model.

    Other points count in IR by the averages that they are worth, so that its mean is their number.
    """
    if not isinstance(bound, LogBound | Quotient):
        return None
    laws = point_laws(bound)
    return Weighing(_uniform(), laws, laws.shape / laws.shape.mean() / laws.mean)


def share_weighing(first: BoundModel, second: BoundModel) -> Weighing:
    """For the `share` of one spectrum in the sum of two."""
    averages = first.setup.averages, second.setup.averages
    if not isinstance(first, LogBound):
        return Weighing(share_law(*averages))
    one, two = point_laws(first), point_laws(second)
    worth = 1 / (1 / one.shape + 1 / two.shape)
    odds = ratio_laws(one, two).times(averages[0] / averages[1])
    return Weighing(_uniform(), ShareLaws(odds.logs), worth / worth.mean())


class ShareLaws(PointLaws):
    """Those of shares, which are tabulated as their odds."""

    def quantile(self, score: np.ndarray | float) -> np.ndarray:
        return 1 / (1 + 1 / super().quantile(score))

    def score(self, ratio: np.ndarray) -> np.ndarray:
        return super().score(ratio / np.maximum(1 - ratio, 1e-30))
