"""Continuous-time transfer functions applied to sampled series, without the error of a discretisation."""

import numpy as np
from scipy import signal, special

from mcengine.common.errors import InputError

MARGIN = 128  # samples at either end that a filter cannot give
_DESIGN_POINTS = 2**14


def _factor(root: complex, s: np.ndarray) -> np.ndarray:
    """s - root over its recursive stand-in, 1 - exp(root - s). It is smooth, and near 1 at low frequency."""
    return (s - root) / -np.expm1(root - s)


def apply_rational(values: np.ndarray, zeros: np.ndarray, poles: np.ndarray, gain: float, fs: float) -> np.ndarray:
    """gain Π(s - zero) / Π(s - pole), at rest before the first sample; `MARGIN` samples go at each end.

    A recursive filter with the same roots does the slow part, which may span decades. A short two-sided
    kernel then mends what it gets wrong, so the response is exact to 1e-5 up to 0.45 fs.
    """
    zeros, poles = np.asarray(zeros, complex) / fs, np.asarray(poles, complex) / fs
    if np.any(poles.real > 1e-12):
        raise InputError(
            "a controller is unstable by itself, and cannot be run again; give the recorded control forces"
        )
    # Midpoints of the design grid avoid s = 0, where a factor is 0 / 0.
    omega = 2 * np.pi * (np.arange(_DESIGN_POINTS) + 0.5) / _DESIGN_POINTS - np.pi
    s, rest = 1j * omega, np.full(omega.size, gain * fs ** (zeros.size - poles.size), complex)
    slow_zeros, slow_poles = zeros[np.abs(zeros) < 2], poles[np.abs(poles.imag) < np.pi]
    for root in zeros:
        rest *= _factor(root, s) if root in slow_zeros else s - root
    for root in poles:
        rest /= _factor(root, s) if root in slow_poles else s - root
    # The kernel falls off slowly, for the kink at Nyquist; a flat-topped taper keeps the harm up there.
    lags = np.arange(-MARGIN, MARGIN + 1)
    taper = special.erfc((np.abs(lags) - MARGIN / 2) / (MARGIN / 7)) / 2
    kernel = (np.exp(1j * np.outer(lags, omega)) @ rest).real / _DESIGN_POINTS * taper
    order = max(slow_zeros.size, slow_poles.size)
    digital = [np.pad(np.exp(roots), (0, order - roots.size)) for roots in (slow_zeros, slow_poles)]
    if slow_poles.size:
        values = signal.sosfilt(signal.zpk2sos(*digital, 1.0), values)
    elif slow_zeros.size:  # no recursion, so a gap spoils its neighbours only
        values = np.convolve(values, np.poly(digital[0]).real)[: values.size]
        values[: slow_zeros.size] = values[slow_zeros.size]
    return np.convolve(values, kernel, mode="valid")


def settling_samples(poles: np.ndarray, fs: float) -> int:
    """Seven time constants of the slowest pole that decays. An integrator leaves an offset, which is harmless."""
    rates = -np.real(poles)[np.real(poles) < -1e-12 * fs]
    return int(np.ceil(7 * fs / rates.min())) if rates.size else 0
