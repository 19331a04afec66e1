"""A fit's thresholds, and its goodness, from blocks of the data.

Near the best fit, an estimate is a linear contrast of the spectrum, whose variance the blocks show (the sandwich).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from mcengine.analysis.fitting.intervals import Fitter
from mcengine.analysis.resampling.blocks import Blocks
from mcengine.analysis.resampling.covariance import broad_runs, contrasts
from mcengine.analysis.resampling.intervals import bound_of
from mcengine.analysis.resampling.scores import LINEAR, BlockFeatures, block_variance, resampled_extremes
from mcengine.distributions.covariance import BinCovariance
from mcengine.engine.options import Run
from mcengine.store.distribution import Distribution

_ABSORBED = 1e-6  # a run's residual that keeps less of its variance is one that the parameters take up


@dataclass(frozen=True, eq=False)
class ResampledFit:
    """The factors by which the intervals of the parameters, and that of the band's `level`, are wider than Gaussian.

    `misfit` is the highest score of the residual in any broad sub-band, and `null` its distribution.
    """

    parameters: np.ndarray
    level: float
    misfit: float
    null: Distribution

    @classmethod
    def of(cls, fitter: Fitter, blocks: Blocks, gaussian: BinCovariance, alpha: float, run: Run) -> "ResampledFit":
        family, best, size = fitter.family, fitter.best[None], fitter.ratio.size
        weights, slopes = np.broadcast_to(family.weights, size), family.slopes(best, family.psd(best))[0]
        slopes = slopes / np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-300)
        estimates = np.linalg.pinv((slopes * weights) @ slopes.T, hermitian=True) @ (slopes * weights)
        places = np.arange(size)
        runs = np.array([weights * (start <= places) * (places < stop) for start, stop in broad_runs(size)])
        residuals = runs - runs @ slopes.T @ estimates
        left = np.sum(residuals**2, axis=1) > _ABSORBED * np.sum(runs**2, axis=1)
        factors = np.vstack([estimates, weights, residuals[left]])
        factors /= np.sqrt([max(gaussian.variance_of(row), 1e-300) for row in factors])[:, None]

        values = np.column_stack([contrasts(blocks.powers * fitter.ratio, row) for row in factors])
        errors = np.sqrt(np.maximum(1, block_variance(values) / LINEAR**2))
        count, rows = len(estimates) + 1, np.arange(len(factors))
        # Where the parameters take up every run, the level stands in, against a misfit of 0.
        families = np.vstack([rows[:count, None] == rows, rows >= count - (not left.any())])
        scores = resampled_extremes(BlockFeatures(values, np.full(rows.size, LINEAR**2)), families, run, alpha).max(
            axis=1
        )
        wider = errors[:count] * [max(1, bound_of(row, alpha) / -special.ndtri(alpha / 2)) for row in scores[:-1]]
        misfit = np.abs(factors @ (fitter.ratio - 1) / errors)[count:].max(initial=0)
        return cls(wider[:-1], float(wider[-1]), float(misfit), Distribution(np.sort(scores[-1])))

    def widened(self, method: str, limits: Sequence[float]) -> tuple[float, ...]:
        """A method's limits for Gaussian noise, as they must be for these data."""
        if method == "whittle":
            return tuple((limits * self.parameters**2).tolist())
        if method == "ks":
            return (limits[0] * max(self.level, float(self.parameters.max())),)
        low, high = np.log(limits)
        return tuple(np.exp((low + high) / 2 + np.array([-1, 1]) * self.level * (high - low) / 2).tolist())
