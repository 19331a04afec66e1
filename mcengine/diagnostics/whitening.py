"""The decision to whiten: whether leakage would sway what is asked of the data.

The spectrum is taken with and without a filter that flattens the noise. The filter is used if the difference, less what
a model foresees of it, moves the level of the band or of a sub-band by enough to raise its false alarms.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mcengine.calibration.table_kind import LEAKY
from mcengine.common.notes import Notes
from mcengine.common.spelling import option
from mcengine.diagnostics import leakage, points
from mcengine.diagnostics.lines import Line
from mcengine.diagnostics.measurement import Measurement, filtered
from mcengine.diagnostics.preprocessing import Preprocessing
from mcengine.diagnostics.resolution import Unsmeared
from mcengine.diagnostics.sample import TIGHT_LOBE, Sample
from mcengine.diagnostics.shaping import Shaping, after_filter, as_given, through
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.log_setup import LOG_WINDOW
from mcengine.spectra.prefilter import Prefilter

_OF_A_CHANNEL = 256  # taps: leakage is all that its filter must cure, so it need not follow every wiggle
_SHORTEST_OVER_ORDER = 4  # a longer filter has features that the shortest segments cannot resolve


@dataclass(frozen=True, eq=False)
class Whitening:
    """The data go through `prefilter`, and their spectrum is multiplied by `colour`.

    Its ratio to the model is then distributed as for the noise that `shaping` makes of the model. `leaky` marks, for
    each series, the points that leakage biases even so. One that is measured for its own level is also `unsmeared`.
    """

    prefilter: Prefilter = field(default_factory=Prefilter)
    colour: np.ndarray | float = 1.0
    shaping: Shaping = as_given
    leaky: Sequence[np.ndarray] = ()
    unsmeared: Unsmeared | None = None


def _leakage_remedies(setup: Estimator) -> str:
    if not setup.uniform:
        return f"use more {option('points')} and the default {option('window')}, or narrow {option('band')}"
    return f"try {option('window', 'kaiser:20')} or a longer {option('segment')}, or narrow {option('band')}"


def whitening_note(prefilter: Prefilter, reason: str | None = None) -> str:
    if not prefilter.order:
        return "no filter would make the data flatter, so they were not whitened"
    return f"the data were whitened by a filter of order {prefilter.order}" + (f", as {reason}" if reason else "")


@dataclass(frozen=True, eq=False)
class _Trial:
    """Spectra, (groups, points), as they are and by way of a filter whose gain is divided out again.

    `whitened` are the series after the filter, if the trial took all their samples.
    """

    prefilter: Prefilter
    plain: np.ndarray
    recoloured: np.ndarray
    whitened: Sequence[Measurement] = ()

    @classmethod
    def of(cls, prefilter: Prefilter, sample: Sample, series: Sequence[Measurement], setup: Estimator) -> "_Trial":
        gain, whitened = setup.gain(prefilter), list[Measurement]()
        if setup.uniform:  # the sample has the spectrum's own segments
            kept = np.isin(sample.setup.bins, setup.bins)
            plain = sample.spectra()[:, kept]
            flat = sample.filtered(prefilter).spectra()[:, kept] if prefilter.order else plain
        else:
            whitened = [filtered(each, prefilter) if prefilter.order else each for each in series]
            plain, flat = (np.array([each.psd for each in some]) * (setup.fs / 2) for some in (series, whitened))
        return cls(prefilter, np.maximum(plain, 1e-300), np.maximum(flat / gain, 1e-300), whitened)


def _longest_filter(series: Sequence[Measurement], modelled: bool, preprocessing: Preprocessing) -> int | None:
    """The most taps; None for any. The short segments of a log spectrum would show a long filter as ripples."""
    if series and series[0].is_channel:
        return _OF_A_CHANNEL  # also on log frequency: a slope that is left within a point makes its segments alike
    if not series or (setup := series[0].setup).uniform:
        return None
    if modelled and setup.window == LOG_WINDOW and preprocessing.whiten != "always":
        return 0  # a model accounts for the main lobe, and only a drift gets through these side lobes
    if not modelled and len(series) > 1 and preprocessing.whiten != "never" and not any(m.dropped for m in series):
        return None  # the ripples cancel in a ratio
    return int(setup.lengths.min()) // _SHORTEST_OVER_ORDER


def _wanted(prefilter: Prefilter, leaky: bool, setup: Estimator, preprocessing: Preprocessing, notes: Notes) -> bool:
    if leaky and preprocessing.whiten == "never":
        notes.doubt(
            "leakage",
            "leakage from elsewhere in the spectrum is enough to bias the result; leave out "
            f"{option('whiten', 'never')}, or {_leakage_remedies(setup)}",
        )
    if preprocessing.whiten == "never" or not (leaky or preprocessing.whiten == "always"):
        return False
    notes.append(whitening_note(prefilter, "leakage would have biased the result" if leaky else None))
    return prefilter.order > 0


def _swamped(
    sample: Sample, series: Sequence[Measurement], setup: Estimator, spectra: np.ndarray, prefilter: Prefilter
) -> tuple[bool, list[np.ndarray]]:
    """Whether the `spectra` lie far above those through a tight window, and at which points each of them does."""
    if setup.uniform:
        tight = sample.clean.spectra[:, setup.bins]
    elif setup.window == LOG_WINDOW:
        tight = spectra
    else:
        tight = np.array([m.psd_by(m.setup.replace(window=LOG_WINDOW)) for m in series])
        tight *= setup.fs / 2 / setup.gain(prefilter)
    pairs = zip(spectra[: len(series)], tight, strict=False)
    marks = [points.swamped(*pair, setup.effective_averages) & ~setup.near_ends for pair in pairs]
    return leakage.swamped(sample, spectra, setup) if setup.uniform else bool(np.any(marks)), marks


def choose_whitening(
    sample: Sample,
    series: Sequence[Measurement],
    setup: Estimator,
    bound: BoundModel | None,
    lines: Sequence[Line],
    bands: Sequence[tuple[int, int]],
    preprocessing: Preprocessing,
    notes: Notes,
) -> tuple[Whitening, Sequence[Measurement]]:
    """One filter for all the `series`, which leaves equal noises equal, and their spectra after it.

    Only the points of `setup` count, and `bands` of them are also judged by themselves. The `lines` are spared, since a
    deep notch would fill with leakage itself. A model is trusted within the band. What leaks in from outside is taken
    from the data, and filtered away.
    """
    most = _longest_filter(series, bound is not None, preprocessing)
    trial = _Trial.of(leakage.whitening(sample, lines, most), sample, series, setup)
    prefilter, gained, clear = trial.prefilter, trial.plain / trial.recoloured, np.ones(setup.n_bins, bool)
    for line in lines if bound is not None else ():  # each is either in the model or a finding
        clear &= np.abs(setup.cycles - line.bin / sample.setup.segment) * setup.lengths > TIGHT_LOBE + 0.5
    masks = [clear, *(clear & (setup.bins >= first) & (setup.bins <= last) for first, last in bands)]

    def matters(ratio: np.ndarray) -> bool:
        return any(leakage.shifts_level(np.maximum(ratio - 1, -1), setup, mask) for mask in masks)

    @functools.cache
    def seen(whitened: bool) -> np.ndarray:
        """The mean of R, through what a filter leaves of the model's shape."""
        assert bound is not None
        return through(bound, prefilter if whitened else Prefilter()).moments.mean

    leaky, unsmeared = matters(gained) and (bound is None or matters(gained * seen(True) / seen(False))), None
    if bound is None and len(series) == 1 and not series[0].is_channel:
        unsmeared = Unsmeared.of(sample, prefilter if most is None else leakage.whitening(sample, lines), setup)
        if leaky and most is not None:  # by Mallows' Cp, the ripples must be less than the bias that they replace
            before, after = (unsmeared.misfit(psd[0] * (2 / setup.fs)) for psd in (trial.plain, trial.recoloured))
            leaky = after + 2 * (prefilter.taps.size - 1) < before or not unsmeared.known.any()

    shaping: Shaping = as_given
    used, colour = Prefilter(), np.ones(setup.n_bins)
    if _wanted(prefilter, leaky, setup, preprocessing, notes):
        used, colour = prefilter, 1 / setup.gain(prefilter)
        if bound is not None:
            shaping = after_filter(bound, prefilter, seen(True))
            colour = colour * shaping(bound).moments.mean / seen(True)
        series = [each.times(colour) for each in trial.whitened or [filtered(each, prefilter) for each in series]]
    elif bound is not None and not (bound.white or leaky):
        whole = bound.moments.mean
        if matters(whole / seen(False)) and matters(whole / (gained * seen(True))):
            notes.append(
                "the data lack the power that would leak in from the model outside the band, so that was left out"
            )
            shaping = through

    swamped, marks = _swamped(sample, series, setup, trial.recoloured if used.order else trial.plain, used)
    if bound is not None and not bound.white and setup.window != LOG_WINDOW:
        swamped |= bool(np.median(shaping(bound).moments.mean) > LEAKY)
    if swamped and not notes.has_doubt("leakage"):
        notes.doubt("leakage", f"leakage through the window dominates part of the band; {_leakage_remedies(setup)}")
    marks = [each & notes.has_doubt("leakage") for each in marks]
    if unsmeared and not used.order:  # where there is no second estimate, the filter tells what it would have cured
        raised = points.raised(trial.plain[0], trial.recoloured[0], setup.effective_averages) > points.HARMFUL
        marks[0] |= raised & ~unsmeared.known
    return Whitening(used, colour, shaping, marks, unsmeared), series
