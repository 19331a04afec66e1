"""Narrow lines in measured data: where they are, and which points of a spectrum they reach.

The bins of a line move together, and those of a steady tone do not scatter at all, so tables for smooth noise do not
hold on them. They are sought at the full resolution of the data, where crowded, faint and wandering ones show too.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from mcengine.diagnostics.points import HARMFUL, lobe_width, widened
from mcengine.diagnostics.sample import TIGHT_LOBE, Sample, periodograms
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.prefilter import Prefilter
from mcengine.spectra.setup import Setup
from mcengine.spectra.windows import noise_bandwidth, taper_values

_BY_CHANCE = 2e-3  # how often smooth noise shows a line
_FALSE_SHARE = 0.01  # of the lines in data that have some; a false one costs only its few bins
_SPAN, _SPAN_BINS = 97, 12  # Fourier frequencies, and bins at least, whose median is a floor; half as wide is no line
_POINT_SPAN = 37  # the same in the points of a spectrum that has no samples
_FLOOR_EFFICIENCY = 0.25  # a median of values that the window correlates is as good as the mean of this share of them
_FAINTEST = 2.5  # times the floor: in long records, lower peaks are significant and harmless
_MEDIAN_OF_STRETCHES = math.log(2) ** 2  # the efficiency of a median of periodograms
_EDGE, _EDGE_BINS = 8, 2  # Fourier frequencies and bins at DC and Nyquist, where drifts and detrending rule
# A bin of so many averages is left out where the line adds this share of the floor.
_DOMINATED, _USUAL_AVERAGES = 0.3, 4
_FINE, _TABULATED = 8, 4096  # points to a bin, and bins, of the table of a window's response
_SKIRT = 1.0  # and further bins are, until those that stay hold less of it than one bin's floor
_LISTED = 5  # lines that a message names


@dataclass(frozen=True)
class Line:
    """`centre` is in bins, and its peaks lie `below` and `above` that by as many at most.

    `floor` is the level of the typical clean spectrum around it, and `peak` that of a bin at its centre. `prominences`
    are, for each series or stretch, its highest peak over its floor at full resolution.
    """

    centre: float
    peak: float
    floor: float
    below: float = 0.0
    above: float = 0.0
    prominences: tuple[float, ...] = ()

    @property
    def bin(self) -> int:
        return round(self.centre)


def _floor(power: np.ndarray, averages: np.ndarray | float, span: int, ends: str) -> np.ndarray:
    """The mean level under any peaks: a running median, and that of its residuals, which follows slopes and knees."""
    logs = np.log(np.maximum(power, 1e-300) * averages / special.gammaincinv(averages, 0.5))
    trend = ndimage.uniform_filter1d(ndimage.median_filter(logs, span, mode=ends), span // 2 | 1, mode=ends)
    return np.exp(trend + ndimage.median_filter(logs - trend, span, mode=ends))


def _p_values(ratios: np.ndarray, averages: np.ndarray | float, span: np.ndarray | float) -> np.ndarray:
    """The chance that smooth noise lies as far above a floor from so many values."""
    return special.fdtrc(2 * averages, 2 * averages * span * _FLOOR_EFFICIENCY, ratios)


def _discoveries(ratios: np.ndarray, averages: float, spans: np.ndarray, count: int) -> np.ndarray:
    """Which of these ratios to the floor are peaks, among `count` values in all.

    None are unless the highest is beyond all chance. Data with one sure line mostly have fainter ones too, so those
    are then taken by Benjamini and Hochberg's rule.
    """
    p_values = count * _p_values(ratios, averages, spans)
    ordered = np.sort(p_values)
    if not ordered.size or ordered[0] > _BY_CHANCE:
        return np.zeros(ratios.size, bool)
    return p_values <= ordered[ordered <= _FALSE_SHARE * np.arange(1, ordered.size + 1)][-1]


def _standing_out(
    tops: np.ndarray, power: np.ndarray, floor: np.ndarray, averages: float, span: int, fine: float
) -> np.ndarray:
    """Those of the local maxima `tops` that are peaks. A bin has `fine` Fourier frequencies.

    The floor cannot follow a rise towards an end, or the skirt of a resonance, which falls as the square of the
    distance. There a maximum must also pass a centred median that stops short of the end, or of the resonance. One
    within a bin of it is spared that, as it may be the shoulder of a line that wanders.
    """
    ratios, spans = power[tops] / floor[tops], np.full(tops.size, min(span, power.size))

    def retest(i: int, reach: int) -> None:
        ratios[i] = min(ratios[i], power[tops[i]] / np.median(power[tops[i] - reach : tops[i] + reach + 1]))

    reaches = np.minimum(np.minimum(tops, power.size - 1 - tops), span // 2)
    for i in np.flatnonzero(reaches < span // 2).tolist():
        retest(i, reaches[i])
    found = np.flatnonzero(_discoveries(ratios, averages, spans, power.size))
    places, heights = tops[found], ratios[found]
    for i, place, height in zip(found.tolist(), places, heights, strict=True):
        near = slice(*np.searchsorted(places, [place - span // 2, place + span // 2 + 1]))
        apart = np.abs(places[near] - place)
        under = apart[heights[near] > np.maximum(height, apart**2)]
        if under.size and apart[heights[near].argmax()] > fine:
            retest(i, reach := min(reaches[i], under.min() - 1))
            spans[i] = 2 * reach + 1
    return np.asarray(tops[_discoveries(ratios, averages, spans, power.size)])


def peaks(psd: np.ndarray, averages: np.ndarray, setup: Estimator) -> np.ndarray:
    """The points under the peaks of a spectrum, as far as its own resolution shows them."""
    span = _POINT_SPAN / max(1.0, setup.lobe / 2)  # of independent points
    high = psd.size * _p_values(psd / _floor(psd, averages, _POINT_SPAN, "nearest"), averages, span) < _BY_CHANCE
    # A knee or a plateau stands above a running median too, but does not fall off on both sides as the main lobe does.
    far, near = math.ceil(setup.lobe), math.ceil(2 * lobe_width(setup))
    padded = np.pad(np.maximum(psd, 1e-300), far + near, mode="reflect")
    left, right, before, after = (padded[far + near + shift :][: psd.size] for shift in (-far, far, -near, near))
    foot = np.maximum(left, right)
    falls = (_p_values(psd / foot, averages, span) < _BY_CHANCE) & (before + after < psd + foot)
    return widened(ndimage.binary_propagation(high & falls, mask=high), setup)


def find_lines(sample: Sample) -> list[Line]:
    """Those in or near the band, from Hann periodograms of the sample's long pieces."""
    setup, (groups, pieces, length) = sample.setup, sample.pieces.shape
    fine, differenced = length / setup.segment, Prefilter(sample.clean.differences).apply(sample.pieces)
    span, edge = max(_SPAN, round(_SPAN_BINS * fine)) | 1, max(_EDGE, _EDGE_BINS * fine)
    first = max(0, math.floor((setup.runs[0][0] - 2 * TIGHT_LOBE) * fine) - span)
    stop = math.ceil((setup.runs[-1][1] + 2 * TIGHT_LOBE) * fine) + span
    powers = np.maximum(periodograms(differenced, "hann", "constant")[..., first:stop].mean(axis=1), 1e-300)
    places, averages = first + np.arange(powers.shape[1]), float(groups * pieces)
    if sample.stretches:
        power, averages = sample.typical(powers), averages * (_MEDIAN_OF_STRETCHES if groups > 2 else 1)
        floor = _floor(power, averages, span, "mirror")
        levels = np.median(powers / floor, axis=1, keepdims=True) * pieces / special.gammaincinv(pieces, 0.5)
        heights = powers / (floor * levels)
    else:  # each series over its own floor, so that all count alike however their noises differ
        floors = np.array([_floor(own, pieces, span, "mirror") for own in powers])
        heights, floor = powers / floors, floors.mean(axis=0)
        power = floor * heights.mean(axis=0)
    tops = np.flatnonzero((power > _FAINTEST * floor) & (power == ndimage.maximum_filter1d(power, 3)))
    tops = tops[(places[tops] > edge) & (places[tops] < length / 2 - edge)]
    if not (tops := _standing_out(tops, power, floor, averages, span, fine)).size:
        return []
    bandwidth = fine * noise_bandwidth(setup.window, setup.segment)  # of a bin, in Fourier frequencies
    lines = []
    for own in np.split(tops, np.flatnonzero(np.diff(tops) > fine) + 1):
        under = slice(max(0, own[0] - 2), own[-1] + 3)  # with the main lobes of Hann's window
        excess, level = np.maximum(power[under] - floor[under], 0), float(floor[under].mean())
        centre, near = float(np.average(places[under], weights=excess)), slice(max(0, own[0] - 1), own[-1] + 2)
        spread = max(0.0, centre - places[own[0]] - 0.5) / fine, max(0.0, places[own[-1]] - centre - 0.5) / fine
        prominences = tuple(heights[:, near].max(axis=1).tolist())
        lines.append(Line(centre / fine, level + float(excess.sum()) / bandwidth, level, *spread, prominences))
    return lines


