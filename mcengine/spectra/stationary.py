"""The noise of a long record, on a grid of frequencies that is as fine as the model needs and no finer.

The record's own grid has a cell for every sample. Most models are resolved long before that: their means no longer
move with the grid, and their segments forget each other well within its period.
"""

import json
import threading
from typing import NamedTuple, cast

import cachetools
import numpy as np

from mcengine.spectra.bound import BoundModel
from mcengine.spectra.covariance import Noise
from mcengine.spectra.fourier import fast_length
from mcengine.spectra.sampling import reference_period
from mcengine.spectra.setup import MAX_SAMPLES, Setup
from mcengine.spectra.single_bin import lag_shares, segment_pairs

MEAN_TOLERANCE = 0.02  # standard deviations of IR, by which halving the period may move its mean
MEMORY_TOLERANCE = 0.01  # of a bin's variance, that lags beyond those of the grid may hold
MOST_ROUNDING = 1e-5  # of a bin's mean

_SHORT = 2**22  # a period up to which the record's own grid is no burden
_LEAST_SEGMENTS, _LEAST_PERIOD, _MOST_PERIOD = 32, 2**16, 2**22
_TRUSTED = 8  # the period over the longest lag at which a mean over each cell still gives the autocovariance
_ONE_BIN = 5  # times as far as IR, a single bin may move
_PROBES = 3  # neighbouring lags, over which two features in one bin average out their beat


class Resolution(NamedTuple):
    """A noise that serves for `lags` steps, its `errors`, and the frequency at which it fails, if it does."""

    noise: Noise
    lags: int
    errors: dict[str, float]
    failure: float | None


def _persistence(noise: Noise, lag: int) -> np.ndarray:
    """The correlation of each bin's power with that of the segments about so many steps later."""
    each = (noise.reference.between(noise.setup.bins, 0, np.array([lag + i]))[0] for i in range(_PROBES))
    return np.mean([np.abs(covariance / noise.variance) ** 2 for covariance in each], axis=0)


def _resolution(bound: BoundModel, period: int) -> Resolution:
    setup = cast(Setup, bound.setup)
    noise, lags = Noise(bound, period), min(setup.span, period // (_TRUSTED * setup.step))
    if noise.white:
        return Resolution(noise, lags, {"mean": 0.0, "memory": 0.0}, None)
    correlations, pairs = segment_pairs(setup)
    variance = float(correlations**2 @ pairs)
    moved = noise.mean - Noise(bound, fast_length(period // 2)).mean
    each = np.abs(moved) / noise.mean
    mean = max(each.max() / _ONE_BIN, abs(moved.sum()) / np.linalg.norm(noise.mean)) / np.sqrt(variance)
    # What has not fallen as the edge of a band does, by the square of the lag, may last for the whole record.
    early, late = _persistence(noise, lags // 4), _persistence(noise, lags)
    lasting = np.where(late > early / 4, 1 - lag_shares(setup, lags).sum(), 4 * lags / setup.averages)
    memory = late * lasting / variance
    worst = memory if memory.max() > MEMORY_TOLERANCE else each if mean > MEAN_TOLERANCE else None
    failure = None if worst is None else float(setup.frequencies[worst.argmax()])
    return Resolution(noise, lags, {"mean": float(mean), "memory": float(memory.max())}, failure)


def gaussian_key(bound: BoundModel) -> tuple[str, float]:
    """A name for the noise, whatever its tails. The rate is in it since failures are told in Hz."""
    return json.dumps(bound.with_kurtosis(0).identity()), bound.setup.fs


@cachetools.cached(cachetools.LRUCache(2), key=gaussian_key, lock=threading.Lock())
def resolve(bound: BoundModel) -> Resolution:
    """The coarsest grid that meets the tolerances, or else the finest that is affordable."""
    setup = cast(Setup, bound.setup)
    period = fast_length(max(_LEAST_PERIOD, min(_LEAST_SEGMENTS * setup.segment, MAX_SAMPLES)))
    while True:
        if not bound.white and setup.samples <= period <= _MOST_PERIOD:
            return Resolution(Noise(bound), setup.span, {"mean": 0.0, "memory": 0.0}, None)
        found = _resolution(bound, period)
        if found.failure is None or 2 * period > _MOST_PERIOD or found.noise.rounding > MOST_ROUNDING:
            return found
        period = fast_length(min(4 * period, _MOST_PERIOD))


def stationary_noise(bound: BoundModel) -> tuple[Noise, int]:
    """The cheapest noise that has the moments of this record's, and the lags between segments that it holds."""
    setup = cast(Setup, bound.setup)
    period = reference_period(setup)
    if setup.samples <= period <= max(_SHORT, 2 * _LEAST_SEGMENTS * setup.segment):
        return Noise(bound), setup.span
    found = resolve(bound)
    return (found.noise, found.lags) if found.failure is None or period < setup.samples else (Noise(bound), setup.span)
