"""What heavy tails do to a verdict: they raise a doubt, or enter its calibration."""

import numpy as np

from mcengine.common.notes import Notes
from mcengine.common.spelling import option
from mcengine.diagnostics import leakage
from mcengine.diagnostics.preprocessing import Preprocessing
from mcengine.diagnostics.sample import Sample
from mcengine.diagnostics.tails import HeavyTails, measure_tails


def tails_of(sample: Sample, bins: np.ndarray) -> HeavyTails:
    return measure_tails(sample.filtered(leakage.whitening(sample)), bins)


def doubt_tails(tails: HeavyTails, notes: Notes, remedy: str | None = None) -> None:
    if tails.heavy:
        remedy = remedy or f"use {option('tails', 'measured')}, or scan for bursts"
        notes.doubt(
            "heavy-tails",
            f"the noise is not Gaussian, or not steady (excess kurtosis {tails.kurtosis:.2g}): its level varies more "
            f"than the thresholds allow for, so false alarms exceed alpha; {remedy}",
        )


def judge_tails(tails: HeavyTails, preprocessing: Preprocessing, notes: Notes) -> float:
    """The excess kurtosis to calibrate on, for one spectrum of each series."""
    if preprocessing.tails == "gaussian":
        doubt_tails(tails, notes)
        return 0.0
    return allowed_kurtosis(tails.rounded_kurtosis(), preprocessing, notes)


def allowed_kurtosis(measured: float, preprocessing: Preprocessing, notes: Notes) -> float:
    """The measured one if the thresholds are to allow for it, and else 0."""
    if preprocessing.tails == "gaussian":
        return 0.0
    notes.append(f"the thresholds allow for the measured tails: an excess kurtosis of {measured:g}")
    return measured
