"""Lines, which need care in two ways.

The points under a line hold a single number between them, so only its top counts. And lines of one frequency are
coherent whether or not they are related.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from mcengine.analysis.coherence.channel import Channel
from mcengine.analysis.coherence.null import Null
from mcengine.calibration.search import scores_of
from mcengine.spectra.estimator import runs_of

AROUND = 24  # points on either side of a line, whose median is its floor
_NEARLY = 1.0  # below the critical score: a peak of coherence that is so high may be part of a finding
_MOST_PEAKS = 100  # that are looked into
_QUIET = 1.5  # times the mean by chance: the median coherence around a peak that stands alone
_TONAL = 0.5  # a peak of coherence is a line if the peaks of the channels' own spectra could make this share of it


def runs(marked: np.ndarray) -> list[np.ndarray]:
    return [np.arange(first, last + 1) for first, last in runs_of(np.flatnonzero(marked))] if marked.any() else []


def _above_floor(psd: np.ndarray, top: int, lobe: int, worth: float) -> float:
    """The share of the top point's power that could be a line's, with one standard error to spare."""
    sides = psd[: max(0, top - lobe)][-AROUND:], psd[top + lobe + 1 :][:AROUND]
    floor = max((np.median(side) for side in sides if side.size), default=math.inf)
    return max(0.0, 1 - floor / (psd[top] * (1 + worth**-0.5)))


def _faint(logs: np.ndarray, null: Null, spectra: Sequence[np.ndarray], lobe: int) -> np.ndarray:
    """The points under lone peaks of coherence that could be those of two tones, though one is too faint to be seen."""
    excess, marked = logs / null.chance, np.zeros(logs.size, bool)
    tops = np.flatnonzero(excess == ndimage.maximum_filter1d(excess, 2 * lobe + 1))
    scores = scores_of(np.maximum(excess[None, tops], 1), null.search.scatter.covariance[0, tops], None)
    tops = tops[scores > null.critical - _NEARLY]
    for top in tops[np.argsort(-excess[tops])][:_MOST_PEAKS].tolist():
        *theirs, own = (_above_floor(psd, top, lobe, null.worth[top]) for psd in spectra)
        alone = np.median(excess[max(0, top - AROUND) : top + AROUND + 1]) < _QUIET
        narrow = 2 * logs.take([top - lobe, top + lobe], mode="clip").max() < logs[top]
        if alone and narrow and max(theirs) * own > _TONAL * -math.expm1(null.chance[top] - logs[top]):
            marked[max(0, top - lobe // 2 - 1) : top + lobe // 2 + 2] = True
    return marked


@dataclass(frozen=True, eq=False)
class Lines:
    """Masks of points: those that a line of any channel has `ruled`, their `tops`, and those under `shared` lines."""

    ruled: np.ndarray
    tops: np.ndarray
    shared: np.ndarray

    @classmethod
    def of(
        cls, channels: Sequence[Channel], spectra: Sequence[np.ndarray], logs: np.ndarray, null: Null, lobe: int
    ) -> "Lines":
        """The target comes last. `logs` are -ln(1 - coherence)."""
        ruled, (tops, shared) = np.any([channel.ruled for channel in channels], axis=0), np.zeros((2, logs.size), bool)
        for channel, psd in zip(channels, spectra, strict=True):
            if channel.touched.any():
                tops |= channel.touched & (psd == ndimage.maximum_filter1d(psd, 2 * lobe + 1))
        both = channels[-1].touched & np.any([witness.touched for witness in channels[:-1]], axis=0)
        both |= _faint(logs, null, spectra, lobe)
        for run in runs(both | ruled):
            shared[run] = both[run].any()
        return cls(ruled, tops, shared)
