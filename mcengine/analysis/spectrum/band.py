"""The experiment behind a simultaneous band: how far the most extreme point of a smooth spectrum strays."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from mcengine.calibration.nulls import SMALLEST_ALPHA, Simulation
from mcengine.distributions.points import PointLaws
from mcengine.engine.draws import DrawnJob, Draws
from mcengine.engine.options import Run
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.log_bound import bind
from mcengine.spectra.log_setup import AnySetup, LogSetup
from mcengine.spectra.models import make_model
from mcengine.spectra.setup import Setup
from mcengine.spectra.windows import scales_freely
from mcengine.synthesis.points import point_laws
from mcengine.synthesis.streams import Stream

if TYPE_CHECKING:
    from mcengine.synthesis.planner import Source

_BLOCK, _SEGMENT = 1024, 4096  # Welch bins that are simulated, and the segment that then holds them
_MOST_LENGTHS = (
    16  # of a segment, that the simulated series has; more averages no longer change how the bins go together
)


@dataclass(frozen=True, eq=False)
class ExtremesJob(DrawnJob):
    source: "Source"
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
        from mcengine.synthesis.planner import plan_spectra

        plan, laws, n = plan_spectra(self.bound, route), point_laws(self.bound), self.bound.setup.n_bins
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


def _stand_in(setup: Setup) -> Setup:
    """A set-up whose scores go together like this one's, but that has at most a block of bins, and few segments."""
    if setup.samples > _MOST_LENGTHS * setup.segment and setup.averages > _MOST_LENGTHS:
        averages = min(setup.averages, (_MOST_LENGTHS - 1) * setup.segment // setup.step + 1)
        setup = dataclasses.replace(setup, averages=averages, dropped=())
    if setup.segment > _SEGMENT and scales_freely(setup.window):
        first, step = (_SEGMENT // 2 - _BLOCK) // 2, max(1, round(setup.step * _SEGMENT / setup.segment))
        runs = ((first, first + min(setup.n_bins, _BLOCK) - 1),)
        return dataclasses.replace(setup, segment=_SEGMENT, step=step, runs=runs)
    return setup.with_bins(setup.bins[:_BLOCK])


def widest_score(setup: AnySetup, alpha: float, run: Run) -> tuple[float, int]:
    """The normal score within which all points lie with probability 1 - alpha, and the realizations behind it.

    Blocks of bins are independent but for their ends, so each gets its share of alpha.
    """
    simulated = setup if isinstance(setup, LogSetup) else _stand_in(setup)
    share = -math.expm1(math.log1p(-alpha) * simulated.n_bins / setup.n_bins)
    # One point alone, and Šidák's rule for independent ones, are exact limits on either side of the simulation.
    least, most = (-special.ndtri(-math.expm1(math.log1p(-alpha) / n) / 2) for n in (1, setup.n_bins))
    if share < SMALLEST_ALPHA:
        return float(most), 0
    simulation = Simulation.at(Extremes(bind(simulated, make_model("white"))), run, share)
    if simulation.far:  # no climb leads from one side to the other
        score = sum(simulation.calibrated(side).bound(share / 2, upper=True) for side in ("above", "below")) / 2
    else:
        score = simulation.calibrated("either").bound(share, upper=True)
    return float(np.clip(score, least, most)), simulation.realizations
