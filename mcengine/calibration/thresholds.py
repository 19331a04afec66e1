"""The experiment behind a table: the statistics of spectra that do follow their model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mcengine.calibration.batch import Batch
from mcengine.calibration.experiment import SpectraDrawing, Testing
from mcengine.calibration.statistic import Setting
from mcengine.calibration.statistics import USUAL
from mcengine.distributions.chebyshev import Law, gamma_law, series_law
from mcengine.distributions.weighing import Weighing
from mcengine.engine.experiment import in_every_lane
from mcengine.spectra.bound import BoundModel
from mcengine.store.ensemble import Ensemble


def stored_law(ensemble: Ensemble) -> Law:
    """The law from which the ensemble's KS was measured."""
    if ensemble.identity["law"] == "gamma":
        return gamma_law(ensemble.identity["setup"]["averages"])
    return series_law(**ensemble.attributes["facts"]["law"])


@dataclass(frozen=True, eq=False)
class Thresholds(Testing):
    """KS is measured from the `law` of that name, or by default from the estimator's usual one."""

    bound: BoundModel
    law: str | None = None
    kind = "thresholds"
    usual = USUAL

    @property
    def law_name(self) -> str:
        return self.bound.moments.law_name(self.law)

    def details(self) -> dict[str, Any]:
        return {"law": self.law_name}

    def weighing(self) -> Weighing:
        return self.bound.moments.weighing(self.law_name)

    def drawing(self, setting: Setting) -> SpectraDrawing:
        return setting.prepared(super().drawing)  # once, also for the facts

    def facts(self, setting: Setting) -> dict[str, Any]:
        law, plan = self.drawing(setting).weighing.law, setting.plan(self.bound)
        return {
            "law": {"series": law.series.tolist(), "low": law.low, "high": law.high},
            **plan.facts,
            "beta_caveat": self.bound.moments.beta_caveat(plan, self.law_name),
        }

    def batch(self, ratio: np.ndarray) -> Batch:
        """A measured R, as its statistics take it."""
        return Batch(in_every_lane(ratio), self.weighing())


def unlike_weighing(bound: BoundModel) -> Weighing | None:
    """That of points which do not all have one law; None for those that do."""
    return None if bound.moments.alike else bound.moments.weighing()
