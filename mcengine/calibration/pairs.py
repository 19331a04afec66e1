"""The experiment behind a comparison of two series: the statistics of two spectra of one noise."""

import dataclasses
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from mcengine.calibration.batch import Batch, PairBatch
from mcengine.calibration.experiment import SpectraDrawing, Testing
from mcengine.calibration.search import search_seconds
from mcengine.calibration.statistic import Setting
from mcengine.calibration.statistics import IR, KS
from mcengine.distributions.chebyshev import share_law
from mcengine.distributions.points import ratio_laws
from mcengine.distributions.weighing import ShareLaws, Weighing
from mcengine.engine.experiment import in_every_lane
from mcengine.spectra.bound import BoundModel

_FACTORS = np.geomspace(1e-6, 1e6, 1201)  # 2% apart, so that interpolation gives four digits
_QUANTILES = 200  # of the share, over which its mean is taken


@functools.lru_cache(maxsize=32)
def _mean_shares(first_averages: int, second_averages: int) -> np.ndarray:
    """The mean of the scaled share when the noise levels differ by each of `_FACTORS`."""
    typical = special.betaincinv(first_averages, second_averages, (np.arange(_QUANTILES) + 0.5) / _QUANTILES)
    odds = _FACTORS[:, None] * typical / (1 - typical)
    return np.mean(odds / (1 + odds), axis=1) / typical.mean()


def share_factor(level: np.ndarray, first_averages: int, second_averages: int) -> np.ndarray:
    """The ratio of two noise levels at which the scaled share has this mean."""
    return np.exp(np.interp(level, _mean_shares(first_averages, second_averages), np.log(_FACTORS)))


def share_weighing(first: BoundModel, second: BoundModel) -> Weighing:
    """For the `share` of one spectrum in the sum of two."""
    averages = first.setup.averages, second.setup.averages
    if first.moments.alike:
        return Weighing(share_law(*averages))
    one, two = first.moments.laws, second.moments.laws
    effective = 1 / (1 / one.shape + 1 / two.shape)
    odds = ratio_laws(one, two).times(averages[0] / averages[1])
    return Weighing.by_probability(ShareLaws(odds.logs), effective / effective.mean())


def pair_view(first: BoundModel, second: BoundModel, comparison: str) -> Callable[[Batch], PairBatch]:
    """From a batch of the first noise, with partners of the second, to their comparison."""
    averages = first.setup.averages, second.setup.averages
    return functools.partial(
        PairBatch, weighing=share_weighing(first, second), averages=averages, comparison=comparison
    )


@dataclass(frozen=True, eq=False)
class Pair(Testing):
    """One noise under two set-ups that differ in their segments alone."""

    bound: BoundModel
    second: BoundModel
    comparison: str
    kind = "pair"
    usual = KS, IR
    copies = 2

    def details(self) -> dict[str, Any]:
        shapes = [self.bound.key, self.second.key]
        flat = self.comparison == "raw" and shapes[0] == "white"
        return {
            "second": self.second.setup.identity(),
            "shape": shapes,
            "comparison": "normalised" if flat else self.comparison,
        }

    def setting(self, route: str = "auto") -> Setting:
        return Setting(self.bound, self.second, route)

    def drawing(self, setting: Setting) -> SpectraDrawing:
        view = pair_view(self.bound, self.second, self.comparison)
        return dataclasses.replace(super().drawing(setting), second=setting.plan(self.second).source, view=view)

    def seconds(self) -> float:
        return super().seconds() + self.locate * search_seconds(self.bound.setup.n_bins)  # of the second share

    def batch(self, first: np.ndarray, second: np.ndarray) -> Batch:
        """Two measured spectra, whose ratio alone counts, as their statistics take them."""
        weighing = self.weighing()
        own = Batch(in_every_lane(first), weighing, partner=lambda: Batch(in_every_lane(second), weighing))
        return pair_view(self.bound, self.second, self.comparison)(own)