def bridged(level: np.ndarray, lines: Sequence[Line]) -> np.ndarray:
    """A clean spectrum with these lines cut down to their floors."""
    level = level.copy()
    for line in lines:
        under = level[
            max(0, round(line.centre - line.below) - TIGHT_LOBE) : round(line.centre + line.above) + TIGHT_LOBE + 1
        ]
        np.minimum(under, line.floor, out=under)
    return level


@functools.lru_cache(maxsize=8)
def _response(window: str, length: int) -> tuple[np.ndarray, np.ndarray]:
    """The most that a bin takes of a line at each distance or more, and what all bins from there on take together."""
    values = taper_values(window, length)[:, :: max(1, length // _TABULATED)]
    response = np.sum(np.abs(np.fft.rfft(values, _FINE * values.shape[1])) ** 2, axis=0)[::-1]
    response /= response[-1]
    return np.maximum.accumulate(response)[::-1], 2 * np.cumsum(response)[::-1] / _FINE


def listed_hertz(places: Sequence[float]) -> str:
    """The first few frequencies, in words."""
    more = f" and {len(places) - _LISTED} more" if len(places) > _LISTED else ""
    return ", ".join(f"{f:.5g}" for f in places[:_LISTED]) + f" Hz{more}"


def frequencies(lines: Sequence[Line], setup: Setup) -> str:
    """Where the lines are, in words."""
    return listed_hertz([setup.hertz(line.centre) for line in lines])


def dominated_bins(line: Line, setup: Setup, averages: float = _USUAL_AVERAGES) -> np.ndarray:
    """The bins that see the line, through the main or side lobes. With more averages, a fainter skirt shows."""
    one, together = _response(setup.window, setup.segment)
    excess = (line.peak / line.floor - 1) * math.sqrt(max(1, averages / _USUAL_AVERAGES))
    count = max(2, math.ceil(2 * np.count_nonzero((one * excess > _DOMINATED) | (together * excess > _SKIRT)) / _FINE))
    first, last = (round(place - (count - 1) / 2) for place in (line.centre - line.below, line.centre + line.above))
    return np.arange(first, last + count)


def under_lines(lines: Sequence[Line], welch: Setup, averages: np.ndarray, setup: Estimator) -> np.ndarray:
    """The points that these lines, which were found with the `welch` set-up, raise. With more averages, less shows."""
    if setup.uniform:
        return np.isin(setup.bins, [k for line in lines for k in dominated_bins(line, welch, averages[0])])
    excess, width = np.zeros(setup.n_bins), max(lobe_width(setup), 0.5)
    for line in lines:
        apart = setup.cycles * welch.segment - line.centre
        apart = (apart - np.clip(apart, -line.below, line.above)) * setup.lengths / welch.segment
        excess += (line.peak / line.floor - 1) * setup.lengths / welch.segment * np.exp(-((apart / width) ** 2) / 2)
    return excess * np.sqrt(averages) > HARMFUL


def in_band(lines: Sequence[Line], setup: Setup) -> list[Line]:
    """The lines that dominate some bin, and lie too near it for a filter to take them out."""
    near = [line for line in lines if any(a - 2 * TIGHT_LOBE < line.centre < b + 2 * TIGHT_LOBE for a, b in setup.runs)]
    tested = np.zeros(setup.segment // 2 + 1, bool)
    tested[setup.bins] = True
    return [line for line in near if tested.take(dominated_bins(line, setup), mode="clip").any()]
