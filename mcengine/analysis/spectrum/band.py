"""The experiment behind a simultaneous band: how far the most extreme point of a smooth spectrum strays."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import special

from mcengine.calibration.batch import Batch
from mcengine.calibration.experiment import SpectralExperiment
from mcengine.calibration.nulls import SMALLEST_ALPHA, NullSimulation
from mcengine.calibration.statistic import Setting, of_batch, side_of
from mcengine.distributions.points import PointDistributions
from mcengine.distributions.textbook import sidak
from mcengine.engine.options import Run
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.models import make_model
from mcengine.spectra.observed import Sides

_BLOCK, _SEGMENT = 1024, 4096  # Welch bins that are simulated, and the segment that then holds them
_MOST_LENGTHS = (
    16  # of a segment, that the simulated series has; more averages no longer change how the bins go together
)


def _laws(setting: Setting) -> PointDistributions:
    return setting.bound.moments.laws


def _extremes(laws: PointDistributions, batch: Batch) -> Sides:
    def scored() -> Sides:
        ratio = batch.spectra
        if len(laws.logs) == 1:
            ratio = np.stack([ratio.min(axis=1), ratio.max(axis=1)], axis=1)
        scores = laws.score(ratio.swapaxes(1, 2))
        return Sides(scores.max(axis=-1), -scores.min(axis=-1))

    return batch.once(laws, scored)


@dataclass(frozen=True)
class Extremes(SpectralExperiment):
    """The largest normal score of any point `above` the truth, `below` it, and on `either` side."""

    bound: BoundModel
    kind = "band"
    measured = tuple(
        of_batch(functools.partial(side_of, side, _extremes), name, prepare=_laws)
        for name, side in (("above", "excess"), ("below", "deficit"), ("either", "both"))
    )

    def seconds(self) -> float:
        return 1e-9 * (self.bound.setup.n_bins + 30 * len(self.bound.moments.laws.logs))


def _simulated(setup: Estimator) -> Estimator:
    """A stand-in estimator whose scores correlate alike, with at most a block of bins, and few segments."""
    averages = None
    if setup.samples > _MOST_LENGTHS * setup.segment and setup.averages > _MOST_LENGTHS:
        averages = min(setup.averages, (_MOST_LENGTHS - 1) * setup.segment // setup.segment_step + 1)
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
    simulation = NullSimulation.at(Extremes(BoundModel(simulated, make_model("white"))), run, share)
    if simulation.far:  # no subset run crosses from one side to the other
        score = sum(simulation.calibrated(side).bound(share / 2, upper=True) for side in ("above", "below")) / 2
    else:
        score = simulation.calibrated("either").bound(share, upper=True)
    return float(np.clip(score, least, most)), simulation.realizations
