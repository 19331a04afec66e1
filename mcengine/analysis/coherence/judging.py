"""Whether the data are coherent with some witnesses together."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from mcengine.analysis.coherence.bursts import Bursts, may_have_bursts
from mcengine.analysis.coherence.channel import Channel
from mcengine.analysis.coherence.fine_structure import FineStructure, fine_structure
from mcengine.analysis.coherence.lines import LineMasks, excess_over_slides
from mcengine.analysis.coherence.loudness import Loudness, common_loudness
from mcengine.analysis.coherence.null import CoherenceNull
from mcengine.analysis.coherence.passes import sums_of
from mcengine.analysis.coherence.regression import Projection, Regression, cross_spectra, project, regress
from mcengine.analysis.coherence.segments import Segments
from mcengine.analysis.coherence.slides import Slides, slide_lags
from mcengine.analysis.coherence.sums import CrossSums, Wanted
from mcengine.analysis.coherence.tapers import has_tapers
from mcengine.analysis.locating.contrast import Contrast
from mcengine.calibration.search import scores_of
from mcengine.calibration.tolerance import Tolerance
from mcengine.streaming.cross_spectra import CrossSpectra

FEW_COUNTED = 0.25  # of the points
_UNEXAMINED = 2  # bins next to DC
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
    #: Whether it is one of many, of which only the first needs a fit.
    is_ranked: bool = False

    @property
    def channels(self) -> tuple[Channel, ...]:
        """The target is last."""
        return *self.witnesses, self.target

    def sums(self, wanted: Wanted, *, whitened: bool = True) -> list[CrossSums]:
        """One pass over the channels."""
        return sums_of(self.segments, [each.whitened if whitened else each.plain for each in self.channels], wanted)

    @functools.cached_property
    def _sums(self) -> list[CrossSums]:
        return self.sums(Wanted(not self.is_ranked, [slide_lags(overlap) for overlap in self.segments.overlaps]))

    @functools.cached_property
    def _whitened_fit(self) -> list[CrossSums]:
        return self.sums(Wanted(errors=True)) if self.is_ranked else self._sums

    @functools.cached_property
    def _plain_fit(self) -> list[CrossSums]:
        filtered = any(channel.prefilter.order for channel in self.channels)
        return self.sums(Wanted(errors=True), whitened=False) if filtered else self._whitened_fit

    def cross_spectra(self, *, whitened: bool = True) -> CrossSpectra:
        """Those of the `channels` as they are aligned. A whitening filter's response is divided out again."""
        return cross_spectra(self.segments, self._sums if whitened else self._plain_fit)

    def regression(self, *, whitened: bool) -> Regression:
        return regress(self.segments, self._whitened_fit if whitened else self._plain_fit)

    @functools.cached_property
    def projection(self) -> Projection:
        return project(self.segments, self._sums)

    @functools.cached_property
    def slides(self) -> Slides:
        return Slides.of(self.segments, self._sums)

    @functools.cached_property
    def bursts(self) -> dict[Channel, Bursts]:
        """Those of the channels that have any, the target first."""
        kurtoses = np.concatenate([each.peaked for each in self._sums]).T * self.segments.counts
        suspects = [
            channel
            for channel, kurtosis in zip(self.channels, kurtoses, strict=True)
            if self.segments.blocks or may_have_bursts(kurtosis)
        ]
        return {each: each.bursts for each in (self.target, *self.witnesses) if each in suspects and each.bursts}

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
        psds, coherence = self.cross_spectra().psds, 1 - self.projection.shares[-1]
        return LineMasks.of(self.channels, psds, self.slides, coherence, self.segments.tonal, self.lobe)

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
    def fine_structure(self) -> FineStructure:
        expected = self.loudness.coherence * self.tonal
        clear, setup = ~self.lines.shared, self.segments.setup
        found = fine_structure(self.slides, expected, clear, len(self.witnesses), self.null.search)
        # Tapers see to the very edge of their lobe, and next to DC no peak is found as a line or whitened away.
        blind = (setup.bins < setup.lobe + _UNEXAMINED) & has_tapers(setup)
        # A point whose main lobe touches a shared line may hold its skirt, though its few slides happen to be low.
        beside = ndimage.maximum_filter1d(self.lines.shared, 2 * self.lobe + 1) & setup.uniform
        return found.suspecting(clear & (blind | beside), self.slides, expected, len(self.witnesses))

    @functools.cached_property
    def excess(self) -> np.ndarray:
        return self.fine_structure.excess(self.logs / (self.null.null_mean * self.loudness.coherence * self.tonal))

    @property
    def thresholds(self) -> list[np.ndarray]:
        """The pointwise and the simultaneous thresholds of coherence."""
        null_mean = self.null.null_mean * self.loudness.coherence
        return [-np.expm1(-null_mean * self.fine_structure.raw(excess)) for excess in self.null.thresholds()]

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
