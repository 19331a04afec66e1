"""What heavy tails and an unsteady level do to a verdict: they raise a doubt, or enter its calibration.

A remedy clears only the doubt whose cause it cures. Measured tails allow for spikes, which raise all bins alike and
leave no trace in the next sample. Resampled thresholds allow for any scatter that blocks of the data show.
"""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from mcengine.common.notes import Notes
from mcengine.common.spelling import option
from mcengine.diagnostics import leakage
from mcengine.diagnostics.lines import Line
from mcengine.diagnostics.preprocessing import Preprocessing
from mcengine.diagnostics.sample import Sample, spread
from mcengine.diagnostics.steadiness import measure_steadiness
from mcengine.diagnostics.tails import HeavyTails, measure_tails
from mcengine.streaming.record import Samples

# The chances that steady noise is called unsteady: whatever the verdict, and together with a false alarm.
_UNSTEADY_CHANCE, _ALARM_CHANCE = 0.002, 0.0075
_WEAKEST_SIGN = 0.15  # the highest p-value that is a sign of a wander, however small alpha
_STRETCHES = 3  # of a scan, that are examined for a periodic level


def tails_of(
    sample: Sample, bins: np.ndarray, series: Sequence[Samples] = (), lines: Sequence[Line] = ()
) -> HeavyTails:
    """The tails of a sample that has these `lines`, with the steadiness of the `series` that it is from.

    A scan gives none. A level that wanders is what it looks for, so only a periodic one counts there.
    """
    prefilter = leakage.whitening(sample)
    tails = measure_tails(sample.filtered(prefilter), bins, prefilter.order, lines)
    pieces = () if series else sample.pieces[spread(len(sample.pieces), _STRETCHES), 0]
    found = measure_steadiness(series or list(pieces), prefilter, sample.setup.segment, bins)
    return dataclasses.replace(tails, steadiness=found if series else dataclasses.replace(found, p_value=1.0))


def _doubt_wander(cause: str, notes: Notes) -> None:
    if notes.has_doubt("filled-gap"):  # which is a change of level, with a remedy of its own
        return
    notes.doubt(
        "unsteady",
        f"{cause}, so the spectrum scatters more than is allowed for; use {option('thresholds', 'resampled')} "
        "on the series, or scan it for a steady part",
    )


def doubt_unsteady(tails: HeavyTails, notes: Notes) -> bool:
    """Raise the doubt that measured tails do not clear, and tell whether there is cause for it."""
    if tails.steadiness.periodic:
        notes.doubt(
            "unsteady",
            "the noise's level rises and falls periodically, as when samples are repeated, so its bins are not as "
            "independent as is assumed; keep one sample of each period, or, except in a scan, use "
            f"{option('thresholds', 'resampled')}",
        )
    elif tails.steadiness.p_value < _UNSTEADY_CHANCE:
        _doubt_wander("the noise's level wanders, or has bursts", notes)
    else:
        return False
    return True


def doubt_tails(tails: HeavyTails, notes: Notes, remedy: str | None = None) -> None:
    """An unsteady level looks like heavy tails too, but their remedy would not cure it."""
    if not doubt_unsteady(tails, notes) and tails.heavy:
        remedy = remedy or f"use {option('tails', 'measured')}, or scan for bursts"
        notes.doubt(
            "heavy-tails",
            f"the noise is not Gaussian (excess kurtosis {tails.kurtosis:.2g}): its level varies more than is "
            f"allowed for; {remedy}",
        )


def doubt_rejection(tails: HeavyTails, excess: float, alpha: float, preprocessing: Preprocessing, notes: Notes) -> None:
    """Doubt a rejection, by `excess` times its threshold, that a wander of which there is some sign could explain.

    Steady noise is rejected so seldom that weak evidence costs it few doubts.
    """
    found = tails.steadiness
    explained = found.p_value < min(_WEAKEST_SIGN, _ALARM_CHANCE / alpha) and excess < math.sqrt(found.ceiling)
    if explained and not preprocessing.resampled and not notes.has_doubt("unsteady"):
        _doubt_wander("the noise's level seems to wander by enough to explain this rejection", notes)


def judge_tails(tails: HeavyTails, preprocessing: Preprocessing, notes: Notes) -> float:
    """The excess kurtosis to calibrate on, for one spectrum of each series."""
    if preprocessing.resampled:
        return 0.0
    if preprocessing.tails == "gaussian":
        doubt_tails(tails, notes)
        return 0.0
    doubt_unsteady(tails, notes)
    return allowed_kurtosis(tails.rounded_kurtosis(), preprocessing, notes)


def allowed_kurtosis(measured: float, preprocessing: Preprocessing, notes: Notes) -> float:
    """The measured one if the thresholds are to allow for it, and else 0."""
    if preprocessing.tails == "gaussian":
        return 0.0
    notes.append(f"the measured tails are allowed for: an excess kurtosis of {measured:g}")
    return measured
