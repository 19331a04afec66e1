"""The experiment behind a simultaneous band: how far the most extreme point of a smooth spectrum strays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from mcengine.calibration.nulls import SMALLEST_ALPHA, Simulation
from mcengine.distributions.points import PointLaws
from mcengine.distributions.textbook import sidak
from mcengine.engine.draws import DrawnJob, Draws
from mcengine.engine.options import Run
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.models import make_model
from mcengine.spectra.source import Source
from mcengine.synthesis.streams import Stream

_BLOCK, _SEGMENT = 1024, 4096  # Welch bins that are simulated, and the segment that then holds them
_MOST_LENGTHS = (
    16  # of a segment, that the simulated series has; more averages no longer change how the bins go together
)


@dataclass(frozen=True, eq=False)
class ExtremesJob(DrawnJob):
    source: Source
    laws: PointLaws

    def measure(self, draws: Draws, names: Sequence[str]) -> np.ndarray:
        ratio = draws.spectra(self.source, Stream.FIRST)
        if len(self.laws.logs) == 1:
            ratio = np.stack([ratio.min(axis=1), ratio.max(axis=1)], axis=1)
        scores = self.laws.score(ratio.swapaxes(1, 2))
        found = {"above": scores.max(axis=-1), "below": -scores.min(axis=-1), "either": np.abs(scores).max(axis=-1)}
        return np.array([found[name] for name in names])


@dataclass(frozen=True)
class Extremes:
    """The largest normal score of any point `above` the truth, `below` it, and on `either` side."""

    bound: BoundModel
    statistics = ("above", "below", "either")

    def identity(self) -> dict[str, Any]:
        return {"kind": "band", **self.bound.identity()}

    def labels(self) -> dict[str, Any]:
        return self.bound.labels()

    def plan(self, route: str) -> ExtremesJob:
        plan, laws, n = self.bound.moments.plan(route), self.bound.moments.laws, self.bound.setup.n_bins
        seconds = plan.source.seconds + 1e-9 * (n + 30 * len(laws.logs))
        return ExtremesJob(
            plan.source,
            laws,
            statistics=self.statistics,
            rows=n,
            route=plan.source.route,
            seconds=seconds,
            facts=plan.facts,
        )


def _simulated(setup: Estimator) -> Estimator:
    """One whose scores go together like this one's, but that has at most a block of bins, and few segments."""
    averages, step = None, max(1, round((1 - setup.overlap) * setup.segment))
    if setup.samples > _MOST_LENGTHS * setup.segment and setup.averages > _MOST_LENGTHS:
        averages = min(setup.averages, (_MOST_LENGTHS - 1) * setup.segment // step + 1)
    return setup.stand_in(min(setup.n_bins, _BLOCK), averages, _SEGMENT if setup.segment > _SEGMENT else None)


def widest_score(setup: Estimator, alpha: float, run: Run) -> tuple[float, int]:
    """The normal score within which all points lie with probability 1 - alpha, and the realizations behind it.

    Blocks of bins are independent but for their ends, so each gets its share of alpha.
    """
    simulated = _simulated(setup)
    share = float(sidak(alpha, simulated.n_bins / setup.n_bins))
    # One point alone, and Šidák's rule for independent ones, are exact limits on either side of the simulation.
    least, most = (-special.ndtri(sidak(alpha, 1 / n) / 2) for n in (1, setup.n_bins))
    if share < SMALLEST_ALPHA:
        return float(most), 0
    simulation = Simulation.at(Extremes(BoundModel(simulated, make_model("white"))), run, share)
    if simulation.far:  # no climb leads from one side to the other
        score = sum(simulation.calibrated(side).bound(share / 2, upper=True) for side in ("above", "below")) / 2
    else:
        score = simulation.calibrated("either").bound(share, upper=True)
    return float(np.clip(score, least, most)), simulation.realizations
