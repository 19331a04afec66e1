"""The three-channel method: the noise of sensor i is P_ii - P_ij P_ki / P_kj, whatever the gains are.

That is the cross-spectrum of A = x_i - g_j x_j and B = x_i - g_k x_k, where each gain comes from the third sensor and
so is free of the bias that noise gives a regression. The signal is gone from A and B, and they share only the noise of
sensor i. Their cross-spectrum is the difference of the powers of their scaled sum and their scaled difference.
The division by P_kj skews it where the signal is weak, by the covariance of the estimate with that divisor.
"""

import numpy as np
from scipy import ndimage, special

from mcengine.analysis.measurement.self_noise import Parts
from mcengine.diagnostics.points import Stencil
from mcengine.spectra.estimator import Estimator

_TINY = 1e-150
_AROUND = 31  # points that tell together whether two sensors see a signal
_SURE, _ERRORS = 12.0, 2.0  # a coherence that chance gives once in exp(12); and the standard errors taken off a mean
_BY_CHANCE = 0.05  # how often two unrelated sensors seem to share a signal anywhere
_CLEAR = 0.9  # the coherence of every pair, from which the slope of a gain can be read


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("kr,kr->k", first.conj(), second)


def _power(vector: np.ndarray) -> np.ndarray:
    return np.maximum(_dot(vector, vector).real, _TINY**2)


def _unseen(coherence: np.ndarray, averages: np.ndarray, setup: Estimator) -> np.ndarray:
    """At most this share of the residual stays in the estimate, if the other two sensors have this sample coherence.

    For a true coherence C, the estimate keeps (1 - C)^K of what it should take off. C is a lower limit.
    """
    evidence = -(averages - 1) * np.log(np.maximum(1 - coherence, 1e-16))  # 1 on average, for C = 0
    around = min(_AROUND, evidence.size)
    mean = ndimage.uniform_filter1d(np.minimum(evidence, _SURE), around, mode="reflect")
    independent = 1 + around / setup.lobe
    least = mean - 1 - _ERRORS * np.sqrt(np.maximum(2 * mean - 1, 1) / independent)
    least[
        mean * independent < special.gammainccinv(independent, _BY_CHANCE * setup.lobe / (setup.lobe + mean.size))
    ] = 0
    return np.exp(-np.maximum(np.maximum(least, evidence - _SURE), 0))


def _smeared(
    gains: list[np.ndarray], signal: np.ndarray, chance: np.ndarray, clear: np.ndarray, setup: Estimator
) -> np.ndarray:
    """The signal that stays in both A and B, as their gains change within the main lobe.

    The slopes of the gains also share the error of each point, whose product with the `signal` is `chance`.
    """
    if signal.size <= 2 * (stencil := Stencil(setup)).reach:
        return np.zeros(signal.size)
    here, total = stencil.here, np.zeros(signal.size - 2 * stencil.reach)
    for side, distance in ((stencil.below, stencil.before), (stencil.above, stencil.after)):
        known = clear[here] & clear[side]
        first, second = (np.log(np.where(known, gain[side], 1) / np.where(known, gain[here], 1)) for gain in gains)
        errors = chance[here] + chance[side] * signal[here] / signal[side]
        total += np.where(known, ((first.conj() * second).real * signal[here] - errors) / distance**2, 0)
    return stencil.padded(stencil.width**2 * total / 2)


def three_channel_noise(
    triangle: np.ndarray, sensor: int, filters: np.ndarray, averages: tuple[np.ndarray, np.ndarray], setup: Estimator
) -> tuple[np.ndarray, Parts]:
    """The residual of one sensor, and its self-noise, from the triangular factor of the cross-spectral matrix.

    The DFTs were taken after `filters`, (channels, points), whose responses were divided out again. The segments are
    worth so many `averages` to a fit of one channel, and to one of two.
    """
    order = [sensor, *(other for other in range(3) if other != sensor)]
    norms = np.sqrt([_power(triangle[:, :, channel]) for channel in order])
    own, one, two = (triangle[:, :, channel] / norm[:, None] for channel, norm in zip(order, norms, strict=True))
    between = _dot(one, two)
    between = np.where(np.abs(between) > _TINY**0.25, between, _TINY**0.25)
    gains = _dot(two, own) / between.conj(), _dot(one, own) / between
    first, second = own - gains[0][:, None] * one, own - gains[1][:, None] * two
    single, double = averages
    estimate = _dot(first, second).real / (1 - 1 / single)
    spread = np.sqrt(_power(first)) * np.sqrt(_power(second)) / (1 - 1 / single)
    normal = np.cross(one, two)
    residual = np.maximum(np.abs(np.einsum("kr,kr->k", normal, own)) ** 2 / _power(normal), _TINY) / (1 - 2 / double)

    coherence, size = np.abs(between) ** 2, norms[0] ** 2
    clear = np.minimum(coherence, coherence * np.minimum(*np.abs(gains)) ** 2) > _CLEAR
    scales = norms * filters[order]
    filtered = [gain * scales[0] / scale for gain, scale in zip(gains, scales[1:], strict=True)]
    flat = np.abs(scales[0]) ** 2
    smeared = _smeared(filtered, flat, flat * estimate / single, clear, setup) / flat
    plus, minus = (np.maximum(spread + sign * estimate, 0) / (2 * residual) for sign in (1, -1))
    skew = (_dot(first, one) * _dot(two, second) / between.conj()).real / (2 * (single - 1) * residual)
    divisor, unseen = np.maximum(1 / coherence - 1, 0) / (2 * (single - 1)), _unseen(coherence, single, setup)
    return residual * size, Parts(plus, minus, unseen, skew, divisor, smeared / residual, single - 1)
