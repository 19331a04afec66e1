"""The spectra of consecutive blocks of a series, and how many blocks it takes."""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mcengine.common.errors import InputError
from mcengine.common.layout import counted, duration
from mcengine.common.memory import check_memory
from mcengine.common.notes import Notes
from mcengine.common.spelling import option
from mcengine.diagnostics.diagnose import Diagnosis
from mcengine.diagnostics.measurement import Measurement
from mcengine.diagnostics.steadiness import Steadiness
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.windows import sample_weights
from mcengine.store.distribution import realizations_needed
from mcengine.streaming.blocks import block_edges, block_sums, segment_counts

_USUAL_BLOCKS = 16  # of the shorter series: more would add little power, and be more alike
_FEWEST_COMPARED = 3  # of either of two series
_OVERLAP_HIDES = 1.2  # blocks are so long that their shared samples hide at most this factor of the variance
_WANDER_HIDES = 1.2  # and, if there are enough of them, so long that a wandering level hides no more
_TOO_SLOW = 2.0  # a wander that hides more than this cannot be allowed for
_WANDER_CHANCE = 0.1  # how often a wander is allowed for in steady noise, at some cost in power
_DOUBT_CHANCE = 0.01
_BYTES_EACH = 64  # of a point in a block, in all the arrays that are made of it


@dataclass(frozen=True, eq=False)
class Blocks:
    """The `powers`, (blocks, points), of each block over those of the whole series.

    Their scatter is raised by what neighbouring blocks share, so that they can be taken for independent.
    At points that are not `resolved`, the segments are too long for the blocks, and all powers are 1.
    """

    powers: np.ndarray
    resolved: np.ndarray


