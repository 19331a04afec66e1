"""Whether a line is the same in several series, and so can be left out, or has changed, and must be reported.

A resonance has a random amplitude, so a mere difference shows nothing. A line has changed if one series lacks it, if
the difference dwarfs its steps from segment to segment, or if not even the narrowest resonance would differ as much.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from mcengine.diagnostics.lines import Line
from mcengine.diagnostics.points import lobe_width
from mcengine.diagnostics.sample import FEWEST_STRETCHES, MEDIAN_TO_SIGMA, TIGHT_WINDOW, Sample
from mcengine.spectra.prefilter import Prefilter

_BY_CHANCE = 1e-3  # how often a steady line seems to change
_SEEN = 0.05  # how often a series that lacks a line seems to have it
_EXPLAINED = (
    0.02  # the chance of one of the common lines fading as far, from which a lone line is taken for one of them
)
_NEIGHBOURS = 5  # bins: a line that wanders may show so far from where another series has it
_ROUNDING = 0.002  # of an amplitude: the error of its correction for lying between two bins
_MEDIAN_EFFICIENCY = 0.4  # a median of sizes fixes a scatter as well as the mean square of this share of them does


class LineReading(NamedTuple):
    """A line in one series, at a frequency over the rate. A saved spectrum keeps these.

    `step` is the RMS change of its `amplitude` over so many `steps` from one segment to the next, and at least the
    noise. `prominence` is its peak at full resolution, over what the floor reaches by chance; above 1, it is seen.
    """

    cycles: float
    amplitude: float
    step: float
    steps: int
    prominence: float


@dataclass(frozen=True)
class ChangedLine:
    """A line at a frequency over the rate, whose power in the first series is `ratio` times that in the last.

    Among many stretches, that is the highest power over the lowest.
    """

    cycles: float
    ratio: float


def read_lines(sample: Sample, lines: Sequence[Line]) -> list[list[LineReading]]:
    """For each line, its reading in each series."""
    clean, segment, (_, pieces, length) = sample.clean, sample.setup.segment, sample.pieces.shape
    gain, width = Prefilter(clean.differences).gain(segment), lobe_width(sample.setup.replace(window=TIGHT_WINDOW))
    readings = []
    for line in lines:
        scale = math.exp(((line.centre - line.bin) / width) ** 2 / 2) / (segment * gain[line.bin])
        amplitudes = np.sqrt(clean.powers[..., line.bin] * scale)
        means, steps = np.sqrt(np.mean(amplitudes**2, axis=1)), np.diff(amplitudes)
        squares = np.maximum(np.sum(steps**2, axis=1) / max(1, steps.shape[1]), line.floor * scale)
        looked = 2 + (line.below + line.above) * length / segment
        chance = special.gammainccinv(pieces, _SEEN / looked) / pieces
        columns = means.tolist(), np.maximum(np.sqrt(squares), _ROUNDING * means).tolist(), line.prominences
        readings.append(
            [
                LineReading(line.centre / segment, a, s, steps.shape[1], p / chance)
                for a, s, p in zip(*columns, strict=True)
            ]
        )
    return readings


def _extremes(readings: Sequence[LineReading]) -> tuple[LineReading, LineReading]:
    return min(readings, key=lambda each: each.amplitude), max(readings, key=lambda each: each.amplitude)


def _differs(readings: Sequence[LineReading], lines: int) -> bool:
    """Whether a line that all series have differs between them, among so many `lines`."""
    low, high = _extremes(readings)
    if high.amplitude**2 > low.amplitude**2 * special.fdtri(2, 2, 1 - _BY_CHANCE / lines) > 0:
        return True
    steps, step = low.steps + high.steps, math.sqrt((low.step**2 + high.step**2) / 2)
    return bool(steps and high.amplitude - low.amplitude > -2 * special.stdtrit(steps, _BY_CHANCE / 2) * step)


def _stands_out(readings: Sequence[LineReading]) -> bool:
    """Whether a line that one series lacks is strong enough to show in a bin."""
    low, high = _extremes(readings)
    freedom = 2 * (min(low.steps, high.steps) + 1)
    return bool(high.amplitude**2 > max(low.amplitude, low.step) ** 2 * special.fdtri(freedom, freedom, 1 - _BY_CHANCE))


def judge_lines(clusters: Sequence[Sequence[Sequence[LineReading]]]) -> list[list[str]]:
    """For each line of some clusters of neighbours: "steady", "changed", or "faint" if it is one series' own and weak.

    A resonance of mean prominence m is missed in one series, and reaches p in the other, with the chance
    2 exp(-p / m) / m. Summed over the common lines, that is how often such a lone line would show with no change.
    """
    peaks = [np.max([[each.prominence for each in line] for line in cluster], axis=0) for cluster in clusters]
    common, count = np.array([own.mean() for own in peaks if own.min() > 1]), sum(map(len, clusters))
    verdicts = []
    for cluster, own in zip(clusters, peaks, strict=True):
        if own.min() > 1 or np.sum(2 * np.exp(-own.max() / common) / common) > _EXPLAINED:
            verdicts.append(["changed" if _differs(line, count) else "steady" for line in cluster])
        else:
            verdicts.append(["changed" if _stands_out(line) or _differs(line, count) else "faint" for line in cluster])
    return verdicts


def change_of(readings: Sequence[LineReading]) -> ChangedLine:
    first, last = (max(each.amplitude, each.step) for each in (readings[0], readings[-1]))  # no lower than the noise
    return ChangedLine(readings[0].cycles, (first / last) ** 2)


def _jumps(powers: np.ndarray, noise: float) -> bool:
    """Whether the amplitude takes one step, from stretch to stretch, that is out of all proportion to its others."""
    steps = np.sort(np.abs(np.diff(np.sqrt(powers))))
    scatter = max(MEDIAN_TO_SIGMA * float(np.median(steps[:-2])), math.sqrt(noise))  # a burst takes two steps
    return steps[-1] > -special.stdtrit(max(2, _MEDIAN_EFFICIENCY * steps.size), _BY_CHANCE / steps.size) * scatter


def compare_lines(sample: Sample, lines: Sequence[Line]) -> tuple[list[Line], list[ChangedLine]]:
    """The lines that are steady, and those that change: leaving these out could hide a finding."""
    if not lines:
        return [], []
    if len(sample.rows) >= FEWEST_STRETCHES:
        clean, bins = sample.clean, [line.bin for line in lines]
        groups = (
            [clean.powers]
            if sample.unseen is None
            else (sample.tight(rows, clean.differences) for rows in sample.unseen())
        )
        means = np.concatenate([powers[..., bins].mean(axis=1) for powers in groups]).T
        jumping = [_jumps(own, line.floor / sample.rows.shape[1]) for line, own in zip(lines, means, strict=True)]
        changed = [
            ChangedLine(line.centre / sample.setup.segment, float(own.max() / max(own.min(), 1e-300)))
            for line, own, jumps in zip(lines, means, jumping, strict=True)
            if jumps
        ]
        return [line for line, jumps in zip(lines, jumping, strict=True) if not jumps], changed
    readings = read_lines(sample, lines)
    apart = [
        i
        for i in range(1, len(lines))
        if lines[i].centre - lines[i].below - lines[i - 1].centre - lines[i - 1].above > _NEIGHBOURS
    ]
    clusters = [readings[start:stop] for start, stop in itertools.pairwise([0, *apart, len(lines)])]
    verdicts = [verdict for cluster in judge_lines(clusters) for verdict in cluster]
    steady = [line for line, verdict in zip(lines, verdicts, strict=True) if verdict == "steady"]
    return steady, [change_of(own) for own, verdict in zip(readings, verdicts, strict=True) if verdict == "changed"]
