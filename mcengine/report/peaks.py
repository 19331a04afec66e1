"""The narrow peaks of a spectrum, which its report names."""

import math

import numpy as np
from scipy import ndimage

from mcengine.analysis.spectrum.spectrum import Spectrum
from mcengine.report.decibels import factor_text, in_decibels
from mcengine.report.regions import hertz
from mcengine.report.summary import MOST_ROWS
from mcengine.spectra.estimator import runs_of

_BESIDE = 8  # points on either side of a peak, whose median is its floor
_AROUND = 201  # bins, whose median is the floor of a peak that the window resolves
_LEAST_PEAK = 2  # times its floor


def _tops_of_runs(psd: np.ndarray, under: np.ndarray) -> dict[int, float]:
    """The highest point of each run that is `under` lines, with the higher of the floors beside the run."""
    clear, floors = np.flatnonzero(~under), {}
    for first, last in runs_of(np.flatnonzero(under)) if under.any() and clear.size else ():
        top, after = first + int(psd[first : last + 1].argmax()), clear.searchsorted(last)
        sides = clear[max(0, after - _BESIDE) : after], clear[after : after + _BESIDE]
        floors[top] = max(float(np.median(psd[side])) for side in sides if side.size)
    return floors


def _crowded_tops(result: Spectrum, under: np.ndarray) -> dict[int, float]:
    """The maxima that clear the dips on both sides by more than chance, with the higher of those dips."""
    psd, lobe, floors = result.psd, math.ceil(result.measurement.setup.lobe), {}
    for top in np.flatnonzero(under & (psd == ndimage.maximum_filter1d(psd, lobe | 1))).tolist():
        sides = np.arange(max(0, top - 2 * lobe), top + 1), np.arange(top, min(top + 2 * lobe + 1, psd.size))
        dip = max((side[psd[side].argmin()] for side in sides), key=psd.__getitem__)
        if result.simultaneous_lo[top] > result.hi[dip]:
            floors[top] = float(psd[dip])
    return floors


def _resolved_tops(result: Spectrum, under: np.ndarray) -> dict[int, float]:
    """The highest point of each other run that stands clear of a running median, with that median."""
    if result.log or result.psd.size < 4 * _AROUND:
        return {}
    floor = ndimage.median_filter(result.psd, _AROUND, mode="nearest")
    high = ndimage.binary_propagation(result.simultaneous_lo > _LEAST_PEAK * floor, mask=result.psd > floor)
    runs = [slice(first, last + 1) for first, last in runs_of(np.flatnonzero(high))] if high.any() else []
    tops = (run.start + int(result.psd[run].argmax()) for run in runs)
    return {top: float(floor[top]) for top in tops if not under[top]}


def narrow_peaks(result: Spectrum) -> list[tuple[float, int]]:
    """Highest first, each as its height over its floor, and its point."""
    assert result.measurement.findings  # a self-noise has them too, though `found` refuses it
    under, psd = result.measurement.findings.lines, result.psd
    floors = _crowded_tops(result, under) | _tops_of_runs(psd, under) | _resolved_tops(result, under)
    peaks = ((psd[top] / floor, top) for top, floor in floors.items() if psd[top] > _LEAST_PEAK * floor > 0)
    return sorted(peaks, reverse=True)


def peaks_text(result: Spectrum, verbose: bool) -> str | None:
    peaks = narrow_peaks(result)
    listed = [
        f"{hertz(result.frequencies[i], 10 * result.fs / result.segments[i])} Hz "
        f"({factor_text(height, '.2g' if height > 1e4 or height < 10 else '.0f', in_decibels(result.data))})"
        for height, i in peaks[: None if verbose else MOST_ROWS]
    ]
    more = f", and {len(peaks) - len(listed)} more" * (len(peaks) > len(listed))
    return f"Narrow peaks, by their PSD over the floor: {', '.join(listed)}{more}" if peaks else None
