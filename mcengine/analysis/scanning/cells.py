"""A scan as cells of time and frequency: the power of each stretch at each point, over its reference."""

import dataclasses
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from mcengine.analysis.scanning.features import Bins
from mcengine.analysis.scanning.survey import ScanSurvey
from mcengine.calibration.search import Search, mean_at, parts_of, scores_of
from mcengine.calibration.search_bound import SearchBound
from mcengine.calibration.tolerance import Tolerance
from mcengine.distributions.covariance import BinCovariance
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.windows import noise_bandwidth

_BLOCK = 2**18  # cells that are worked on at once
_WIDEST_RATIO = 1e12  # within which running sums keep four digits
_FOR_A_MEDIAN = 101  # stretches
_OUTLYING = 4.5  # standard deviations from the median of its point, beyond which a cell is no part of the reference


@dataclass(frozen=True, eq=False)
class Points:
    """The bins or the wavelet scales, rising in frequency, with the `covariance` of one stretch.

    `bands` are rows (start, stop) of those that the scan tests together.
    `lobe` is the number of points from a tone to the end of its main lobe; 0 for scales, which show no lines.
    A tone's power is that of its highest point times `widest` at most.
    """

    lows: np.ndarray
    frequencies: np.ndarray
    highs: np.ndarray
    covariance: BinCovariance
    bands: np.ndarray
    lobe: int = 0
    widest: float = 0.0


def _of_survey(survey: ScanSurvey, bound: BoundModel) -> tuple[Points, np.ndarray, np.ndarray | None]:
    """The points, the power of every stretch at them, and that of a reference apart from the run."""
    features, values = survey.features, survey.cut.values
    apart = None
    if survey.total is not None and survey.members is None:
        apart = survey.total / (survey.design.pooled * survey.cut.level)
    if isinstance(features, Bins):
        setup = features.setup
        lows, highs = setup.hertz(setup.bins - 0.5), setup.hertz(setup.bins + 0.5)
        bands = np.array([(band.index.start, band.index.stop) for band in features.bands])
        shape = math.ceil(setup.lobe), noise_bandwidth(setup.window, setup.window_length) + 1
        return Points(lows, setup.frequencies, highs, bound.moments.covariance, bands, *shape), values, apart
    scales = features.bands[::-1]
    lows, highs, counts = np.array([(scale.low, scale.high, scale.size) for scale in scales]).T

    def power(squares: np.ndarray) -> np.ndarray:
        return np.stack([squares[..., scale.index].mean(axis=-1) for scale in scales], axis=-1)

    covariance = BinCovariance(np.ones(counts.size), counts / counts.max(), 2 / counts[None])
    points = Points(lows, np.sqrt(lows * highs), highs, covariance, np.arange(counts.size)[:, None] + [0, 1])
    return points, power(values), None if apart is None else power(apart)


def _inliers(values: np.ndarray, members: np.ndarray, covariance: BinCovariance) -> np.ndarray:
    """The cells of the members that lie near the median of their point."""
    rows = np.flatnonzero(members)
    if rows.size < 3:
        return np.repeat(members[:, None], values.shape[1], axis=1)
    rows = rows[:: math.ceil(rows.size / _FOR_A_MEDIAN)]
    shapes = 1 / covariance.covariance[0]
    typical = np.median(values[rows], axis=0) * shapes / special.gammaincinv(shapes, 0.5)
    low, high = (typical * mean_at(z, shapes / (1 + 2 / rows.size)) for z in (-_OUTLYING, _OUTLYING))
    return members[:, None] & (values >= low) & (values <= high)


