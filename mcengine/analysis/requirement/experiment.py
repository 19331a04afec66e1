"""The experiment behind a requirement: noise that lies exactly on the curve, the hardest case for either verdict.

The mean of R over some bins is nearly a gamma variable, whose shape `k` is its mean squared over its variance. Its
signed root deviance is then nearly standard normal for any k, so wide and narrow bands can share one threshold.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mcengine.calibration.batch import Batch
from mcengine.calibration.experiment import SpectralExperiment
from mcengine.calibration.search import SEARCH_IDENTITY, RunSearch, SearchKernel, every_width
from mcengine.calibration.statistic import Setting, Statistic, of_batch
from mcengine.spectra.bound import BoundModel


def _highest(searches: tuple[SearchKernel, SearchKernel], batch: Batch) -> np.ndarray:
    return np.maximum(*(search.sub_bands(batch.spectra).excess for search in searches))


def _lowest(searches: tuple[SearchKernel, SearchKernel], batch: Batch) -> np.ndarray:
    return -searches[0].sub_bands(batch.spectra).deficit


@dataclass(frozen=True, eq=False)
class Limit(SpectralExperiment):
    """The `highest` score of any sub-band or run of bins, and the `lowest` of any sub-band."""

    bound: BoundModel
    places: tuple[tuple[int, int], ...]
    kind = "requirement"

    def searches(self, mean: np.ndarray) -> tuple[RunSearch, RunSearch]:
        """Searches of the sub-bands and of runs that start at multiples of half their width, in R of this `mean`."""
        runs = every_width(mean.size)
        widths = runs[:, 1] - runs[:, 0]
        aligned = runs[(widths & (widths - 1) == 0) & (runs[:, 0] % np.maximum(1, widths // 2) == 0)]
        bands, features = (
            RunSearch(each, 1 / self.bound.moments.run_averages(*each.T), mean, np.ones(mean.size), None)
            for each in (np.array(self.places), aligned)
        )
        return bands, features

    def _kernels(self, setting: Setting) -> tuple[SearchKernel, ...]:
        """The searches' kernels, which take out what the window smears into each bin."""
        return tuple(search.kernel for search in self.searches(np.maximum(setting.plan(self.bound).mean, 1)))

    @property
    def measured(self) -> tuple[Statistic, ...]:
        return (
            of_batch(_highest, "highest", "upper", version=SEARCH_IDENTITY, prepare=self._kernels),
            of_batch(_lowest, "lowest", "lower", version=SEARCH_IDENTITY, prepare=self._kernels),
        )

    def details(self) -> dict[str, Any]:
        return {"bands": [list(place) for place in self.places]}
