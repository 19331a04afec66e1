"""Whether the data are coherent with some witnesses together."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mcengine.analysis.coherence.channel import Channel
from mcengine.analysis.coherence.lines import LineMasks, excess_over_slides
from mcengine.analysis.coherence.loudness import Loudness, common_loudness
from mcengine.analysis.coherence.null import CoherenceNull
from mcengine.analysis.coherence.regression import Projection, cross_spectra, project
from mcengine.analysis.coherence.segments import Segments
from mcengine.analysis.coherence.slides import Slides
from mcengine.analysis.locating.contrast import Contrast
from mcengine.calibration.search import scores_of
from mcengine.calibration.tolerance import Tolerance
from mcengine.streaming.cross_spectra import CrossSpectra

FEW_COUNTED = 0.25  # of the points
_FREE = 4.0  # independent slides; a steady tone has one or two


@dataclass(frozen=True, eq=False)
class CoherenceJudgement:
    """The coherence test's arrays, over the points.

    The verdict searches runs of the `counted` points. Those under shared lines are judged one by one against their
    time slides, unless the user `keeps_lines`.
    """

    segments: Segments
    null: CoherenceNull
    target: Channel
    witnesses: Sequence[Channel]
    keeps_lines: bool

    @property
    def channels(self) -> tuple[Channel, ...]:
        """The target is last."""
        return *self.witnesses, self.target

    def cross_spectra(self, *, whitened: bool = True) -> CrossSpectra:
        """Those of the `channels` as they are aligned. A whitening filter's response is divided out again."""
        return cross_spectra([(each.whitened if whitened else each.plain).transforms for each in self.channels])

    @functools.cached_property
    def _fit(self) -> tuple[Projection, Slides]:
        projection, units = project([channel.whitened.transforms for channel in self.channels])
        return projection, Slides.of(self.segments, units)

    @property
    def projection(self) -> Projection:
        return self._fit[0]

    @property
    def slides(self) -> Slides:
        return self._fit[1]

    @functools.cached_property
    def logs(self) -> np.ndarray:
        """-ln(1 - coherence)."""
        return -np.log(self.projection.shares[-1])

    @property
    def true_coherence(self) -> np.ndarray:
        """Each point's coherence, less its null mean. It may be negative."""
        return -np.expm1(self.null.null_mean - self.logs)

    @property
    def lobe(self) -> int:
        return math.ceil(self.segments.setup.lobe)

    @functools.cached_property
    def lines(self) -> LineMasks:
        return LineMasks.of(self.channels, self.slides, 1 - self.projection.shares[-1], self.segments.tonal, self.lobe)

    @functools.cached_property
    def counted(self) -> np.ndarray:
        counted = ~self.lines.line_dominated | self.lines.tops
        return counted if self.keeps_lines else counted & ~self.lines.shared

    @functools.cached_property
    def loudness(self) -> Loudness:
        return common_loudness(self.projection, self.null.effective_averages, ~self.lines.shared, self.null.search)

    @functools.cached_property
    def tonal(self) -> np.ndarray:
        """The factor on the null mean for a line in one channel."""
        return np.where(self.lines.line_dominated, self.segments.tonal, 1)

    @functools.cached_property
    def excess(self) -> np.ndarray:
        return self.logs / (self.null.null_mean * self.loudness.coherence * self.tonal)

    def contrast_of(self, excess: np.ndarray) -> Contrast:
        excess, bins = np.where(self.counted, excess, 1.0), self.segments.setup.bins
        return Contrast(self.null.search, bins, excess, np.ones(bins.size), "excess", Tolerance())

    @functools.cached_property
    def contrast(self) -> Contrast:
        return self.contrast_of(self.excess)

    def alone(self, excess: np.ndarray) -> np.ndarray:
        """The score of each point by itself."""
        return scores_of(np.maximum(excess[None], 1e-30), self.null.search.variances[: excess.size], None)

    @functools.cached_property
    def line_scores(self) -> np.ndarray:
        """The scores of the points under shared lines against their slides, and -inf for the others."""
        if self.keeps_lines or not self.lines.shared.any():
            return np.full(self.logs.size, -np.inf)
        plain = self.logs / self.null.null_mean
        excess = excess_over_slides(plain, self.slides, self.projection.together, len(self.witnesses))
        return np.where(self.lines.shared, self.alone(excess), -np.inf)

    @functools.cached_property
    def score(self) -> float:
        return float(max(self.contrast.strengths[0].max(), self.line_scores.max()))

    @functools.cached_property
    def searched(self) -> float:
        """The share of a whole search that is made.

        Single points are a third of its runs, and raise about half of its false alarms. Those under shared lines raise
        none if they keep their phase for most of the record.
        """
        free = self.lines.shared & ~self.counted & (self.slides.freedom > _FREE)
        return float(self.counted.mean() + free.mean() / 2)

    @functools.cached_property
    def critical(self) -> float:
        """The score that a run must pass."""
        return self.null.critical(max(self.searched, FEW_COUNTED))

    def p_value(self, score: float) -> tuple[float, bool]:
        return self.null.p_value(score, max(self.searched, FEW_COUNTED))

    @property
    def reject(self) -> bool:
        return self.score > self.critical
