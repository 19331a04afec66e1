"""Whether the data are coherent with some witnesses together."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mcengine.analysis.coherence.channel import Channel, Version
from mcengine.analysis.coherence.lines import Lines
from mcengine.analysis.coherence.loudness import common_loudness
from mcengine.analysis.coherence.null import Null
from mcengine.analysis.coherence.regression import Projection, project
from mcengine.analysis.coherence.segments import Segments
from mcengine.analysis.locating.contrast import Contrast
from mcengine.calibration.tolerance import Tolerance
from mcengine.diagnostics.examine import Care


@dataclass(frozen=True, eq=False)
class Judgement:
    """Arrays run over the points. Unless they are kept, shared lines have no part in the verdict."""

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
    def logs(self) -> np.ndarray:
        """-ln(1 - coherence)."""
        return -np.log(self.projection.shares[-1])

    @property
    def true_coherence(self) -> np.ndarray:
        """Each point's, less what chance gives. It may be negative."""
        return -np.expm1(self.null.chance - self.logs)

    @property
    def lobe(self) -> int:
        return math.ceil(self.segments.setup.lobe)

    @functools.cached_property
    def lines(self) -> Lines:
        channels = *self.witnesses, self.target
        return Lines.of(channels, [self.version(channel).psd for channel in channels], self.logs, self.null, self.lobe)

    @functools.cached_property
    def counted(self) -> np.ndarray:
        """The points that have a part in the verdict."""
        counted = ~self.lines.ruled | self.lines.tops
        return counted if self.care.lines == "keep" else counted & ~self.lines.shared

    @functools.cached_property
    def loudness(self) -> np.ndarray:
        return common_loudness(self.projection.weighed, self.null.worth, ~(self.lines.ruled | self.lines.shared))

    @functools.cached_property
    def excess(self) -> np.ndarray:
        return self.logs / (self.null.chance * self.loudness * np.where(self.lines.ruled, self.segments.tonal, 1))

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
