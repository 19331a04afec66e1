"""Whether the data are coherent with some witnesses together, and where."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from mcengine.analysis.coherence.channel import Channel, Version
from mcengine.analysis.coherence.loudness import common_loudness
from mcengine.analysis.coherence.null import Null
from mcengine.analysis.coherence.regression import Projection, project
from mcengine.analysis.coherence.results import CoherentRegion
from mcengine.analysis.coherence.segments import Segments
from mcengine.analysis.examination.examine import Care
from mcengine.analysis.examination.points import lobe
from mcengine.analysis.locating.bands import Band, find_bands
from mcengine.analysis.locating.contrast import Contrast
from mcengine.analysis.locating.regions import edges
from mcengine.analysis.tolerance import Tolerance
from mcengine.spectra.setup import runs_of
from mcengine.store.distribution import Quantity

_FLOOR_POINTS = 24  # on either side of a narrow region, whose median is its floor
_STANDING = 1.2  # a line stands out if its -ln(1 - coherence) is so many times that around it, plus 1
_TONAL = 0.5  # a narrow region is a line if the peaks of both channels could make this share of its coherence


def _runs(marked: np.ndarray) -> list[np.ndarray]:
    return [np.arange(first, last + 1) for first, last in runs_of(np.flatnonzero(marked))] if marked.any() else []


@dataclass(frozen=True, eq=False)
class Judgement:
    """Lines need care. The points under one hold a single number between them, so only its top counts.

    Lines of one frequency are coherent whether or not they are related. Unless they are kept, they have no part in the
    verdict, and are only listed.
    """

    segments: Segments
    null: Null
    target: Channel
    witnesses: Sequence[Channel]
    care: Care

    @functools.cached_property
    def leaky(self) -> np.ndarray:
        return np.any([channel.leaky for channel in (*self.witnesses, self.target)], axis=0)

    @functools.cached_property
    def whitened(self) -> bool:
        return self.care.whiten == "always" or (self.care.whiten == "auto" and bool(self.leaky.any()))

    def version(self, channel: Channel) -> Version:
        return channel.whitened if self.whitened else channel.plain

    @functools.cached_property
    def projection(self) -> Projection:
        return project([self.version(w).transforms for w in self.witnesses], self.version(self.target).transforms)

    @functools.cached_property
    def _logs(self) -> np.ndarray:
        return -np.log(self.projection.shares[-1])

    @property
    def true_coherence(self) -> np.ndarray:
        """Each point's, less what chance gives. It may be negative."""
        return -np.expm1(self.null.chance - self._logs)

    @functools.cached_property
    def _shared_lines(self) -> list[np.ndarray]:
        theirs = np.any([witness.touched for witness in self.witnesses], axis=0)
        both = theirs & self.target.touched
        return [run for run in _runs(both | self._ruled) if both[run].any()]

    @functools.cached_property
    def _ruled(self) -> np.ndarray:
        return np.any([channel.ruled for channel in (*self.witnesses, self.target)], axis=0)

    @functools.cached_property
    def shared(self) -> np.ndarray:
        """The points under lines that both the data and a witness have."""
        shared = np.zeros(self._logs.size, bool)
        shared[np.concatenate([np.empty(0, int), *self._shared_lines])] = True
        return shared

    @functools.cached_property
    def _tops(self) -> np.ndarray:
        tops = np.zeros(self._logs.size, bool)
        for channel in (*self.witnesses, self.target):
            if channel.touched.any():
                psd = self.version(channel).psd
                tops |= channel.touched & (psd == ndimage.maximum_filter1d(psd, 2 * self._lobe + 1))
        return tops

    @property
    def _lobe(self) -> int:
        return math.ceil(lobe(self.segments.setup))

    @functools.cached_property
    def counted(self) -> np.ndarray:
        """The points that have a part in the verdict."""
        counted = ~(self._ruled | self.shared) | self._tops
        return counted if self.care.lines == "keep" else counted & ~self.shared

    @functools.cached_property
    def loudness(self) -> np.ndarray:
        return common_loudness(self.projection.weighed, self.null.worth, ~(self._ruled | self.shared))

    @functools.cached_property
    def _excess(self) -> np.ndarray:
        return self._logs / (self.null.chance * self.loudness * np.where(self._ruled, self.segments.tonal, 1))

    @functools.cached_property
    def _contrast(self) -> Contrast:
        excess, bins = np.where(self.counted, self._excess, 1.0), self.segments.setup.bins
        return Contrast(self.null.search, bins, excess, np.ones(bins.size), "excess", Tolerance())

    @property
    def score(self) -> float:
        return float(self._contrast.strengths[0].max())

    @property
    def reject(self) -> bool:
        return self.score > self.null.critical

    def _above_floor(self, channel: Channel, points: np.ndarray, top: int) -> float:
        """The share of the top point's power that could be a line's."""
        psd = self.version(channel).psd
        sides = psd[: points[0]][-_FLOOR_POINTS:], psd[points[-1] + 1 :][:_FLOOR_POINTS]
        floor = max((np.median(side) for side in sides if side.size), default=math.inf)
        return max(0.0, 1 - floor / psd[top] + self.null.worth[top] ** -0.5 / 2)

    def _is_line(self, points: np.ndarray, top: int) -> bool:
        if points.size > 2 * self._lobe and not self.shared[points].all():
            return False
        theirs = max(self._above_floor(witness, points, top) for witness in self.witnesses)
        tonal = theirs * self._above_floor(self.target, points, top)
        return bool(self.shared[top] or tonal > _TONAL * self.true_coherence[top])

    def _region(self, points: np.ndarray, score: float) -> CoherentRegion:
        setup, top = self.segments.setup, int(points[self._logs[points].argmax()])
        line = self._is_line(points, top)
        used = np.array([top]) if line else points
        chance, worth = (self.null.chance * self.loudness)[used], self.null.worth[used]
        level = max(0.0, float(np.mean(self._logs[used] - chance)))
        # By chance alone, and from the coherence itself, whose scatter is correlated as the power's is.
        scatter, weights = self.null.search.scatter.of(used), np.full(used.size, 1 / used.size)
        apart = 2 * np.sqrt(scatter.covariance[:, 0] / scatter.covariance[0, 0]).sum() - 1
        own = -2 * math.expm1(-level) * apart * np.mean(self.loudness[used] / worth) / used.size
        spread = math.sqrt(scatter.variance_of(weights * chance) + own)
        # The search favours bins that chance has lifted, so the lower end allows for that.
        lo, hi = level - self.null.critical * spread, level - special.ndtri(self.null.alpha / 2) * spread
        p_value, p_is_bound = self.null.p_value(score)
        return CoherentRegion(
            *edges(setup.bins[points], setup),
            kind="line" if line else "band",
            frequency=float(setup.frequencies[top]) if line else None,
            direction="excess",
            size=Quantity(math.exp(level), math.exp(max(lo, 0.0)), math.exp(hi)),
            score=score,
            p_value=p_value,
            p_is_bound=p_is_bound,
            n_bins=points.size,
            coherence=-math.expm1(-level),
            highest=-math.expm1(-self._logs[top]),
        )

    @functools.cached_property
    def _bands(self) -> list[Band]:
        """Each with the score of its strongest run, which may reach past its edges."""
        bands = find_bands(self._contrast, self.null.critical, self._lobe) if self.reject else []
        strengths, (starts, stops) = self._contrast.strengths[0], self.null.search.runs.T
        rows = np.flatnonzero(strengths > self.null.critical)
        ends = np.array([(band.start, band.stop) for band in bands], int).reshape(-1, 2)
        first, after = ends[:, 1].searchsorted(starts[rows], side="right"), ends[:, 0].searchsorted(stops[rows])
        scores, own = np.array([band.score for band in bands]), after - first == 1  # runs that touch no other band
        np.maximum.at(scores, first[own], strengths[rows][own])
        return [dataclasses.replace(band, score=score) for band, score in zip(bands, scores.tolist(), strict=True)]

    def _is_part_of_a_band(self, line: np.ndarray) -> bool:
        """Whether it lies in one, and is no more coherent than its surroundings."""
        near = self._logs[max(0, line[0] - _FLOOR_POINTS) : line[-1] + 1 + _FLOOR_POINTS]
        within = any(band.start <= line[-1] + 1 and line[0] <= band.stop for band in self._bands)
        return within and self._logs[line].max() < _STANDING * (np.median(near) + 1)

    @functools.cached_property
    def coherent_lines(self) -> list[CoherentRegion]:
        """The shared lines that were left out of the verdict, and are coherent."""
        if self.care.lines == "keep" or not self._shared_lines:
            return []
        alone = self.null.search.scores(self._excess)[: self._excess.size]  # the first runs are the single points
        scores = [
            (points, float(alone[points].max())) for points in self._shared_lines if not self._is_part_of_a_band(points)
        ]
        return [self._region(points, score) for points, score in scores if score > self.null.critical]

    @functools.cached_property
    def regions(self) -> tuple[CoherentRegion, ...]:
        """Those of the verdict, strongest first, and then the `coherent_lines`."""
        found = [self._region(np.arange(band.start, band.stop), band.score) for band in self._bands]
        return tuple(region for some in (found, self.coherent_lines) for region in sorted(some, key=lambda r: -r.score))