@dataclass(frozen=True, eq=False)
class Cells:
    """`values` are (stretches, points). Their reference is `expected`, or the mean of the other `typical` cells.

    It rests on so many independent stretches, `pooled`, of which a model has none. `sharing` stretches hold a sample.
    """

    points: Points
    values: np.ndarray
    expected: np.ndarray | None
    typical: np.ndarray | None
    pooled: float
    sharing: float
    signs: tuple[int, ...]
    tolerance: Tolerance

    @classmethod
    def of(cls, survey: ScanSurvey, bound: BoundModel) -> "Cells":
        """`bound` is the noise of one stretch."""
        design, (points, values, apart) = survey.design, _of_survey(survey, bound)
        signs = {"two-sided": (1, -1), "excess": (1,), "deficit": (-1,)}[design.alternative]
        sharing = max(1.0, design.length / design.hop)
        if survey.members is None:
            expected = points.covariance.mean / survey.cut.level if apart is None else apart
            return cls(points, values, expected, None, design.pooled, sharing, signs, survey.tolerance)
        members = survey.ordinary()
        pooled = max(1.0, (members.sum() - 1) / sharing)
        typical = _inliers(values, members, points.covariance)
        return cls(points, values, None, typical, pooled, sharing, signs, survey.tolerance)

    def with_typical(self, typical: np.ndarray) -> "Cells":
        return dataclasses.replace(self, typical=typical)

    def blocks(self) -> Iterator[slice]:
        rows = max(1, _BLOCK // self.values.shape[1])
        return (slice(start, start + rows) for start in range(0, len(self.values), rows))

    @functools.cached_property
    def _totals(self) -> tuple[np.ndarray, np.ndarray]:
        """The sum and the number of the typical cells of each point. Where none is, all count."""
        assert self.typical is not None
        total, count = self.values.sum(axis=0, dtype=float, where=self.typical), self.typical.sum(axis=0)
        total[count == 0] = np.median(self.values[:, count == 0], axis=0)
        return total, np.maximum(count, 1)

    @property
    def reference(self) -> np.ndarray:
        return self._totals[0] / self._totals[1] if self.expected is None else self.expected

    @functools.cached_property
    def ratio(self) -> np.ndarray:
        """Each cell over its reference, in which it has no part."""
        ratio = np.empty(self.values.shape, np.float32)
        for rows in self.blocks():
            own, reference = self.values[rows].astype(float), self.expected
            if self.typical is not None:
                total, count = self._totals
                inside = self.typical[rows] & (count > 1)
                reference = np.maximum(total - own * inside, 1e-15 * total) / (count - inside)
            ratio[rows] = np.clip(own / reference, 1 / _WIDEST_RATIO, _WIDEST_RATIO)
        return ratio

    def covariance(self, stretches: int = 1, points: np.ndarray | None = None) -> BinCovariance:
        """The covariance of the mean of so many stretches in a row against the reference, at these points."""
        one = self.points.covariance if points is None else self.points.covariance.of(points)
        own = dataclasses.replace(one, covariance=one.covariance / (1 + (stretches - 1) / self.sharing))
        return own.against(dataclasses.replace(one, covariance=one.covariance / self.pooled)) if self.pooled else own

    @functools.cached_property
    def search(self) -> Search:
        return Search.over(self.covariance(), self.points.frequencies)

    @property
    def null(self) -> SearchBound:
        """The law of the highest score in any run of points, in any stretch."""
        return SearchBound(len(self.values) * len(self.search.runs) * len(self.signs))

    def strengths(self, ratio: np.ndarray, sign: int, search: Search | None = None) -> np.ndarray:
        """For rows of ratios, the score of every run beyond the tolerance, made positive in this direction."""
        search = search or self.search
        parts = parts_of(ratio.astype(float) / self.tolerance.factor(sign), search.share) * search.weights
        sums, (starts, stops) = np.pad(parts.cumsum(axis=-1), ((0, 0), (0, 0), (1, 0))), search.runs.T
        means = (sums[..., stops] - sums[..., starts]) / search.bin_covariance.weight(starts, stops)
        return sign * scores_of(np.maximum(means, 1 / _WIDEST_RATIO), search.variances, search.share)

    @functools.cached_property
    def strongest(self) -> tuple[np.ndarray, np.ndarray]:
        """The highest score of each stretch, and its sign."""
        sided = np.hstack(
            [[self.strengths(self.ratio[rows], sign).max(axis=1) for sign in self.signs] for rows in self.blocks()]
        )
        return sided.max(axis=0), np.take(self.signs, sided.argmax(axis=0))
