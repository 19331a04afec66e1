"""The experiment behind a table: the statistics of spectra that do follow their model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from mcengine.calibration.search import (
    SEARCH_IDENTITY,
    SEARCH_STATISTICS,
    SearchKernel,
    search_of,
    search_seconds,
    searches,
)
from mcengine.calibration.weighing import Weighing, own_weighing
from mcengine.common.checks import one_of
from mcengine.common.errors import InputError
from mcengine.distributions.chebyshev import Law, gamma_law, series_law
from mcengine.distributions.single_bin import exact_bin_law
from mcengine.engine.draws import DrawnJob, Draws
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.log_bound import LogBound
from mcengine.spectra.log_setup import AnySetup, LogSetup
from mcengine.store.ensemble import Ensemble
from mcengine.synthesis.streams import Stream

if TYPE_CHECKING:
    from mcengine.synthesis.planner import Plan, Source

LAWS = ("gamma", "exact")
_BENT = 0.01  # a bin whose mean or variance is off by this share moves β visibly within some thousand bins
TABLE_STATISTICS = ("ks", "ks_excess", "ks_deficit", "ir", "ks_two_sample", "ks_two_sample_raw")
LOCATING_STATISTICS = TABLE_STATISTICS + SEARCH_STATISTICS


def law_for(setup: AnySetup, law: str | None) -> str:
    """The name of the law from which KS is measured."""
    if not isinstance(setup, LogSetup):
        return one_of("law", "gamma" if law is None else law, LAWS)
    if law not in (None, "exact"):
        raise InputError("the points of a log spectrum each have their exact law; leave out --law")
    return "exact"


def stored_law(ensemble: Ensemble) -> Law:
    """The law from which the ensemble's KS was measured."""
    if ensemble.identity["law"] == "gamma":
        return gamma_law(ensemble.identity["setup"]["averages"])
    return series_law(**ensemble.attributes["facts"]["law"])


@dataclass(frozen=True, eq=False)
class ThresholdJob(DrawnJob):
    source: "Source"
    weighing: Weighing
    shape: np.ndarray | None
    search: SearchKernel | None = None

    def measure(self, draws: Draws, names: Sequence[str]) -> np.ndarray:
        from mcengine.calibration.statistics import STATISTICS, Batch, batch_of

        def batch(stream: Stream, partner: Callable[[], Batch] | None = None) -> Batch:
            return batch_of(draws.spectra(self.source, stream), self.weighing, self.shape, partner, self.search)

        first = batch(Stream.FIRST, None if draws.independent else lambda: batch(Stream.SECOND))
        return np.array([STATISTICS[name](first) for name in names])


@dataclass(frozen=True)
class Thresholds:
    """`statistics` are names in `STATISTICS`; any list but a table's own makes an ensemble apart."""

    bound: BoundModel
    law: str = "gamma"
    statistics: tuple[str, ...] = TABLE_STATISTICS

    @classmethod
    def table(cls, bound: BoundModel, law: str = "gamma", *, locate: bool = False) -> "Thresholds":
        return cls(bound, law, LOCATING_STATISTICS if locate else TABLE_STATISTICS)

    @property
    def judged(self) -> tuple[str, ...]:
        return tuple(name for name in self.statistics if "two_sample" not in name)

    def identity(self) -> dict[str, Any]:
        identity = {**self.bound.identity(), "law": self.law, **(SEARCH_IDENTITY if searches(self.statistics) else {})}
        if self.statistics in (TABLE_STATISTICS, LOCATING_STATISTICS):
            return {"kind": "thresholds", **identity}
        return {"kind": "statistics", **identity, "statistics": list(self.statistics)}

    def labels(self) -> dict[str, Any]:
        return self.bound.labels()

    def weighing(self) -> Weighing:
        setup = self.bound.setup
        return own_weighing(self.bound) or Weighing(
            gamma_law(setup.averages) if self.law == "gamma" else exact_bin_law(setup)
        )

    def plan(self, route: str) -> ThresholdJob:
        from mcengine.synthesis.planner import plan_spectra, statistics_seconds

        plan, n = plan_spectra(self.bound, route), self.bound.setup.n_bins
        weighing = self.weighing()
        law = weighing.law
        facts = {
            "law": {"series": law.series.tolist(), "low": law.low, "high": law.high},
            **plan.facts,
            "beta_caveat": self._beta_caveat(plan),
        }
        return ThresholdJob(
            source=plan.source,
            weighing=weighing,
            shape=None if np.all(plan.shape == 1) else plan.shape.astype(np.float32),
            search=search_of(self.bound).kernel if searches(self.statistics) else None,
            rows=n,
            statistics=self.statistics,
            route=plan.source.route,
            seconds=plan.source.seconds + statistics_seconds(n) + searches(self.statistics) * search_seconds(n),
            facts=facts,
        )

    def _beta_caveat(self, plan: "Plan") -> str | None:
        """Why a bin does not follow the law, if so. KS then levels off with more bins, and β sinks to 0."""
        if isinstance(self.bound, LogBound):
            return "the points of a log spectrum are not alike"
        if np.mean(np.abs(plan.mean - 1)) > _BENT:
            return "leakage or detrending moves the bins off the model"
        if self.law == "exact":
            return None
        if self.bound.setup.identity()["average"] == "median":
            return "a median does not follow the gamma law"
        if plan.excess_variance > _BENT:
            return "overlapping segments are correlated, so a bin does not follow the gamma law"
        return None