@functools.lru_cache(maxsize=16)
def _power_correlations(window: str, length: int, overlap: float) -> np.ndarray:
    """The correlations of a band's power in segments 1, 2, ... steps apart, in white noise."""
    squares, step = sample_weights(window, length), max(1, round((1 - overlap) * length), length // 256)
    return np.array([squares[shift:] @ squares[:-shift] for shift in range(step, length, step)]) / (squares @ squares)


def _overlap_hides(setup: Estimator, segments: np.ndarray) -> np.ndarray:
    """The variance of a mean over what blocks of so many segments show of it."""
    correlations = _power_correlations(setup.window, setup.window_length, setup.overlap)
    within = np.maximum(0, 1 - np.arange(1, correlations.size + 1) / segments[..., None])
    return (1 + 2 * correlations.sum()) / (1 + 2 * within @ correlations)


def _least_segments(setup: Estimator) -> int:
    """The fewest segments in a block."""
    return next(n for n in itertools.count(1) if _overlap_hides(setup, np.array(n)) <= _OVERLAP_HIDES)


def _resolves(counts: Sequence[int], alpha: float) -> bool:
    """Whether so many blocks have as many arrangements as an ensemble needs values: of their labels, or signs."""
    if len(counts) == 1:
        return 2 ** counts[0] >= realizations_needed(alpha)
    return min(counts) >= _FEWEST_COMPARED and math.comb(sum(counts), counts[0]) >= realizations_needed(alpha)


def has_blocks(measured: Measurement, alpha: float) -> bool:
    """Whether one series has enough segments to be resampled."""
    return _resolves([int(segment_counts(measured.setup).max()) // _least_segments(measured.setup)], alpha)


def _too_few(series: Sequence[Measurement], alpha: float, least: int) -> InputError:
    short = min(series, key=lambda each: segment_counts(each.setup).max())
    setup, blocks = short.setup, next(n for n in itertools.count(1) if _resolves([n] * len(series), alpha))
    segment = int(setup.lengths.min())
    samples = segment + math.ceil((blocks * least - 1) * (1 - setup.overlap) * segment)
    shorter = option("averages" if setup.uniform else "min_averages", max(blocks, _USUAL_BLOCKS) * least)
    return InputError(
        f"{option('thresholds', 'resampled')} needs {blocks} blocks{' of each series' * (len(series) > 1)} at alpha = "
        f"{alpha:g}, and {short.name} has {segment_counts(setup).max() // least}: that takes {samples:,} samples "
        f"({duration(samples / setup.fs)}) without gaps, or shorter segments, such as by {shorter}"
    )


def _block_counts(series: Sequence[Measurement], steadiness: Steadiness, alpha: float) -> list[int]:
    """The blocks of each series, which are about equally long in all."""
    least, segments = _least_segments(series[0].setup), [int(segment_counts(each.setup).max()) for each in series]

    def counts(size: int) -> list[int]:
        return [max(1, min(round(each / size), each // least)) for each in segments]

    usual = max(least, round(min(segments) / _USUAL_BLOCKS))
    sizes = np.unique(np.geomspace(least, max(least, min(segments)), 200).round().astype(int)).tolist()
    if not (possible := [size for size in sorted({usual, *sizes}) if _resolves(counts(size), alpha)]):
        raise _too_few(series, alpha, least)
    for size in (size for size in possible if size >= usual):
        if max(_wander_hides(steadiness, counts(size))) <= _WANDER_HIDES:
            return counts(size)
    return counts(possible[-1])


def _wander_hides(steadiness: Steadiness, counts: Sequence[int]) -> list[float]:
    seen = steadiness.p_value < _WANDER_CHANCE
    return [steadiness.hidden_from(count, series) if seen else 1.0 for series, count in enumerate(counts)]


def _deviations(measured: Measurement, count: int) -> np.ndarray:
    """Each block's part, (blocks, points), in the relative error of the spectrum, times the number of blocks."""
    setup = measured.setup
    check_memory("these blocks", _BYTES_EACH * count * setup.n_bins)
    counts, sums = block_sums(measured.record, setup, block_edges(setup, count))
    return (sums / np.maximum(sums.sum(axis=0) / setup.counts, 1e-300) - counts) * (count / setup.counts)


def _resolved(setup: Estimator, count: int) -> np.ndarray:
    return segment_counts(setup) >= count * _least_segments(setup)


def _blocks(measured: Measurement, count: int, wander_hides: float) -> Blocks:
    setup = measured.setup
    resolved = _resolved(setup, count)
    deviations = _deviations(measured, count) * resolved * np.sqrt(_overlap_hides(setup, segment_counts(setup) / count))
    level = np.average(deviations, axis=1, weights=setup.counts * resolved)
    return Blocks(1 + deviations + (math.sqrt(wander_hides) - 1) * level[:, None] * resolved, resolved)


def _check_resamplable(series: Sequence[Measurement]) -> None:
    for each in series:
        if each.values is None:
            raise InputError(
                f"{each.name} is a spectrum, which has no blocks to resample; give the series that it came from, or "
                f"leave out {option('thresholds', 'resampled')}"
            )
        if each.setup.average != "mean":
            raise InputError(f"{option('thresholds', 'resampled')} averages by the mean; leave out {option('average')}")


def at_resolved_points(series: Sequence[Measurement], alpha: float, notes: Notes) -> list[Measurement]:
    """The measurements without those points of a log spectrum whose segments are too long for the blocks."""
    _check_resamplable(series)
    counts = _block_counts(series, Steadiness(), alpha)
    kept = np.all([_resolved(each.setup, count) for each, count in zip(series, counts, strict=True)], axis=0)
    if not kept.all():
        notes.append(
            f"left out {counted(int(np.sum(~kept)), 'point')} up to {series[0].setup.frequencies[~kept][-1]:.4g} Hz, "
            "whose segments are too few to be resampled"
        )
    return [each.at(kept) for each in series]


def cut_blocks(diagnosis: Diagnosis, alpha: float, notes: Notes) -> list[Blocks]:
    """The blocks of each series. The doubt `unsteady` stands if the level wanders too slowly for them."""
    series, steadiness = diagnosis.measurements, diagnosis.tails.steadiness
    _check_resamplable(series)
    counts, setup = _block_counts(series, steadiness, alpha), series[0].setup
    hidden = _wander_hides(steadiness, counts)
    seconds = int(segment_counts(setup).max()) * (1 - setup.overlap) * int(setup.lengths.min()) / counts[0] / setup.fs
    notes.append(
        f"the thresholds come from the scatter between {' and '.join(map(str, counts))} blocks of the data, of about "
        f"{duration(seconds)} each"
    )
    if steadiness.p_value < _DOUBT_CHANCE and max(hidden) > _TOO_SLOW:
        notes.doubt(
            "unsteady",
            f"the level wanders too slowly for blocks of {duration(seconds)}, so even resampled thresholds may not "
            "hold; measure several times as long, or scan for a steady part",
        )
    blocks = list(map(_blocks, series, counts, hidden))
    if (unresolved := ~blocks[0].resolved).any():
        notes.append(
            f"up to {setup.frequencies[unresolved][-1]:.4g} Hz the segments are too few to be resampled, so there the "
            "noise is taken to be steady and Gaussian"
        )
    return blocks
