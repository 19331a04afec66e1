"""Time slides: the coherence that is left when the witnesses are moved against the data by whole segments.

No coupling survives that, so what is left shows the coherence that these very channels have by chance. It is higher
than for smooth noise where both keep their phase from segment to segment, as under lines.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mcengine.analysis.coherence.blocks import Overlap
from mcengine.analysis.coherence.segments import Segments
from mcengine.analysis.coherence.sums import CrossSums
from mcengine.spectra.fourier import squared

_KEPT = 12  # slides in each direction that are also kept one by one
_OVERLAPPING = 0.05  # a correlation of two segments, which would bring its square of a real coherence into a slide


def slide_lags(overlap: Overlap) -> range:
    """From the first slide at which no segments overlap, up to half of a block; by whole segments if there are any."""
    first, stop = 2 + int(max(np.flatnonzero(overlap.largest > _OVERLAPPING), default=0)), overlap.slots // 2 + 1
    return range(-(-first // overlap.period) * overlap.period, stop, overlap.period) or range(first, stop)


def _inflation(overlap: Overlap) -> float:
    """How many neighbouring slides are worth one independent slide."""
    both, step = np.concatenate([overlap.largest[::-1], [1.0], overlap.largest]), slide_lags(overlap).step
    alike = np.convolve(both, both)[both.size - 1 :: step] / (both @ both)  # the correlation of their cross-spectra
    return float(2 * alike @ alike - 1)


@functools.lru_cache(maxsize=4)
def _inflations(segments: Segments) -> list[float]:
    return list(map(_inflation, segments.overlaps))


@dataclass(frozen=True, eq=False)
class Slides:
    """The coherence at the slides, over its mean for smooth noise. The last axis runs over the points.

    `directions` has the means of the slides forwards and backwards, each of which is worth so many `independent` ones.
    `single` has some slides that are nearly independent, and NaN where a point has too few segments for one. `shares`
    are those of the segments that meet in a typical slide.
    """

    directions: np.ndarray
    independent: np.ndarray
    single: np.ndarray
    shares: np.ndarray

    @property
    def factor(self) -> np.ndarray:
        """That on each point's chance coherence."""
        return np.asarray(np.maximum(self.unslid(self.directions.mean(axis=0)), 1))

    def unslid(self, levels: np.ndarray) -> np.ndarray:
        """The factors without a slide. A memory as long as the record acts through all segments, not only a share."""
        return np.asarray(np.maximum(levels, 1 + (levels - 1) / self.shares))

    @property
    def freedom(self) -> np.ndarray:
        """The independent slides of these very channels: a memory that raises the coherence makes slides alike too."""
        return np.asarray(np.maximum(2 * self.independent / np.maximum(self.directions.mean(axis=0), 1), 1e-9))

    @classmethod
    def of(cls, segments: Segments, sums: Sequence[CrossSums]) -> "Slides":
        count, last = sums[0].slid.shape[2], 0
        smooth = count / segments.effective_averages(count)
        directions, independent = np.ones((2, smooth.size)), np.zeros(smooth.size)
        met = np.ones(smooth.size)
        single = np.full((2, _KEPT, smooth.size), np.nan, np.float32)
        for overlap, inflation, own in zip(segments.overlaps, _inflations(segments), sums, strict=True):
            points = slice(last, last := last + overlap.points)
            if not (paired := np.flatnonzero(own.pairs)).size:
                continue
            shares = own.pairs / overlap.count  # of the segments, that have a partner
            slid = squared(own.slid).sum(axis=2).transpose(1, 2, 0)
            directions[:, points] = slid.sum(axis=1) / (shares.sum() * smooth[points])
            independent[points] = max(1.0, shares.sum() ** 2 / (shares @ shares) / inflation)
            met[points] = shares @ shares / shares.sum()
            kept = paired[:: math.ceil(inflation - 0.1)][:_KEPT]
            single[:, : kept.size, points] = slid[:, kept] / (shares[kept, None] * smooth[points])
        return cls(directions, independent, single.reshape(-1, smooth.size), met)
