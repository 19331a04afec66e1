"""Narrow lines in measured spectra: where they are, which bins they rule, and whether they stay the same.

The bins of a line move together, and those of a steady tone do not scatter at all, so tables for smooth noise do not
hold on them.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from mcengine.diagnostics.sample import FEWEST_STRETCHES, MEDIAN_TO_SIGMA, TIGHT_LOBE, Sample
from mcengine.spectra.setup import Setup
from mcengine.spectra.windows import window_values

_BY_CHANCE = 1e-3  # how often smooth noise shows a line, and how often a steady line seems to change
_FLOOR = np.arange(5, 29)  # bins from a peak, on either side, whose median is its floor
_FLOOR_EFFECTIVE = 8  # independent bins, which that median is worth
_FAINTEST = 2.5  # times the floor; a fainter line leaves its bins nearly as they were
_SHOULDER, _NARROW = 4, 2.0  # a line is over twice as high as the bins four away; what is wider is no trouble
_DOMINATED = 0.3  # a bin is left out where the line adds this share of the floor
_FINE, _TABULATED = 8, 4096  # points to a bin, and bins, of the table of a window's response
_SKIRT = 1.0  # and further bins are, until those that stay hold less of it than one bin's floor
_MEDIAN_EFFICIENCY = 0.4  # a median of sizes fixes a scatter as well as the mean square of this share of them does
_LISTED = 5  # lines that a message names


@dataclass(frozen=True)
class Line:
    """`centre` is in bins. `peak` and `floor` are levels of the typical clean spectrum."""

    centre: float
    peak: float
    floor: float

    @property
    def bin(self) -> int:
        return round(self.centre)


@dataclass(frozen=True)
class ChangedLine:
    """A line whose power in the first group is `ratio` times that in the last."""

    line: Line
    ratio: float


def find_lines(sample: Sample) -> list[Line]:
    level, averages = sample.clean.typical.copy(), sample.averages
    level[0] = level[:_SHOULDER].max()  # the floor below the first bin, which detrending would pull down
    k = np.arange(_SHOULDER + 1, level.size - _SHOULDER - 1)
    k = k[(level[k] > level[k - 1]) & (level[k] >= level[k + 1])]
    k = k[level[k] > _NARROW * (level[k - _SHOULDER] + level[k + _SHOULDER]) / 2]
    sides = (np.median(level.take(k[:, None] + sign * _FLOOR, mode="clip"), axis=1) for sign in (-1, 1))
    floors = np.maximum(*sides)  # so that neither a step nor a slope is a line
    chance = special.fdtri(2 * averages, 2 * averages * _FLOOR_EFFECTIVE, 1 - _BY_CHANCE / level.size)
    high = level[k] > max(chance, _FAINTEST) * floors
    k, floors = k[high], floors[high]
    before, here, after = np.log(np.maximum([level[k - 1], level[k], level[k + 1]], 1e-300))
    centres = k + (after - before) / (2 * (2 * here - before - after))
    return [Line(*row) for row in zip(centres.tolist(), level[k].tolist(), floors.tolist(), strict=True)]


def bridged(level: np.ndarray, lines: Sequence[Line]) -> np.ndarray:
    """A clean spectrum with these lines cut down to their floors."""
    level = level.copy()
    for line in lines:
        under = level[max(0, line.bin - TIGHT_LOBE) : line.bin + TIGHT_LOBE + 1]
        np.minimum(under, line.floor, out=under)
    return level


@functools.lru_cache(maxsize=8)
def _response(window: str, length: int) -> tuple[np.ndarray, np.ndarray]:
    """The most that a bin takes of a line at each distance or more, and what all bins from there on take together."""
    values = window_values(window, length)[:: max(1, length // _TABULATED)]
    response = np.abs(np.fft.rfft(values, _FINE * values.size)[::-1]) ** 2
    response /= response[-1]
    return np.maximum.accumulate(response)[::-1], 2 * np.cumsum(response)[::-1] / _FINE


def dominated_bins(line: Line, setup: Setup) -> np.ndarray:
    """The bins that see the line, through the window's main lobe or its side lobes."""
    (one, together), excess = _response(setup.window, setup.segment), line.peak / line.floor - 1
    count = max(2, math.ceil(2 * np.count_nonzero((one * excess > _DOMINATED) | (together * excess > _SKIRT)) / _FINE))
    first = round(line.centre - (count - 1) / 2)
    return np.arange(first, first + count)


