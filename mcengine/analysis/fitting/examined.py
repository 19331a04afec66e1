"""The spectrum that a fit takes, and the noise that calibrates it."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from mcengine.calibration.table_kind import LEAKY
from mcengine.common.notes import Notes
from mcengine.common.spelling import option
from mcengine.diagnostics.diagnose import Diagnosis, diagnose
from mcengine.diagnostics.measurement import Measurement, sample_of
from mcengine.diagnostics.preprocessing import Preprocessing
from mcengine.diagnostics.sample import SHORTEST_SEGMENT
from mcengine.diagnostics.shaping import Shaping
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.models import Model

_GROSS = 10.0  # times the spectrum through a tight window: chance seldom takes a bin so high
_ROUNDS, _SETTLED = 3, 0.1  # fits, of which each divides out the smoothing of the last, until that moves so little


def positive(psd: np.ndarray) -> np.ndarray:
    return np.maximum(psd, psd.max() * 1e-100)


def _unbiased(
    measured: Measurement, diagnosis: Diagnosis, first_fit: Callable[[np.ndarray], Model], notes: Notes
) -> tuple[np.ndarray, Shaping]:
    """A log spectrum is so precise that the window's smoothing of the model shows. It is divided out."""

    def shaping(bound: BoundModel) -> BoundModel:
        return dataclasses.replace(diagnosis.calibration(bound), unbiased=True)

    def fitted_to(psd: np.ndarray) -> BoundModel:
        return BoundModel(measured.setup, first_fit(psd), prefilter=diagnosis.prefilter)

    psd, smear, averages = positive(measured.psd), np.ones(measured.psd.size), measured.setup.effective_averages
    for _ in range(_ROUNDS):
        fitted = fitted_to(psd / smear)
        before, smear = smear, fitted.moments.mean
        if np.abs(smear / before - 1).max() < _SETTLED:
            break
    if (blurred := np.abs(np.log(smear)) > math.log(LEAKY)).any():
        # The intervals take the smoothing as known. It is, unless it moves with the fit when those points do.
        moved = fitted_to(psd / smear * (1 + blurred / np.sqrt(averages)))
        of_smear, of_model = (averages @ np.log(x) ** 2 for x in (moved.moments.mean / smear, moved.psd / fitted.psd))
        blurred &= of_smear > _SETTLED**2 * of_model
    if blurred.any():
        notes.doubt(
            "leakage",
            f"near {measured.setup.frequencies[blurred][0]:.4g} Hz the fitted model is narrower or steeper than a log "
            f"spectrum resolves, so the intervals may not hold; use more {option('points')}, {option('exclude')}, or "
            f"leave out {option('log', True)}",
        )
    return psd / smear, shaping


def examined_for_fit(
    measured: Measurement, first_fit: Callable[[np.ndarray], Model], preprocessing: Preprocessing, notes: Notes
) -> tuple[np.ndarray, Shaping, Diagnosis]:
    """The spectrum to fit, the noise to calibrate on, and the diagnosis behind them.

    The examination needs a model, so one is first fitted to a spectrum from which any gross leakage is cut.
    """
    setup, psd = measured.setup, measured.psd
    if measured.is_welch_series and setup.segment >= SHORTEST_SEGMENT and (sample := sample_of([measured])):
        psd = np.minimum(psd, _GROSS * 2 / setup.fs * sample.clean.spectra[0, setup.bins])
    diagnosis = diagnose([measured], BoundModel(setup, first_fit(positive(psd))), preprocessing, notes)
    (measured,) = diagnosis.measurements
    if not setup.uniform:
        return *_unbiased(measured, diagnosis, first_fit, notes), diagnosis
    return positive(measured.psd), diagnosis.calibration, diagnosis
