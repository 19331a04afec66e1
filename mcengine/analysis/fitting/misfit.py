"""How far the data lie off a fitted model, where, and whether any parameters bring them within a tolerance."""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from mcengine.analysis.fitting.intervals import Fitter
from mcengine.analysis.locating.contrast import Contrast
from mcengine.analysis.locating.regions import Standard, edges, find_regions
from mcengine.analysis.locating.results import Region
from mcengine.calibration.multiplicity import bonferroni
from mcengine.calibration.search import Search
from mcengine.calibration.search_bound import SearchBound
from mcengine.calibration.tolerance import Tolerance
from mcengine.calibration.verdicts import Rule
from mcengine.distributions.covariance import BinCovariance
from mcengine.spectra.estimator import Estimator

_THIRD_OCTAVE = 2 ** (1 / 3)
_FEWEST_BANDS = 10  # of a band that is too narrow for as many third-octaves
_MOST_SCATTER = 0.2  # of a band's level by chance; a band is widened until it scatters less
_MOST_STEPS = 40  # of the search for parameters that are within the tolerance


@dataclass(frozen=True)
class BandLevel:
    """The mean of the data over the fit is `size` from `low` to `high` Hz."""

    low: float
    high: float
    size: float


@dataclass(frozen=True)
class Misfit:
    """How far the data lie off Whittle's fit.

    `bands` are third-octaves, or wider where those would scatter too much. `rms` is the share by which their levels
    are off, as a root mean square in the logarithm, and `chance` is about what a true model would leave.
    `regions` are those beyond chance and any tolerance, largest first.
    """

    rms: float
    chance: float
    regions: tuple[Region, ...]
    bands: tuple[BandLevel, ...]


def _level_bands(frequencies: np.ndarray, covariance: BinCovariance) -> np.ndarray:
    """Rows (start, stop) of the points in each third-octave, or in as many of them as fix a level well."""
    count = max(_FEWEST_BANDS, math.ceil(math.log(frequencies[-1] / frequencies[0], _THIRD_OCTAVE)))
    ends = [0]
    for stop in np.unique(
        frequencies.searchsorted(np.geomspace(frequencies[0], frequencies[-1], count + 1)[1:-1])
    ).tolist():
        if stop > ends[-1] and covariance.variances(np.array(ends[-1:]), np.array([stop]))[0] < _MOST_SCATTER**2:
            ends.append(stop)
    return np.column_stack([ends, [*ends[1:], frequencies.size]])


class FitRatio:
    """A spectrum over its fit. Its runs are judged by a `null` that is cautious, and so holds after any fit."""

    def __init__(
        self, fitter: Fitter, psd: np.ndarray, setup: Estimator, covariance: BinCovariance, tolerance: Tolerance
    ) -> None:
        self._fitter, self._setup, self._search = fitter, setup, Search.over(covariance, setup.positions)
        self._best = Contrast(self._search, setup.bins, psd, self._expected(fitter.best), "two-sided", tolerance)
        self.null = SearchBound(2 * len(self._search.runs))

    def _expected(self, point: np.ndarray) -> np.ndarray:
        return self._fitter.family.psd(point[None])[0] * self._search.mean

    def misfit(self, alpha: float, *, located: bool) -> Misfit:
        standard = Standard(Rule(self.null, "excess", "bound"), bonferroni, alpha)
        regions = find_regions(self._best, self._setup, standard)[0] if located else ()
        largest = sorted(regions, key=lambda region: -abs(math.log(region.size.value)))
        bands = _level_bands(self._setup.frequencies, self._search.bin_covariance)
        levels = self._search.means(self._best.ratio, bands)[0]
        spans = (edges(self._setup.bins[start:stop], self._setup) for start, stop in bands)
        return Misfit(
            math.expm1(math.sqrt(np.mean(np.log(levels) ** 2))),
            math.expm1(math.sqrt(np.mean(self._search.bin_covariance.variances(*bands.T)))),
            tuple(dataclasses.replace(region, p_is_bound=True) for region in largest),
            tuple(BandLevel(*span, level) for span, level in zip(spans, levels.tolist(), strict=True)),
        )

    def least_score(self) -> float:
        """The highest score of a run beyond the tolerance, at the parameters that come nearest to meeting it.

        Whittle's fit follows the bulk of the points, and may leave a few outside although other parameters would not.
        """
        from scipy import optimize

        fitter, free = self._fitter, self.null.bound(1.0, upper=True)  # no lower score can lower the p-value

        def strengths(steps: np.ndarray) -> np.ndarray:
            expected = np.nan_to_num(self._expected(fitter.best + steps * fitter.errors), nan=0.0)
            return dataclasses.replace(self._best, expected=expected).strengths[0]

        def excess(steps: np.ndarray) -> np.ndarray:
            return np.maximum(strengths(steps) - free, 0) ** 2  # whose squares heed the highest runs most

        steps, box = np.zeros(fitter.best.size), (fitter.family.box - fitter.best) / fitter.errors
        if (highest := float(strengths(steps).max())) <= free:
            return highest
        found = optimize.least_squares(excess, steps, bounds=box, method="dogbox", max_nfev=_MOST_STEPS * steps.size)
        return min(highest, float(strengths(found.x).max()))
