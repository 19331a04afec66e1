"""What a verdict allows for, whatever its data are: series or spectra, on linear or logarithmic frequency."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from mcengine.common.layout import counted
from mcengine.common.notes import Notes
from mcengine.common.spelling import option
from mcengine.diagnostics import leakage, points
from mcengine.diagnostics.examine import Allowance, Care, Shaping, allowing_for_tails, as_given, examine
from mcengine.diagnostics.inspection import inspected, kurtosis_of
from mcengine.diagnostics.lines import ChangedLine, Line, listed_hertz
from mcengine.diagnostics.measurement import Measurement, allowed_for, sample_of
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.estimator import runs_of
from mcengine.spectra.models import make_model
from mcengine.spectra.prefilter import Prefilter
from mcengine.spectra.shaped import Levelling, WithinBand

_STEADY = 4.0  # a line whose power differs by less between two spectra is left out without a doubt
_PRECISE, _SMOOTHED = 30, 9  # averages, below which a point's scatter would pass for shape; and points that smooth it
_SHARPENINGS = 8  # after which false alarms under an eighth-order roll-off are down from 15% to 5.5%
_DEEPEST = 1e-20  # of the highest point: the window shows nothing deeper


def is_welch_series(measured: Measurement) -> bool:
    return measured.values is not None and measured.setup.uniform


def _shared_lines(one: Measurement, two: Measurement, care: Care, notes: Notes) -> tuple[np.ndarray, list[ChangedLine]]:
    """The points to leave out, and the lines among them that differ. A line that only one spectrum has is a finding."""
    marked, gone = one.found.lines | two.found.lines, np.zeros(one.psd.size, bool)
    places, changed = list[float](), list[ChangedLine]()
    for first, last in runs_of(np.flatnonzero(marked)) if marked.any() else ():
        run = slice(first, last + 1)
        if one.found.lines[run].any() and two.found.lines[run].any():
            top, ratio = first + int(one.psd[run].argmax()), float(one.psd[run].sum() / two.psd[run].sum())
            gone[run] = True
            places.append(one.setup.frequencies[top])
            if not 1 / _STEADY < ratio < _STEADY:
                changed.append(ChangedLine(Line(one.setup.bins[top], one.psd[top], one.psd[first]), ratio))
                notes.doubt(
                    "lines",
                    f"the line at {places[-1]:.5g} Hz changes by a factor of {ratio:.3g}, which a narrow resonance "
                    f"may do by chance, so its p-value is cautious; use {option('exclude')} to judge the rest by "
                    "itself",
                )
    if places and (care.lines == "keep" or gone.all()):
        notes.doubt(
            "lines",
            f"the points of the lines at {listed_hertz(places)} move together, which the thresholds do not allow for; "
            + (f"leave out {option('lines', 'keep')}" if care.lines == "keep" else f"widen {option('band')}"),
        )
        return np.zeros_like(gone), changed
    if places:
        notes.append(
            f"left out {counted(int(gone.sum()), 'point')} for the lines at {listed_hertz(places)}; a change of those "
            f"by less than a factor of {_STEADY:g} is not tested"
        )
    return gone, changed


def _shaping(bound: BoundModel, measurements: Sequence[Measurement]) -> Shaping:
    """The noise to calibrate on, for spectra that were whitened or found free of leakage without this model."""
    found = measurements[0].found
    if not bound.setup.uniform:
        return lambda model: dataclasses.replace(model, prefilter=found.prefilter)
    if bound.white or not found.examined:
        return as_given
    if found.prefilter.order:
        return lambda model: WithinBand.of(model, Levelling(model))
    wall = bound.moments.mean / WithinBand.of(bound).moments.mean - 1
    return WithinBand.of if leakage.shifts_level(wall, bound.setup) else as_given


def _common_noise(measurements: Sequence[Measurement], notes: Notes) -> BoundModel:
    """To calibrate two spectra on: white, unless they are curved within a log point's main lobe even so."""
    setup = measurements[0].setup
    if setup.uniform:
        return BoundModel(setup, make_model("white"))
    shapes = setup.effective_averages
    flat = [np.maximum(m.psd * m.found.prefilter.gain_at(setup.cycles), 1e-300) for m in measurements]
    if not np.all([points.curved(psd, shapes, setup) for psd in flat], axis=0).any():
        return BoundModel(setup, make_model("white"))
    notes.append("the spectra bend within the window's main lobe, so the thresholds are for their common shape")
    logs = np.mean(np.log(flat), axis=0)
    level = np.exp(np.where(shapes < _PRECISE, ndimage.uniform_filter1d(logs, _SMOOTHED), logs) - logs.max())
    level = np.maximum(level, _DEEPEST)
    shape = BoundModel(setup, make_model((setup.frequencies, level)))
    for _ in range(_SHARPENINGS):  # take out what the window has added
        shape = BoundModel(setup, make_model((setup.frequencies, np.maximum(level / shape.moments.mean, _DEEPEST))))
    return shape


def examined(
    measurements: Sequence[Measurement],
    bound: BoundModel | None,
    care: Care,
    notes: Notes,
    bands: Sequence[tuple[int, int]] = (),
) -> tuple[list[Measurement], Allowance]:
    """One measurement with a model, or two with or without: as the verdict takes them, and what it allows for."""
    if all(map(is_welch_series, measurements)) and (sample := sample_of(measurements)):
        allowance = allowing_for_tails(examine(sample, bound, care, notes, bands), care, notes)
        return [allowed_for(m, allowance) for m in measurements], allowance
    found = inspected(measurements, bound.model if bound else None, care, notes)
    kurtosis = kurtosis_of(found, care, notes)
    if bound is not None:
        return found, Allowance(
            found[0].setup, found[0].found.prefilter, 1.0, _shaping(bound, found), kurtosis=kurtosis
        )
    gone, changed = _shared_lines(found[0], found[1], care, notes)
    found = [m.at(~gone) for m in found]
    setup, noise = found[0].setup, _common_noise(found, notes)
    return found, Allowance(setup, Prefilter(), 1.0, lambda _: noise, changed=changed, kurtosis=kurtosis)
