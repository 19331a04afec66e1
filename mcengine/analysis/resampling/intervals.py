"""Intervals of one series by the studentised bootstrap of its blocks. None is shorter than Gaussian noise needs.

Where a few blocks hold most of the power, many resamples lack them, and the bootstrap's upper end grows without limit.
It is cut to that of a single random draw of the power, which is exponential; the doubt `unsteady` then stays.
"""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from mcengine.analysis.resampling.blocks import Blocks
from mcengine.analysis.resampling.covariance import run_means
from mcengine.analysis.resampling.scores import BlockFeatures, block_variance, resampled_extremes
from mcengine.calibration.search import RunSearch, mean_at
from mcengine.common.layout import span_text
from mcengine.common.notes import Notes
from mcengine.distributions.points import PointDistributions
from mcengine.engine.options import Run
from mcengine.store.distribution import Distribution
from mcengine.synthesis.streams import DEFAULT_SEED

_PILOT_GROUPS, _PILOT_TAIL = range(2**40, 2**40 + 8), 0.025  # of resamples that no job draws
_TYPICAL = 16  # features, whose scores together stand for those of any single one


def bound_of(values: np.ndarray, tail: float) -> float:
    """What resampled values exceed with this probability."""
    return Distribution(np.sort(values, axis=None)).bound(tail, upper=True)


def of_one_draw(score: float) -> float:
    """The upper end of the true power over a single draw of it, at this score."""
    return -1 / math.log1p(-special.ndtr(-abs(score)))


def doubt_few_bursts(frequencies: np.ndarray, notes: Notes) -> None:
    """For the frequencies, if any, at which an upper end was cut."""
    if frequencies.size:
        where = span_text(frequencies.min(), frequencies.max(), ".4g")
        notes.doubt(
            "unsteady",
            f"a few bursts hold most of the power at {where} Hz, so rarer and larger ones could put its long-run mean "
            "above the intervals; scan for a quiet part, or measure longer",
        )


@dataclass(frozen=True, eq=False)
class Balanced:
    """Features with the `scales` of their high and of their low scores.

    A burst in one band skews the scores there alone. On these scales all features are about equally likely to be the
    most extreme, so that one does not widen the intervals of all (Beran's balanced simultaneous intervals).
    """

    features: BlockFeatures
    scales: np.ndarray
    run: Run

    @classmethod
    def of(cls, values: np.ndarray, floors: np.ndarray, run: Run) -> "Balanced":
        features, seed = BlockFeatures(values, floors), DEFAULT_SEED if run.seed is None else run.seed
        weights = np.vstack([features.draw(seed, group) for group in _PILOT_GROUPS])
        ends = [np.quantile(scores, [1 - _PILOT_TAIL, _PILOT_TAIL], axis=0) for _, scores in features.scores(weights)]
        return cls(features, np.maximum(1, np.abs(np.hstack(ends) / special.ndtri(_PILOT_TAIL))), run)

    @property
    def variances(self) -> np.ndarray:
        return np.maximum(self.features.floors, block_variance(self.features.values))

    def extremes(self, families: np.ndarray, alpha: float) -> np.ndarray:
        return resampled_extremes(self.features, families, self.run, alpha, self.scales)

    def ends(self, high: float, low: float) -> tuple[np.ndarray, np.ndarray]:
        """The lower and the upper ends of the true means over the measured ones, for these balanced scores."""
        shapes = 1 / self.variances
        return 1 / mean_at(high * self.scales[0], shapes), 1 / mean_at(-low * self.scales[1], shapes)


def _singly(extremes: np.ndarray, alpha: float) -> tuple[float, float]:
    """The high and the low score of one feature's interval, from families of one."""
    high, low = (max(bound_of(extremes[:, side], alpha / 2), -special.ndtri(alpha / 2)) for side in (0, 1))
    return high, low


def point_intervals(
    blocks: Blocks, laws: PointDistributions, widest: float, alpha: float, run: Run
) -> tuple[list[np.ndarray], np.ndarray]:
    """The ends of each point's interval and of the simultaneous band, over the spectrum, and the points with cut ends.

    In Gaussian noise the points have these `laws`, and their band reaches the `widest` score.
    """
    size, resolved = blocks.resolved.size, np.flatnonzero(blocks.resolved)
    balanced = Balanced.of(blocks.powers, np.broadcast_to(1 / laws.shape, size), run)
    typical = resolved[np.linspace(0, resolved.size - 1, _TYPICAL).astype(int)]
    extremes = balanced.extremes(np.vstack([blocks.resolved, typical[:, None] == np.arange(size)]), alpha)
    single, reached = -special.ndtri(alpha / 2), max(widest, bound_of(extremes[0].max(axis=0), alpha))
    ends, cut = [], np.zeros(size, bool)
    for score, (low, high) in (
        (single, balanced.ends(*_singly(extremes[1:], alpha))),
        (widest, balanced.ends(reached, reached)),
    ):
        least, most = 1 / laws.quantile(score), 1 / laws.quantile(-score)
        cut |= blocks.resolved & (high > of_one_draw(score))
        high = np.minimum(high, of_one_draw(score))
        ends.append(np.where(blocks.resolved, np.minimum(least, low / laws.mean), least))
        ends.append(np.where(blocks.resolved, np.maximum(most, high / laws.mean), most))
    return ends, cut


def sum_interval(blocks: Blocks, shares: np.ndarray, alpha: float, run: Run) -> tuple[float, float]:
    """The interval of a sum of points that have these shares in it, over that sum, from the blocks' scatter alone."""
    balanced = Balanced.of((blocks.powers @ shares)[:, None], np.full(1, 1e-12), run)
    (low,), (high,) = balanced.ends(*_singly(balanced.extremes(np.ones((1, 1), bool), alpha), alpha))
    return float(low), min(float(high), of_one_draw(special.ndtri(alpha / 2)))


@dataclass(frozen=True, eq=False)
class BandLimits:
    """The searches of a requirement's sub-bands and of its runs, and the scores that each sub-band may reach.

    A run may reach the score `peak`.
    """

    bands: RunSearch
    runs: RunSearch
    lowest: np.ndarray
    highest: np.ndarray
    peak: float

    def resampled(self, blocks: Blocks, ratio: np.ndarray, alpha: float, run: Run) -> "BandLimits":
        """These limits, widened to the scatter of the blocks."""
        count, both = len(self.bands.runs), (self.bands, self.runs)
        values = run_means(blocks.powers * ratio, self.bands.weights, np.vstack([each.runs for each in both]))
        balanced = Balanced.of(values, np.concatenate([each.variances for each in both]), run)
        is_band = np.arange(values.shape[1]) < count
        (_, low), (high, _) = balanced.extremes(np.array([is_band, np.ones_like(is_band)]), alpha)
        (above, below), variances = balanced.scales, balanced.variances
        peak = max(self.peak, bound_of(high, alpha))
        return BandLimits(
            dataclasses.replace(self.bands, variances=variances[:count]),
            dataclasses.replace(self.runs, variances=(variances * above**2)[count:]),
            np.minimum(self.lowest, -bound_of(low, alpha)) * below[:count],
            peak * above[:count],
            peak,
        )
