"""Filtering out steady lines whose skirts would cover the band, as they do through tapers or a boxcar."""

from collections.abc import Sequence

import numpy as np

from mcengine.diagnostics.lines import Line, find_lines, under_lines
from mcengine.diagnostics.sample import Sample
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.prefilter import Prefilter

_SEGMENT_OVER_ORDER = 4  # with the whitening filter, it must stay under half a segment. A notch is as many bins wide
_MOSTLY = 0.5  # of the bins: steady lines that reach more are filtered out
_MOST_TERMS = 2**23  # of the filter's design


def _notch(cycles: np.ndarray, order: int) -> Prefilter:
    """The prediction-error filter with a zero at each frequency over the rate that passes the least white noise."""
    phases = 2 * np.pi * np.outer(cycles, np.arange(order + 1))
    waves = np.concatenate([np.cos(phases), np.sin(phases)])
    return Prefilter(0, np.append(1.0, np.linalg.lstsq(waves[:, 1:], -waves[:, 0])[0]))


def notching(
    sample: Sample, steady: Sequence[Line], setup: Estimator, under: np.ndarray
) -> tuple[Prefilter, np.ndarray]:
    """A filter against the steady lines, and the bins to leave out after it; none unless it halves those `under`."""
    if not setup.uniform or under.mean() <= _MOSTLY:
        return Prefilter(), under
    length = sample.setup.segment
    centres, order = np.array([line.centre for line in steady]), length // _SEGMENT_OVER_ORDER
    near = np.zeros(setup.n_bins, bool)
    for centre in centres:
        near |= np.abs(setup.bins - centre) <= setup.lobe + _SEGMENT_OVER_ORDER / 2
    if near.sum() > under.sum() / 2 or centres.size > min(order / _SEGMENT_OVER_ORDER, _MOST_TERMS / order):
        return Prefilter(), under
    notch = _notch(centres / length, order)
    left = [x for x in find_lines(sample.filtered(notch)) if np.abs(centres - x.centre).min() <= _SEGMENT_OVER_ORDER]
    near |= under_lines(left, sample.setup, setup.effective_averages, setup)
    return (notch, near) if near.sum() <= under.sum() / 2 else (Prefilter(), under)
