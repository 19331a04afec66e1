"""Whether the data are coherent with some witnesses together."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mcengine.analysis.coherence.channel import Channel, Version
from mcengine.analysis.coherence.lines import LineMasks
from mcengine.analysis.coherence.loudness import common_loudness
from mcengine.analysis.coherence.null import CoherenceNull
from mcengine.analysis.coherence.regression import Projection, project
from mcengine.analysis.coherence.segments import Segments
from mcengine.analysis.locating.contrast import Contrast
from mcengine.calibration.tolerance import Tolerance
from mcengine.diagnostics.preprocessing import Preprocessing


@dataclass(frozen=True, eq=False)
class CoherenceJudgement:
    """The coherence test's arrays, over the points. Shared lines count in the verdict only if they are kept."""

    segments: Segments
    null: CoherenceNull
    target: Channel
    witnesses: Sequence[Channel]
    preprocessing: Preprocessing

    @functools.cached_property
    def leaky(self) -> np.ndarray:
        return np.any([channel.leaky for channel in (*self.witnesses, self.target)], axis=0)

    @functools.cached_property
    def whitened(self) -> bool:
        return self.preprocessing.whiten == "always" or (self.preprocessing.whiten == "auto" and bool(self.leaky.any()))

    def version(self, channel: Channel) -> Version:
        return channel.whitened if self.whitened else channel.plain

    @functools.cached_property
    def projection(self) -> Projection:
        return project([self.version(w).transforms for w in self.witnesses], self.version(self.target).transforms)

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
        channels = *self.witnesses, self.target
        return LineMasks.of(
            channels, [self.version(channel).psd for channel in channels], self.logs, self.null, self.lobe
        )

    @functools.cached_property
    def counted(self) -> np.ndarray:
        """The points that have a part in the verdict."""
        counted = ~self.lines.line_dominated | self.lines.tops
        return counted if self.preprocessing.lines == "keep" else counted & ~self.lines.shared

    @functools.cached_property
    def loudness(self) -> np.ndarray:
        return common_loudness(
            self.projection.weighed, self.null.effective_averages, ~(self.lines.line_dominated | self.lines.shared)
        )

    @functools.cached_property
    def excess(self) -> np.ndarray:
        return self.logs / (
            self.null.null_mean * self.loudness * np.where(self.lines.line_dominated, self.segments.tonal, 1)
        )

    @functools.cached_property
    def contrast(self) -> Contrast:
        excess, bins = np.where(self.counted, self.excess, 1.0), self.segments.setup.bins
        return Contrast(self.null.search, bins, excess, np.ones(bins.size), "excess", Tolerance())

    @property
    def score(self) -> float:
        return float(self.contrast.strengths[0].max())

    @property
    def reject(self) -> bool:
        return self.score > self.null.critical
