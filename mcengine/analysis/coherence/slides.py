"""Time slides: the coherence that is left when the witnesses are moved against the data by whole segments.

No coupling survives that, so what is left shows the coherence that these very channels have by chance. It is higher
than for smooth noise where both keep their phase from segment to segment, as under lines.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from mcengine.analysis.coherence.segments import PointGroup, Segments, Transforms, squared

_KEPT = 12  # slides in each direction that are also kept one by one
_OVERLAPPING = 0.05  # a correlation of two segments, which would bring its square of a real coherence into a slide
_BATCH, _FEWEST_POINTS = 2**15, 16  # values and points that are transformed at once


@dataclass(frozen=True, eq=False)
class _Plan:
    """The slides of a group's segments, which lie in `slots` of a regular grid, so that a gap is slid as well.

    `shares` are those of the segments that have a partner at each of the `lags`. Slides that lie `stride` apart are
    nearly independent, and all of one direction are worth so many `independent` ones.
    """

    slots: np.ndarray
    on_grid: bool
    period: int
    lags: np.ndarray
    shares: np.ndarray
    stride: int
    independent: float


@functools.lru_cache(maxsize=4)
def _plans(segments: Segments) -> list[_Plan | None]:
    return [_plan(group) for group in segments.blocks]


def _plan(group: PointGroup) -> _Plan | None:
    """From the first slide at which no segments overlap, up to half of the record. None if there is no such slide."""
    if not (steps := np.maximum(np.diff(group.starts), 1)).size:
        return None
    spacing = steps[steps <= steps.min() + 1].mean()  # starts are rounded to samples
    slots = np.append(0, np.cumsum(np.maximum(np.round(steps / spacing), 1))).astype(int)
    overlaps = np.array([float(np.abs(diagonal).max()) for diagonal in group.diagonals])
    lags = np.arange(max(2, 1 + int(np.sum(overlaps > _OVERLAPPING))), (slots[-1] + 1) // 2 + 1)
    if not lags.size:
        return None
    period = int(scipy.fft.next_fast_len(int(slots[-1] + 1 + lags[-1])))
    pairs = np.fft.irfft(squared(np.fft.rfft(np.bincount(slots), period)), period).round()[lags]
    if not (paired := pairs > 0).any():
        return None
    both = np.concatenate([overlaps[::-1], [1.0], overlaps])
    alike = np.convolve(both, both) / (both @ both)  # the correlation of the cross-spectra at neighbouring slides
    shares, inflation = pairs[paired] / slots.size, float(alike @ alike)
    on_grid = np.array_equal(group.starts - group.starts[0], slots * steps.min())
    independent = max(1.0, shares.sum() ** 2 / (shares @ shares) / inflation)
    return _Plan(slots, on_grid, period, lags[paired], shares, math.ceil(inflation - 0.1), independent)


def _slid(plan: _Plan, turns: np.ndarray | float, units: Sequence[np.ndarray]) -> np.ndarray:
    """The coherence at each slide, times its share of the segments, as (directions, slides, points)."""
    grid = np.zeros((len(units), plan.period, units[0].shape[1]), np.complex64)
    for own, unit in zip(grid, units, strict=True):
        own[plan.slots] = unit if plan.on_grid else unit * turns
    spectra = scipy.fft.fft(grid, axis=1, overwrite_x=True)
    products = scipy.fft.ifft(spectra[:-1].conj() * spectra[-1], axis=1, overwrite_x=True)
    return squared(products[:, np.stack([plan.lags, -plan.lags])]).sum(axis=0)


@dataclass(frozen=True, eq=False)
class Slides:
    """The coherence at the slides, over its mean for smooth noise. The last axis runs over the points.

    `directions` has the means of the slides forwards and backwards, each of which is worth so many `independent` ones.
    `single` has some slides that are nearly independent, and NaN where a point has too few segments for one.
    """

    directions: np.ndarray
    independent: np.ndarray
    single: np.ndarray

    @property
    def factor(self) -> np.ndarray:
        """That on each point's chance coherence."""
        return np.asarray(np.maximum(self.directions.mean(axis=0), 1))

    @property
    def freedom(self) -> np.ndarray:
        """The independent slides of these very channels: a memory that raises the coherence makes slides alike too."""
        return np.asarray(np.maximum(2 * self.independent / self.factor, 1e-9))

    @classmethod
    def of(cls, segments: Segments, units: Sequence[Transforms]) -> "Slides":
        """From orthonormal vectors over the segments that span the witnesses, and last the data's unit vectors."""
        count, last = len(units) - 1, 0
        smooth = count / segments.effective_averages(count)
        directions, independent = np.ones((2, smooth.size)), np.zeros(smooth.size)
        single = np.full((2, _KEPT, smooth.size), np.nan, np.float32)
        for group, plan, *channels in zip(segments.blocks, _plans(segments), *units, strict=True):
            size, first = group.cycles.size, last
            last += size
            if plan is None:
                continue
            step = max(_FEWEST_POINTS, _BATCH // (count * plan.period))
            for start in range(0, size, step):
                some, points = slice(start, start + step), slice(first + start, first + min(size, start + step))
                turns = 1.0 if plan.on_grid else group.turns(some)
                slid = _slid(plan, turns, [channel[:, some] for channel in channels])
                directions[:, points] = slid.sum(axis=1) / (plan.shares.sum() * smooth[points])
                independent[points] = plan.independent
                kept = slice(0, _KEPT * plan.stride, plan.stride)
                shares = plan.shares[kept, None]
                single[:, : shares.size, points] = slid[:, kept] / (shares * smooth[points])
        return cls(directions, independent, single.reshape(-1, smooth.size))
