"""Which differences are lines: peaks of the louder spectrum that the window cannot resolve."""

import math
from dataclasses import dataclass

import numpy as np

from mcengine.analysis.locating.contrast import Contrast
from mcengine.calibration.search import parts_of, scores_of
from mcengine.diagnostics.lines import Line, dominated_bins
from mcengine.estimation.welch_covariance import white_variances
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.windows import Tapers, noise_bandwidth

_FLOOR_BINS = 24  # on either side of a peak's main lobe, whose median is its floor
_LEAST_PROMINENCE = 2.0  # standard deviations of a bin, by which a peak must rise above its floor


@dataclass(frozen=True, eq=False)
class Peak:
    """A line that is highest at the point `top` and centred on the bin `centre`, and the `points` that it reaches."""

    top: int
    centre: float
    points: np.ndarray


class ContrastLines:
    """The lines of a contrast. The louder spectrum is the data's for an excess, the reference's for a deficit."""

    def __init__(self, contrast: Contrast, setup: Estimator) -> None:
        self._averages = setup.counts
        self._uneven = not setup.uniform
        setup = setup.as_welch()
        self._contrast, self._setup = contrast, setup
        #: The bins from a tone to the end of its main lobe.
        self.lobe = math.ceil(setup.lobe)
        self._widest = round(noise_bandwidth(setup.window, setup.segment)) + 1
        # Widths are weighed as in smooth noise, also where the reference has a line.
        self._smooth = white_variances(setup, np.arange(1, 2 * self.lobe + 2))

    def _louder(self, sign: int) -> np.ndarray:
        if self._uneven:  # its points lie too far apart for a floor, unless the trend is divided out
            return self._contrast.ratio**sign
        return self._contrast.psd if sign > 0 else self._contrast.expected

    def _floors(self, values: np.ndarray, tops: np.ndarray) -> np.ndarray:
        """The medians below and above each top. What lies past an end of the band is taken from the other side."""
        steps = np.multiply.outer([-1, 1], self.lobe + 1 + np.arange(_FLOOR_BINS))[:, None]
        places = tops[:, None] + steps
        places = np.where((places < 0) | (places >= values.size), tops[:, None] - steps, places)
        return np.median(values.take(places, mode="clip"), axis=2)

    def _floor(self, values: np.ndarray, top: int) -> float:
        return float(np.sqrt(self._floors(values, np.array([top]))).prod())

    def _narrow(self, height: np.ndarray, top: int) -> bool:
        """Whether, of the runs around the top, a narrow one stands out most. `height` is over the floor."""
        starts, stops = (ends.ravel() for ends in np.meshgrid(np.arange(top + 1), np.arange(top + 1, height.size + 1)))
        sums = np.append(0, np.cumsum(height))
        means = np.maximum((sums[stops] - sums[starts]) / (stops - starts), 1)
        best = np.argmax((means - 1 - np.log(means)) / self._smooth[stops - starts - 1])
        return bool(stops[best] - starts[best] <= self._widest)

    def peak(self, top: int, sign: int) -> Peak | None:
        """The line at this point, if there is one."""
        contrast, louder, setup = self._contrast, self._louder(sign), self._setup
        if not 0 < top < louder.size - 1 or louder[top] < louder[top - 1 : top + 2].max():
            return None
        floor = max(self._floor(louder, top), louder[top] * 1e-30)
        first, rise = max(0, top - self.lobe), louder[top] / floor
        height = louder[first : top + self.lobe + 1] / floor
        if rise <= 1 or 2 * self._averages[top] * (rise - 1 - math.log(rise)) < _LEAST_PROMINENCE**2:
            return None
        if not self._narrow(height, top - first):
            return None
        centre = float(contrast.bins[top])
        if isinstance(setup.window, Tapers):  # their main lobe has a flat top
            near = np.flatnonzero(np.abs(contrast.bins - centre) <= 2 * self.lobe)
            centre = float(np.average(contrast.bins[near], weights=np.maximum(louder[near] / floor - 1, 0)))
        elif contrast.bins[top + 1] - contrast.bins[top - 1] == 2:
            # A main lobe is nearly Gaussian. A neighbour that noise has taken below the floor keeps a little.
            before, here, after = np.log(np.maximum(louder[top - 1 : top + 2] / floor - 1, min(0.5, (rise - 1) / 4)))
            centre += float((after - before) / (2 * (2 * here - before - after) or 1))
        # A skirt matters only where it shows above both spectra.
        difference, other = abs(contrast.psd[top] - contrast.expected[top]), self._floor(self._louder(-sign), top)
        excess = rise - 1 if self._uneven else difference / max(floor, other)
        reached = dominated_bins(Line(centre, 1 + excess, 1), setup, self._averages[top])
        start, stop = contrast.bins.searchsorted([reached[0], reached[-1] + 1])
        return Peak(top, centre, np.arange(min(start, top), max(stop, top + 1)))

    def within(self, points: np.ndarray, sign: int) -> Peak | None:
        """The line that these points amount to, if they are no more than a main lobe."""
        if points[-1] - points[0] > 2 * self.lobe:
            return None
        return self.peak(int(points[self._louder(sign)[points].argmax()]), sign)

    def outstanding(self, sign: int, critical: float) -> list[Peak]:
        """The lines whose highest bin has this score, even against the bins around it if those are off too."""
        ratio, louder, bin_covariance = (
            self._contrast.beyond(sign),
            self._louder(sign),
            self._contrast.search.bin_covariance,
        )

        def significant(tops: np.ndarray, around: np.ndarray | float) -> np.ndarray:
            means, variances = (
                parts_of(ratio[tops] / around, bin_covariance.share),
                bin_covariance.variances(tops, tops + 1),
            )
            return tops[sign * scores_of(means, variances, bin_covariance.share) > critical]

        tops = significant(1 + np.flatnonzero((louder[1:-1] > louder[:-2]) & (louder[1:-1] >= louder[2:])), 1.0)
        tops = significant(tops, np.maximum(self._floors(ratio**sign, tops).max(axis=0), 1) ** sign)
        peaks: list[Peak] = []
        for top in tops[np.argsort(-louder[tops])].tolist():
            if all(abs(top - other.top) >= self.lobe for other in peaks) and (peak := self.peak(top, sign)):
                peaks.append(peak)
        return peaks
