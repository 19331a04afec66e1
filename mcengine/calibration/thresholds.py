"""The experiment behind a table: the statistics of spectra that do follow their model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mcengine.calibration.batch import Batch
from mcengine.calibration.experiment import SpectraDrawing, Testing
from mcengine.calibration.statistic import Setting
from mcengine.calibration.statistics import USUAL
from mcengine.distributions.bin_weights import BinWeights
from mcengine.distributions.chebyshev import BinDistribution, gamma_distribution, series_distribution
from mcengine.engine.experiment import in_every_lane
from mcengine.spectra.bound import BoundModel
from mcengine.store.ensemble import Ensemble


def stored_law(ensemble: Ensemble) -> BinDistribution:
    """The law from which the ensemble's KS was measured."""
    if ensemble.identity["law"] == "gamma":
        return gamma_distribution(ensemble.identity["setup"]["averages"])
    return series_distribution(**ensemble.attributes["facts"]["law"])


@dataclass(frozen=True, eq=False)
class Thresholds(Testing):
    """The experiment behind a table. KS is measured from the named `law`, by default the estimator's usual one."""

    bound: BoundModel
    law: str | None = None
    kind = "thresholds"
    usual = USUAL

    @property
    def law_name(self) -> str:
        return self.bound.moments.law_name(self.law)

    def details(self) -> dict[str, Any]:
        return {"law": self.law_name}

    def bin_weights(self) -> BinWeights:
        return self.bound.moments.bin_weights(self.law_name)

    def drawing(self, setting: Setting) -> SpectraDrawing:
        return setting.prepared(super().drawing)  # once, also for the facts

    def facts(self, setting: Setting) -> dict[str, Any]:
        law, plan = self.drawing(setting).bin_weights.law, setting.plan(self.bound)
        return {
            "law": {"series": law.series.tolist(), "low": law.low, "high": law.high},
            **plan.facts,
            "beta_caveat": self.bound.moments.beta_caveat(plan, self.law_name),
        }

    def batch(self, ratio: np.ndarray) -> Batch:
        """A measured R, as its statistics take it."""
        return Batch(in_every_lane(ratio), self.bin_weights())


def unequal_bin_weights(bound: BoundModel) -> BinWeights | None:
    """The bin weights of points whose distributions differ; None if they are all alike."""
    return None if bound.moments.alike else bound.moments.bin_weights()
