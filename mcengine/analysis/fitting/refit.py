"""The experiment behind a fit's intervals and its goodness of fit: each realization is fitted anew."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcengine.analysis.fitting.family import Family
from mcengine.analysis.fitting.objectives import score, whittle
from mcengine.calibration.batch import Batch
from mcengine.calibration.experiment import SpectralExperiment
from mcengine.calibration.statistic import Statistic, sided
from mcengine.calibration.statistics import IR, KS
from mcengine.diagnostics.shaping import Shaping, as_given
from mcengine.distributions.bin_weights import BinWeights
from mcengine.engine.experiment import by_lane, by_realization
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.observed import Sides
from mcengine.synthesis.streams import Stream


def likelihood_ratio(
    held: np.ndarray, best: np.ndarray, averages: int, weights: np.ndarray | float = 1.0
) -> np.ndarray:
    """Twice the loss of log-likelihood, from R at a constrained fit and at the best one."""
    return np.maximum(0, 2 * averages * (whittle(held, weights) - whittle(best, weights)))


@dataclass(frozen=True, eq=False)
class Refitter:
    """Fits each realization of a batch anew."""

    family: Family
    truth: np.ndarray
    averages: int

    def fit(self, batch: Batch, held: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The best points, with one parameter `held` at its truth or none, and R at those."""
        ratio = batch.once("ratio", lambda: np.maximum(by_realization(batch.spectra), 1e-300))
        if held is not None and self.truth.size == 1:
            return self.truth, ratio
        return batch.once(
            (self, held),
            lambda: score(self.family, ratio * self.family.psd(self.truth[None]), self.truth, self.averages, held),
        )

    def ks(self, batch: Batch) -> Sides:
        return batch.once("fitted", lambda: Batch(by_lane(self.fit(batch)[1]), batch.bin_weights)).ks()

    def likelihood_ratio(self, index: int, batch: Batch) -> Sides:
        """The likelihood ratio: positive for the side of the truth where the estimate lies, negative for the other."""
        (points, best), held = self.fit(batch), self.fit(batch, index)[1]
        ratio = likelihood_ratio(held, best, self.averages, batch.bin_weights.weights)
        signed = np.where(points[:, index] > self.truth[index], ratio, -ratio).reshape(batch.groups, -1)
        return Sides(signed + 0.0, 0.0 - signed)  # a zero keeps no sign


@dataclass(frozen=True, eq=False)
class Refit(SpectralExperiment):
    """KS and IR at the true parameters, KS after Whittle's fit, and each parameter's profile likelihood ratio."""

    setup: Estimator
    family: Family
    truth: np.ndarray
    shaping: Shaping = as_given
    kind = "refit"
    stream = Stream.REFIT
    copies = 4

    @functools.cached_property
    def bound(self) -> BoundModel:
        return self.shaping(BoundModel(self.setup, self.family.at(self.truth)))

    @property
    def measured(self) -> tuple[Statistic, ...]:
        refitter = Refitter(self.family, self.truth, self.setup.averages)
        ratios = (
            sided(functools.partial(refitter.likelihood_ratio, i), f"likelihood_ratio_{i + 1}")
            for i in range(self.truth.size)
        )
        return KS, IR, sided(refitter.ks, "ks_fitted"), *ratios

    def bin_weights(self) -> BinWeights:
        return self.family.weighed(self.setup.averages)

    def seconds(self) -> float:
        return self.truth.size**2 * (1e-7 * self.setup.n_bins + (0 if self.family.broadcasts else 3e-4))

    def details(self) -> dict[str, Any]:
        errors = np.sqrt(np.diag(self.family.covariance(self.truth, self.setup.averages)))
        return {"family": self.family.fingerprint(self.truth, 2 ** np.round(np.log2(errors) + 0.1))}

    def labels(self) -> dict[str, Any]:
        return {**self.bound.labels(), "free": [a.name for a in self.family.axes]}
