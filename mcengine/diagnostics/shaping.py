"""The noise on which a verdict is calibrated, once the data have been whitened or found free of leakage."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np
from scipy import ndimage, special

from mcengine.common.notes import Notes
from mcengine.diagnostics import leakage, points
from mcengine.diagnostics.measurement import Findings, Measurement
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.models import make_model
from mcengine.spectra.prefilter import Prefilter
from mcengine.spectra.shaped import Levelling, WithinBand

_UNLIKE = 0.25  # of IR's spread: bins that leak otherwise than in the calibration add 6% to its variance at most
_PRECISE, _SMOOTHED = 30, 9  # averages, below which a point's scatter would pass for shape; and points that smooth it
_BY_CHANCE = 0.05  # how often the true shape, as the window smears it, would lie further from the spectra
_MOST_STEPS = 16  # that are spent on a shape whose lines no table of the points can follow
_DEEPEST = 1e-20  # of the highest point: the window shows nothing deeper

Shaping = Callable[[BoundModel], BoundModel]


def _white(bound: BoundModel) -> BoundModel:
    return BoundModel(bound.setup, make_model("white"))


def as_given(bound: BoundModel) -> BoundModel:
    return bound


_UNFILTERED = Prefilter()


def through(bound: BoundModel, prefilter: Prefilter = _UNFILTERED) -> BoundModel:
    """The model after a filter. Welch's bins trust it only within the band; log points need it under their lobes."""
    if not bound.setup.uniform:
        return dataclasses.replace(bound, prefilter=prefilter) if prefilter.order else bound
    return WithinBand.of(bound, prefilter if prefilter.order else None)


def levelled(bound: BoundModel) -> BoundModel:
    return WithinBand.of(bound, Levelling(bound))


def after_filter(bound: BoundModel, prefilter: Prefilter, seen: np.ndarray) -> Shaping:
    """The noise to calibrate whitened data on: one that does not hang on the filter, if its bins leak alike."""
    for shaping in (_white, levelled) if bound.setup.uniform else ():
        unlike = np.minimum(np.abs(np.log(seen / shaping(bound).moments.mean)), 1)
        if not leakage.moves_together(unlike, bound.setup, _UNLIKE):
            return shaping
    return lambda model: through(model, prefilter)


def for_spectrum(bound: BoundModel, found: Findings) -> Shaping:
    """The noise to calibrate on, for spectra that were whitened or found free of leakage without this model."""
    if not bound.setup.uniform:
        return lambda model: through(model, found.prefilter)
    if bound.white or not found.examined:
        return as_given
    if found.prefilter.order:
        return levelled
    wall = bound.moments.mean / WithinBand.of(bound).moments.mean - 1
    return WithinBand.of if leakage.shifts_level(wall, bound.setup) else as_given


def common_noise(measurements: Sequence[Measurement], prefilters: Sequence[Prefilter], notes: Notes) -> BoundModel:
    """To calibrate two spectra on: white, unless they are curved within a log point's main lobe even so."""
    setup = measurements[0].setup
    if setup.uniform:
        return BoundModel(setup, make_model("white"))
    averages = setup.effective_averages
    flat = [np.maximum(m.psd * setup.gain(each), 1e-300) for m, each in zip(measurements, prefilters, strict=True)]
    if not np.all([points.curved(psd, averages, setup) for psd in flat], axis=0).any():
        return BoundModel(setup, make_model("white"))
    notes.append("the spectra bend within the window's main lobe, so the thresholds are for their common shape")
    logs = np.mean(np.log(flat), axis=0)
    level = np.exp(np.where(averages < _PRECISE, ndimage.uniform_filter1d(logs, _SMOOTHED), logs) - logs.max())
    level = np.maximum(level, _DEEPEST)
    shape = BoundModel(setup, make_model((setup.frequencies, level)))
    # Gold's iteration takes out what the window has added, until the rest could be chance (Morozov's principle).
    for _ in range(_MOST_STEPS):
        misfit = len(flat) * np.sum(averages * np.log(shape.psd * shape.moments.mean / level) ** 2)
        if misfit < special.chdtri(setup.n_bins, _BY_CHANCE):
            break
        shape = BoundModel(setup, make_model((setup.frequencies, np.maximum(level / shape.moments.mean, _DEEPEST))))
    return shape
