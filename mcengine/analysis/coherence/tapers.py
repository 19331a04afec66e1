"""A set of tapers as short windows, one after another in time.

No cross-spectrum changes if the tapers of a segment are rotated among themselves. The rotation that diagonalises time
gathers each of them around one moment. A burst then falls into a few DFTs and a time slide moves them all, just as with
the segments of a single window, so the same checks serve.
"""

import functools
from typing import NamedTuple

import numpy as np

from mcengine.analysis.coherence.blocks import NEGLIGIBLE, Overlap, SegmentBlock
from mcengine.distributions.roots import bisection
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.single_bin import lag_shares
from mcengine.spectra.windows import Tapers, taper_correlations, taper_count, taper_values

_MOST_SOLVED = 512  # DFTs, whose eigenvalues are computed one by one
_MOST_POWER, _HALVINGS = 16.0, 40  # of the search for the power that makes those stand for more


class _Localised(NamedTuple):
    """The `rotation`, the `centres` of the rotated tapers, and their `correlations` as from `taper_correlations`."""

    rotation: np.ndarray
    centres: np.ndarray
    correlations: np.ndarray


def has_tapers(setup: Estimator) -> bool:
    return taper_count(setup.window) > 1


@functools.lru_cache(maxsize=4)
def _localised(window: str, length: int, step: int) -> _Localised:
    tapers = taper_values(window, length)
    moments, vectors = np.linalg.eigh(tapers * np.arange(length) @ tapers.T / (tapers[0] @ tapers[0]))
    rotation = (vectors * np.where(tapers.sum(axis=1) @ vectors < 0, -1, 1)).T
    correlations = rotation @ taper_correlations(window, length, step, length) @ rotation.T
    return _Localised(rotation, moments / np.maximum(np.diag(correlations[0]), NEGLIGIBLE), correlations)


def _of(setup: Estimator) -> _Localised:
    return _localised(setup.window, setup.segment, setup.as_welch().step)


def _times(setup: Estimator) -> np.ndarray:
    frame = setup.as_welch()
    return np.asarray(np.add.outer(frame.segments * frame.step, _of(setup).centres).ravel())


def in_time(setup: Estimator, transforms: np.ndarray) -> np.ndarray:
    """The set-up's DFTs, (segments times tapers, points), through the rotated tapers and in the order of time."""
    rotation = _of(setup).rotation
    rotated = rotation @ transforms.view(float).reshape(-1, len(rotation), 2 * transforms.shape[1])
    return np.asarray(rotated.view(complex).reshape(transforms.shape)[_times(setup).argsort(kind="stable")])


def with_fewer_tapers(setup: Estimator, effective: float) -> Estimator:
    """The set-up nearest to so many `effective` averages, where whole segments are too coarse a step."""
    window = setup.window
    assert isinstance(window, Tapers)
    count = max(2, round(window.number * effective / float(setup.effective_averages[0])))
    if count >= window.number:
        return setup
    return setup.replace(
        window=Tapers(window.name, count) if window.values is None else Tapers.sampled(window.values[:count])
    )


def tapered_block(setup: Estimator) -> SegmentBlock:
    """That of the DFTs `in_time`."""
    frame, (_, centres, correlations), times = setup.as_welch(), _of(setup), _times(setup)
    places, tapers = np.divmod(order := times.argsort(kind="stable"), centres.size)
    numbers, diagonals = frame.segments[places], []
    both = np.concatenate([correlations[:0:-1].swapaxes(1, 2), correlations])
    both, middle = np.pad(both, ((1, 1), (0, 0), (0, 0))), len(correlations)
    for lag in range(1, min(order.size, len(both) * centres.size)):
        apart = np.clip(numbers[lag:] - numbers[:-lag], -middle, middle)
        diagonals.append(both[middle + apart, tapers[:-lag], tapers[lag:]])
    while diagonals and np.abs(diagonals[-1]).max() < NEGLIGIBLE:
        diagonals.pop()
    spacing = frame.step / centres.size if frame.averages > 1 else np.ptp(centres) / (centres.size - 1)
    nearest, ranks = np.round((times[order] - times.min()) / max(spacing, 1)).astype(int), np.arange(order.size)
    slots, energies = ranks + np.maximum.accumulate(nearest - ranks), np.diag(correlations[0])[tapers]
    return SegmentBlock(numbers * frame.step, slots, False, setup.cycles, tuple(diagonals), energies)


def tapered_overlap(setup: Estimator, slots: int) -> Overlap:
    """The eigenvalues are those of the first segments, raised to the power that gives the scatter of all."""
    frame, correlations = setup.as_welch(), _of(setup).correlations
    pairs = lag_shares(frame, len(correlations)) * frame.averages**2
    correlations = correlations[: pairs.size]
    sizes, squares = pairs @ np.abs(correlations.sum(axis=(1, 2))), pairs @ (correlations**2).sum(axis=(1, 2))
    first = frame.first(min(frame.averages, max(2, _MOST_SOLVED // taper_count(setup.window))))
    block = tapered_block(setup.replace(averages=first.averages, dropped=first.dropped))
    scales = block.eigenvalues()
    if first.averages < frame.averages:
        wanted = squares / setup.averages
        power, _ = bisection(
            lambda p: np.mean(scales ** (2 * p)) < wanted * np.mean(scales**p) ** 2, 0.0, _MOST_POWER, _HALVINGS
        )
        scales = scales**power / np.mean(scales**power)
    largest = np.array([np.abs(each).max() for each in block.diagonals])
    period = taper_count(setup.window) if frame.averages > 1 else 1
    return Overlap(setup.n_bins, setup.averages, slots, largest, float(sizes), float(squares), scales, period)
