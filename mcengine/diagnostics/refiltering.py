"""Two log spectra that went through different filters, brought to the same one.

A filter's gain is divided out at a point's own frequency, but it also tilts and bends what the point sees through its
main lobe. That cancels between two series, which share their filter. Saved spectra have each had their own.
"""

import dataclasses

import numpy as np

from mcengine.common.layout import counted
from mcengine.common.notes import Notes
from mcengine.common.spelling import option
from mcengine.diagnostics.measurement import Measurement
from mcengine.diagnostics.points import HARMFUL, lobe_width

_UNSURE = 0.4  # the share of a correction that may be wrong, where the noise has detail that neither filter shows
_OFFSETS = np.linspace(-4, 4, 49)  # standard deviations of the main lobe, which is nearly Gaussian


def _refiltering(one: Measurement, two: Measurement) -> np.ndarray:
    """The factor that makes the second spectrum what the first one's filter would have left, in like noise."""
    setup, filters = one.setup, [each.found.prefilter for each in (one, two)]
    seen = setup.cycles[:, None] + lobe_width(setup) * _OFFSETS / setup.lengths[:, None]
    seen = np.maximum(np.abs(seen - np.round(seen)), 1 / setup.samples)  # folded at DC and Nyquist
    gains = [np.log(np.maximum(each.gain_at(seen), 1e-300)) for each in filters]
    centres = [np.log(np.maximum(setup.gain(each), 1e-300)) for each in filters]
    # Between the points, the noise has the detail that the filters have taken out.
    shapes = [
        np.interp(seen, setup.cycles, np.log(np.maximum(each.psd, 1e-300)) + centre) - gain
        for each, gain, centre in zip((one, two), gains, centres, strict=True)
    ]
    weights = np.mean(shapes, axis=0) - _OFFSETS**2 / 2
    first, second = (np.logaddexp.reduce(weights + g, axis=1) - c for g, c in zip(gains, centres, strict=True))
    return np.asarray(np.exp(first - second))


def through_one_filter(one: Measurement, two: Measurement) -> tuple[list[Measurement], np.ndarray]:
    """Both as the first one's filter leaves them, and the points that cannot be compared even so.

    Those are where the correction is too large to be trusted, and where both spectra hide detail. Series lose that to a
    long filter; these points scatter more than their averages say.
    """
    if one.setup.uniform or one.found.prefilter.name == two.found.prefilter.name:
        has_lines = not one.setup.uniform and bool(one.found.readings or two.found.readings)
        return [one, two], one.found.biased & two.found.biased & has_lines
    factor = _refiltering(one, two)
    spread = np.sqrt(1 / one.setup.effective_averages + 1 / two.setup.effective_averages)
    unsure = (_UNSURE * np.abs(np.log(factor)) > HARMFUL * spread) | (one.found.biased & two.found.biased)
    found = dataclasses.replace(two.found, prefilter=one.found.prefilter)
    return [one, dataclasses.replace(two.times(factor), findings=found)], unsure


def leaves_out_unsure(unsure: np.ndarray, others: bool, notes: Notes) -> bool:
    """Whether these points are left out, which needs `others` to test."""
    if not unsure.any():
        return False
    cause = "where saved log spectra are too biased to be compared"
    if others:
        notes.append(f"left out {counted(int(unsure.sum()), 'point')}, {cause}; to test those too, give their series")
    else:
        notes.doubt("leakage", f"all points lie {cause}; give their series, or use more {option('points')}")
    return others
