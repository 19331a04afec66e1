"""The experiment behind a table: the statistics of spectra that do follow their model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcengine.calibration.search import (
    SEARCH_IDENTITY,
    SEARCH_STATISTICS,
    SearchKernel,
    search_of,
    search_seconds,
    searches,
    statistics_seconds,
)
from mcengine.distributions.chebyshev import Law, gamma_law, series_law
from mcengine.distributions.weighing import Weighing
from mcengine.engine.draws import DrawnJob, Draws
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.source import Source
from mcengine.store.ensemble import Ensemble
from mcengine.synthesis.streams import Stream

TABLE_STATISTICS = ("ks", "ks_excess", "ks_deficit", "ir", "ks_two_sample", "ks_two_sample_raw")
LOCATING_STATISTICS = TABLE_STATISTICS + SEARCH_STATISTICS


def stored_law(ensemble: Ensemble) -> Law:
    """The law from which the ensemble's KS was measured."""
    if ensemble.identity["law"] == "gamma":
        return gamma_law(ensemble.identity["setup"]["averages"])
    return series_law(**ensemble.attributes["facts"]["law"])


@dataclass(frozen=True, eq=False)
class ThresholdJob(DrawnJob):
    source: Source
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

    def plan(self, route: str) -> ThresholdJob:
        plan, n = self.bound.moments.plan(route), self.bound.setup.n_bins
        weighing = self.bound.moments.weighing(self.law)
        law = weighing.law
        facts = {
            "law": {"series": law.series.tolist(), "low": law.low, "high": law.high},
            **plan.facts,
            "beta_caveat": self.bound.moments.beta_caveat(plan, self.law),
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
