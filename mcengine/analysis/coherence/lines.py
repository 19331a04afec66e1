"""Spectral lines, which affect coherence in two ways.

The points under a line hold a single number between them, so only its top counts. And lines of one frequency are
coherent whether or not they are related.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from mcengine.analysis.coherence.channel import Channel
from mcengine.analysis.coherence.null import CoherenceNull
from mcengine.calibration.search import scores_of
from mcengine.spectra.estimator import marked_runs

AROUND = 24  # points on either side of a line, whose median is its floor
_NEARLY = 1.0  # below the critical score: a peak of coherence that is so high may be part of a finding
_MOST_PEAKS = 100  # that are looked into
_QUIET = 1.5  # times the null mean: the median coherence around a peak that stands alone
_TONAL = 0.5  # a peak of coherence is a line if the peaks of the channels' own spectra could make this share of it


def _above_floor(psd: np.ndarray, top: int, lobe: int, effective: float) -> float:
    """The share of the top point's power that could be a line's, with one standard error to spare."""
    sides = psd[: max(0, top - lobe)][-AROUND:], psd[top + lobe + 1 :][:AROUND]
    floor = max((np.median(side) for side in sides if side.size), default=math.inf)
    return max(0.0, 1 - floor / (psd[top] * (1 + effective**-0.5)))


def _faint(logs: np.ndarray, null: CoherenceNull, spectra: Sequence[np.ndarray], lobe: int) -> np.ndarray:
    """The points under lone peaks of coherence that could be those of two tones, though one is too faint to be seen."""
    excess, marked = logs / null.null_mean, np.zeros(logs.size, bool)
    tops = np.flatnonzero(excess == ndimage.maximum_filter1d(excess, 2 * lobe + 1))
    scores = scores_of(np.maximum(excess[None, tops], 1), null.search.bin_covariance.covariance[0, tops], None)
    tops = tops[scores > null.critical - _NEARLY]
    for top in tops[np.argsort(-excess[tops])][:_MOST_PEAKS].tolist():
        *theirs, own = (_above_floor(psd, top, lobe, null.effective_averages[top]) for psd in spectra)
        alone = np.median(excess[max(0, top - AROUND) : top + AROUND + 1]) < _QUIET
        narrow = 2 * logs.take([top - lobe, top + lobe], mode="clip").max() < logs[top]
        if alone and narrow and max(theirs) * own > _TONAL * -math.expm1(null.null_mean[top] - logs[top]):
            marked[max(0, top - lobe // 2 - 1) : top + lobe // 2 + 2] = True
    return marked


@dataclass(frozen=True, eq=False)
class LineMasks:
    """Masks of points: `line_dominated` in any channel, their `tops`, and those under `shared` lines."""

    line_dominated: np.ndarray
    tops: np.ndarray
    shared: np.ndarray

    @classmethod
    def of(
        cls,
        channels: Sequence[Channel],
        spectra: Sequence[np.ndarray],
        logs: np.ndarray,
        null: CoherenceNull,
        lobe: int,
    ) -> "LineMasks":
        """The masks of these channels, the target last. `logs` are -ln(1 - coherence)."""
        line_dominated, (tops, shared) = (
            np.any([channel.line_dominated for channel in channels], axis=0),
            np.zeros((2, logs.size), bool),
        )
        for channel, psd in zip(channels, spectra, strict=True):
            if channel.line_affected.any():
                tops |= channel.line_affected & (psd == ndimage.maximum_filter1d(psd, 2 * lobe + 1))
        both = channels[-1].line_affected & np.any([witness.line_affected for witness in channels[:-1]], axis=0)
        both |= _faint(logs, null, spectra, lobe)
        for run in marked_runs(both | line_dominated):
            shared[run] = both[run].any()
        return cls(line_dominated, tops, shared)