def in_band(lines: Sequence[Line], setup: Setup) -> list[Line]:
    """The lines that rule some bin, and lie too near it for a filter to take them out."""
    near = [line for line in lines if any(a - 2 * TIGHT_LOBE < line.centre < b + 2 * TIGHT_LOBE for a, b in setup.runs)]
    tested = np.zeros(setup.segment // 2 + 1, bool)
    tested[setup.bins] = True
    return [line for line in near if tested.take(dominated_bins(line, setup), mode="clip").any()]


def without(setup: Setup, lines: Sequence[Line]) -> Setup | None:
    """The set-up less the bins of these lines; None if no bin is left."""
    if not lines:
        return setup
    bins = np.setdiff1d(setup.bins, np.concatenate([dominated_bins(line, setup) for line in lines]))
    return setup.with_bins(bins) if bins.size else None


def _differs_between_series(powers: np.ndarray, floor: float, averages: float) -> bool:
    """`powers` are the line's in each segment of both series.

    A resonance has a random amplitude, so a mere difference shows nothing. It counts if one series lacks the line, or
    if it dwarfs the steps from segment to segment.
    """
    low, high = np.sort(powers.mean(axis=1))
    if low < _FAINTEST * floor and high > low * special.fdtri(averages, averages, 1 - _BY_CHANCE):
        return True
    steps = np.diff(np.sqrt(powers))
    if not steps.size:
        return False
    scatter = math.sqrt(max(np.mean(steps**2), floor))
    return math.sqrt(high) - math.sqrt(low) > -2 * special.stdtrit(steps.size, _BY_CHANCE / 2) * scatter


def _jumps(powers: np.ndarray, noise: float) -> bool:
    """Whether the amplitude takes one step, from stretch to stretch, that is out of all proportion to its others."""
    steps = np.sort(np.abs(np.diff(np.sqrt(powers))))
    scatter = max(MEDIAN_TO_SIGMA * float(np.median(steps[:-2])), math.sqrt(noise))  # a burst takes two steps
    return steps[-1] > -special.stdtrit(max(2, _MEDIAN_EFFICIENCY * steps.size), _BY_CHANCE / steps.size) * scatter


def changed_lines(sample: Sample, lines: Sequence[Line]) -> list[ChangedLine]:
    """Those of the lines that are not steady: leaving them out could hide a real change."""
    if not lines:
        return []
    clean, bins = sample.clean, [line.bin for line in lines]
    powers = clean.powers[..., bins]
    means = powers.mean(axis=1)
    if sample.unseen is not None:
        means = np.concatenate(
            [sample.tight(rows, clean.differences)[..., bins].mean(axis=1) for rows in sample.unseen()]
        )
    changed = []
    for i, line in enumerate(lines):
        if len(means) >= FEWEST_STRETCHES:
            differs = _jumps(means[:, i], line.floor / powers.shape[1])
        else:
            extremes = [means[:, i].argmin(), means[:, i].argmax()]
            differs = _differs_between_series(powers[extremes, :, i], line.floor, 2 * sample.averages / len(means))
        if differs:
            changed.append(ChangedLine(line, float(means[0, i] / max(means[-1, i], 1e-300))))
    return changed


def listed_hertz(places: Sequence[float]) -> str:
    """The first few frequencies, in words."""
    more = f" and {len(places) - _LISTED} more" if len(places) > _LISTED else ""
    return ", ".join(f"{f:.5g}" for f in places[:_LISTED]) + f" Hz{more}"


def frequencies(lines: Sequence[Line], setup: Setup) -> str:
    """Where the lines are, in words."""
    return listed_hertz([setup.hertz(line.centre) for line in lines])
