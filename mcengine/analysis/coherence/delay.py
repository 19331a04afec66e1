"""A delay between two channels, which keeps their segments from holding the same stretch of signal."""

import math

import numpy as np
import scipy.fft
from scipy import ndimage

from mcengine.analysis.coherence.blocks import overlap_at
from mcengine.spectra.estimator import Estimator
from mcengine.streaming.record import Samples

_MOST_SAMPLES = 2**21  # that are searched for a delay
_PIECE = 2**15  # samples that stay in the cache
_TAPERED = 0.05  # of the series at each end
_BY_CHANCE = 1e-3  # how often unrelated channels show a delay
_MARGIN = 1.25  # on the variance of the correlation, which the taper raises at short lags
_OFF_ZERO = 4.0  # standard errors by which the peak must stand above no delay
_ALL_ALONG = 2.5  # standard errors by which it must then still show
_MOST_LOST, _MOST_RAISED = 0.05, 0.1  # the shares by which a delay may lower the coherence, and raise the residual
_AROUND, _MOST_POINTS = 9, 0.9  # points that smooth the coherence; and the share of them that decides


def _scaled(values: np.ndarray) -> np.ndarray:
    """The values about their mean, up to a size of 1, in single precision and with zeros in the gaps."""
    gaps, out = np.isnan(values), np.empty(values.size, np.float32)
    mean = values.mean(where=~gaps) if gaps.any() else values.mean()
    size = max(np.fmax.reduce(values) - mean, mean - np.fmin.reduce(values), 1e-300)
    for part in (slice(first, first + _PIECE) for first in range(0, values.size, _PIECE)):
        out[part] = (values[part] - mean) * (1 / size)
    out[gaps] = 0
    return out


def phases(samples: Samples, setup: Estimator) -> np.ndarray:
    """The whole series' Fourier coefficients in the band, each of size 1, so that neither colour nor lines count."""
    values = _scaled(samples[:_MOST_SAMPLES])
    ramp = np.sin(np.linspace(0, np.pi / 2, math.ceil(_TAPERED * values.size))) ** 2
    values[: ramp.size] *= ramp
    values[-ramp.size :] *= ramp[::-1]
    size = _period(setup)
    low, high = (
        round(edge / setup.fs * size) for edge in (setup.hertz(setup.bins[0] - 0.5), setup.hertz(setup.bins[-1] + 0.5))
    )
    coefficients = scipy.fft.rfft(values, size)[max(1, low) : high + 1]
    return coefficients * (1 / np.maximum(np.abs(coefficients), np.float32(1e-30)))


def _period(setup: Estimator) -> int:
    return int(scipy.fft.next_fast_len(min(setup.samples, _MOST_SAMPLES), real=True))


def find_delay(witness: np.ndarray, target: np.ndarray, setup: Estimator, trials: int) -> int:
    """The samples by which the target lags the witness, from their `phases`; 0 unless that is beyond doubt."""
    size = _period(setup)
    products = np.zeros(size, np.complex64)
    np.multiply(target, witness.conj(), out=products[: target.size])
    envelope = np.abs(scipy.fft.ifft(products, norm="forward", overwrite_x=True))
    envelope /= math.sqrt(target.size)
    lag = int(envelope.argmax())
    chance = math.sqrt(_MARGIN * math.log(target.size * trials / _BY_CHANCE))
    if envelope[lag] < max(chance, envelope[0] + _OFF_ZERO / math.sqrt(2)):
        return 0
    # A glitch in each channel, or an edge, makes a peak too. It is gone once every moment counts alike.
    a, b = (np.sign(scipy.fft.ifft(coefficients, size)) for coefficients in (witness, target))
    if abs(np.vdot(np.roll(a, lag), b)) / size * math.sqrt(target.size) < _ALL_ALONG:
        return 0
    return lag if 2 * lag < size else lag - size


def harm_of(lag: int, coherence: np.ndarray, setup: Estimator) -> float:
    """The share of the coherence that this delay takes, if that matters; else 0."""
    lost = 1 - np.maximum(overlap_at(setup, abs(lag) / setup.lengths), 0) ** 2
    typical = np.clip(ndimage.median_filter(coherence, _AROUND, mode="nearest"), 0, 1 - 1e-15)
    taken, raised = np.quantile([lost, lost * typical / (1 - typical)], _MOST_POINTS, axis=1)
    return float(taken) if taken > _MOST_LOST or raised > _MOST_RAISED else 0.0
