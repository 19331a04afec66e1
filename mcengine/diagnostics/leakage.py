"""How much leakage a spectrum holds, and whether that is enough to move a verdict."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from mcengine.diagnostics.lines import Line, bridged
from mcengine.diagnostics.points import inflation
from mcengine.diagnostics.sample import TIGHT_LOBE, Sample
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.prefilter import Prefilter, flattening
from mcengine.spectra.windows import taper_count

_ALPHA, _TOLERATED = 0.05, 0.055  # leakage matters if it would raise false alarms from the one to the other
_SHIFT = math.sqrt(special.chndtrinc(special.chdtri(1, _ALPHA), 1, 1 - _TOLERATED))  # of IR's spread, which does so
_COMMON = 0.15  # of IR's spread, in bins that move as one; measured, this much raises them by 0.1 points
_SEGMENT_OVER_ORDER, _MOST_ORDER = 16, 4096  # a filter stays short beside a segment, and quick to design
_TIGHT_EFFICIENCY = 0.4  # the share of its samples that a spectrum through the tight window is worth
_SWAMPED = 1.8  # through two windows, the median ratio of `_PIECE` values stays below this by over five errors
_NOTCHED = 4  # bins, of which the tight window loses over 1% with the mean
_PIECE, _MOST_PIECES = 200, 8


def fitted_samples(sample: Sample) -> float:
    """The independent samples that a filter's design rests on."""
    return _TIGHT_EFFICIENCY * sample.averages * sample.setup.segment


def whitening(sample: Sample, spared: Sequence[Line] = (), most: int | None = None) -> Prefilter:
    """The filter that flattens the typical spectrum, but leaves the `spared` lines standing."""
    clean, length = sample.clean, sample.setup.segment
    most = _MOST_ORDER if most is None else most
    most = min(max(4, length // _SEGMENT_OVER_ORDER), most, max(0, (length // 2 - clean.differences - 1) // 3))
    level = bridged(clean.typical, spared)
    if sample.setup.detrend != "none":  # the notch that detrending cuts is none of the noise's, and is not filtered
        level[:_NOTCHED] = np.maximum(level[:_NOTCHED], level[_NOTCHED])
    return flattening(level, length, clean.differences, most, fitted_samples(sample))


def shifts_level(excess: np.ndarray, setup: Estimator, used: np.ndarray | slice = slice(None)) -> bool:
    """Whether this `excess` of R, (groups, points), moves the IR of the points that are `used` against a model."""
    counts = setup.counts[used]
    shifts, spread = excess[..., used] @ counts, math.sqrt(inflation(setup) * counts.sum())
    return not math.sqrt(np.mean(np.clip(shifts, 0, 1e100) ** 2)) <= _SHIFT * spread


def moves_together(foreign: np.ndarray, setup: Estimator, most: float = _COMMON) -> bool:
    """Whether bins that have these shares of their power from one source, (groups, bins), widen the laws."""
    return np.mean(foreign.sum(axis=-1)) > most * math.sqrt(inflation(setup) * foreign.shape[-1])


def swamped(sample: Sample, spectra: np.ndarray, setup: Estimator) -> bool:
    """Whether these `spectra`, at the bins of `setup`, lie far above the clean ones in part of the band."""
    clear = (setup.bins > TIGHT_LOBE + 1) & (setup.bins < setup.segment / 2 - TIGHT_LOBE - 1)
    ratio = (spectra / np.maximum(sample.clean.spectra[:, setup.bins], 1e-300))[:, clear]
    rows = sample.rows.shape[1]
    ratio /= special.fdtri(2 * rows * taper_count(setup.window), 2 * rows, 0.5)  # its median, as tapers average more
    count = ratio.size * rows
    if not count:
        return False
    pieces = np.array_split(ratio, min(_MOST_PIECES, max(1, count // _PIECE), ratio.shape[1]), axis=1)
    return max(np.median(piece) for piece in pieces) > _SWAMPED ** max(1, math.sqrt(_PIECE / count))
