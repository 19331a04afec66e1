"""The experiment behind a fit's intervals and its goodness of fit: each realization is fitted anew."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcengine.analysis.fitting.family import Family
from mcengine.analysis.fitting.objectives import score, whittle
from mcengine.diagnostics.examine import Shaping, as_given
from mcengine.engine.experiment import Job, by_lane, by_realization, in_groups
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.source import Source
from mcengine.synthesis.streams import Stream


def likelihood_ratio(
    held: np.ndarray, best: np.ndarray, averages: int, weights: np.ndarray | float = 1.0
) -> np.ndarray:
    """Twice the loss of log-likelihood, from R at a constrained fit and at the best one."""
    return np.maximum(0, 2 * averages * (whittle(held, weights) - whittle(best, weights)))


@dataclass(frozen=True, eq=False)
class RefitJob(Job):
    source: Source
    family: Family
    truth: np.ndarray
    averages: int

    def run(self, seed: int, start: int, stop: int) -> np.ndarray:
        from mcengine.calibration.statistics import batch_of

        weighing, count, model = self.family.weighed(self.averages), self.truth.size, self.family.psd(self.truth[None])

        def measure(first: int, groups: int) -> np.ndarray:
            batch = batch_of(self.source.spectra(seed, Stream.REFIT, first, groups), weighing)
            ratio = np.maximum(by_realization(batch.spectra), 1e-300)
            best = score(self.family, ratio * model, self.truth, self.averages)[1]
            held = (
                [ratio]
                if count == 1
                else [score(self.family, ratio * model, self.truth, self.averages, i)[1] for i in range(count)]
            )
            ratios = [likelihood_ratio(one, best, self.averages, weighing.weights).reshape(groups, -1) for one in held]
            return np.array([batch.ks().both, batch.ir(), batch_of(by_lane(best), weighing).ks().both, *ratios])

        return in_groups(start, stop, 4 * model.size, measure)


@dataclass(frozen=True, eq=False)
class Refit:
    """KS and IR at the true parameters, KS after Whittle's fit, and each parameter's profile likelihood ratio."""

    setup: Estimator
    family: Family
    truth: np.ndarray
    shaping: Shaping = as_given

    @functools.cached_property
    def bound(self) -> BoundModel:
        return self.shaping(BoundModel(self.setup, self.family.at(self.truth)))

    @property
    def statistics(self) -> tuple[str, ...]:
        return ("ks", "ir", "ks_fitted", *(f"likelihood_ratio_{i + 1}" for i in range(self.truth.size)))

    def identity(self) -> dict[str, Any]:
        errors = np.sqrt(np.diag(self.family.covariance(self.truth, self.setup.averages)))
        return {
            "kind": "refit",
            **self.bound.identity(),
            "family": self.family.fingerprint(self.truth, 2 ** np.round(np.log2(errors) + 0.1)),
        }

    def labels(self) -> dict[str, Any]:
        return {**self.bound.labels(), "free": [a.name for a in self.family.axes]}

    def plan(self, route: str) -> RefitJob:
        plan, count = self.bound.moments.plan(route), self.truth.size
        fitting = count**2 * (1e-7 * self.setup.n_bins + (0 if self.family.broadcasts else 3e-4))
        source = plan.source
        return RefitJob(
            source,
            self.family,
            self.truth,
            self.setup.averages,
            route=source.route,
            seconds=source.seconds + fitting,
            facts=plan.facts,
        )
