"""From transfer functions at the points of a spectrum to filters in time."""

import numpy as np
import scipy.fft
from scipy import special

from mcengine.spectra.estimator import Estimator

_EDGE, _TO_THE_EDGE = 0.7, 3.0  # in bins: the standard deviation of a band's edge, and its distance from the main lobe
_NOTCH = 0.5  # in bins: the standard deviation of a notch at DC, the narrowest that the taps can hold


def reach_of(setup: Estimator) -> int:
    """The taps on either side of the middle one: two segments, so that features a bin wide have rung out."""
    return 2 * scipy.fft.next_fast_len(setup.segment, real=True)


def _interpolated(values: np.ndarray, setup: Estimator, cycles: np.ndarray) -> np.ndarray:
    """Cubics between the points, which each see only their neighbours. Mirror images carry them to DC and Nyquist."""
    from scipy.interpolate import CubicHermiteSpline

    own, slopes = setup.cycles, np.zeros_like(values)
    for run in np.split(np.arange(own.size), np.flatnonzero(np.diff(setup.bins) > 1) + 1):
        if run.size > 1:
            slopes[run] = np.gradient(values[run], own[run], axis=0)
    places = np.concatenate([-own[:1], own, 1 - own[-1:]])
    values = np.concatenate([values[:1].conj(), values, values[-1:].conj()])
    return np.asarray(
        CubicHermiteSpline(places, values, np.concatenate([-slopes[:1].conj(), slopes, -slopes[-1:].conj()]))(cycles)
    )


def _in_band(setup: Estimator, cycles: np.ndarray) -> np.ndarray:
    """1 under the main lobes of the points, and falling to 0 within the next six bins."""
    outside, above = np.ones(cycles.size), setup.cycles.searchsorted(cycles)
    for nearest in np.clip([above - 1, above], 0, setup.n_bins - 1):
        bins = np.abs(cycles - setup.cycles[nearest]) * setup.lengths[nearest]
        outside *= special.ndtr((bins - setup.lobe - _TO_THE_EDGE) / _EDGE)
    return 1 - outside


def gain_at_dc(values: np.ndarray, setup: Estimator) -> np.ndarray:
    """That of each witness's filter, unless it has a notch there."""
    return np.asarray(_interpolated(values, setup, np.zeros(1))[0].real * _in_band(setup, np.zeros(1)))


def taps_of(values: np.ndarray, setup: Estimator, *, notched: bool) -> np.ndarray:
    """The filters (witnesses, taps) for `values` (points, witnesses). `notched` ones pass no offset and no drift."""
    reach = reach_of(setup)
    cycles = np.fft.rfftfreq(2 * reach)
    weights = _in_band(setup, cycles)
    if notched:
        weights *= -np.expm1(-((cycles * setup.segment / _NOTCH) ** 2) / 2)
    taps = np.roll(scipy.fft.irfft(_interpolated(values, setup, cycles).T * weights), reach, axis=1)
    lags = np.abs(np.arange(-reach, reach)) / reach
    return np.asarray(taps * special.ndtr((0.75 - lags) / 0.05))  # flat for one segment, and smooth in every derivative
