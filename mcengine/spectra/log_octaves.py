"""The DFTs of a log spectrum's points from a series that is decimated by octaves.

A point's taper is narrow in frequency, so its product with a segment needs only the frequencies up to the end of its
main lobe, and can be taken at a rate that holds those. The segments stay where they are: the taper is sampled between
its own samples instead. The filter reaches past a segment, and so into gaps, but only by as much as the taper has
beyond the filter's pass band, which is nothing for the default window.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from mcengine.options.shared import DETRENDS
from mcengine.spectra.log_setup import LogSetup, lobe_of
from mcengine.spectra.prefilter import spans_between_gaps
from mcengine.spectra.windows import window_values
from mcengine_kernels import LANES

PASS_BAND = 0.4  # of the lower rate; the filter is flat up to there, and lets nothing alias into it, to 1e-10
FILTER_REACH = 72  # samples, on either side
NEAR = 8  # bins past the main lobe, which count as a point's own

_FILTER_BETA = 22.0
_MOST_LOST = 1e-4  # of a point's power in white noise: what is lost then scatters by 1% as much as the point
_MOST_BIAS = 0.002  # of a point's standard deviation
_NOTHING = 1e-14  # of a taper's energy: one with more in its far side lobes sees how the ends and gaps are filled
_EDGE_REACH = 2**16  # bins, over the root of the segments, by which such a taper sees that less
_TABULATED = 2**14  # samples of the window, between which a cubic is right to 1e-13
_FINE, _FOLLOWED = 4, 2**10  # cells to a bin of the window's transform, and the bins beyond which it may only fall
_MOST_DELAYS, _NODES = 16, 4  # delays that each get a taper; and those between which a cubic is right to 1e-7


def cubic(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Periodic `values` between their indices, by Lagrange's cubic."""
    index = np.floor(places).astype(int)
    t = places - index
    a, b, c, d = (values.take(index + shift, mode="wrap") for shift in (-1, 0, 1, 2))
    return (t - 1) * (t - 2) * (b * (t + 1) / 2 - a * t / 6) + t * (t + 1) * (d * (t - 1) / 6 - c * (t - 2) / 2)


def sampled_taper(setup: LogSetup, point: int, times: np.ndarray) -> tuple[np.ndarray, float]:
    """A point's detrended complex taper at some even `times` within its segment, and the energy of its window."""
    length = int(setup.lengths[point])
    if times.size == length:
        window = window_values.__wrapped__(setup.window, length)
    else:
        window = cubic(window_values(setup.window, _TABULATED), times * (_TABULATED / length))
    taper = window * np.exp(-2j * np.pi * float(setup.cycles[point]) * times)
    for trend in (np.ones(times.size), times - times.mean())[: DETRENDS.index(setup.detrend)]:
        taper -= trend * (trend @ taper / (trend @ trend))
    return taper, window @ window


def _reach(setup: LogSetup) -> np.ndarray:
    """The bins above each point that it cannot do without."""
    gains = np.abs(np.fft.rfft(window_values(setup.window, _TABULATED), _FINE * _TABULATED)) ** 2
    gains /= 2 * gains.sum()
    beyond = 2 * np.cumsum(gains[::-1])[::-1][: _FINE * _FOLLOWED]
    allowed = np.minimum(_MOST_LOST, _MOST_BIAS / np.sqrt(setup.counts))
    reach = np.maximum(np.searchsorted(-beyond, -allowed) / _FINE, _FOLLOWED * beyond[-1] / allowed)
    # What detrending takes off a taper has a boxcar's side lobes.
    bins, envelope = (_FINE * setup.cycles * setup.lengths).astype(int), np.maximum.accumulate(gains[::-1])[::-1]
    at_dc = envelope.take(bins, mode="clip") * (setup.detrend != "none")
    least = lobe_of(setup.window) + NEAR
    sees_edges = beyond.take(round(_FINE * least), mode="clip") + at_dc > _NOTHING
    for_edges = sees_edges * np.minimum(_FOLLOWED, _EDGE_REACH / np.sqrt(setup.counts))
    return np.max([reach, _FINE * at_dc / allowed, for_edges], axis=0).clip(least)


@functools.lru_cache(maxsize=8)
def halvings(setup: LogSetup) -> np.ndarray:
    """How often the series is halved for each point, whatever its gaps."""
    highest = setup.cycles + _reach(setup.replace(gaps=(), lost_segments=0)) / setup.lengths
    return np.maximum(0, np.floor(np.log2(PASS_BAND / highest))).astype(int)


def mirrored_into_gaps(values: np.ndarray, *, again: bool) -> tuple[np.ndarray, np.ndarray]:
    """With each missing sample like its image in the nearest edge of its gap, which adds no step.

    The indices are of those that go missing `again` at half the rate: all but the filter's reach beside each edge.
    """
    if not np.isnan(values.min()):
        return values, np.empty(0, int)
    missing, (starts, stops) = np.flatnonzero(np.isnan(values)), spans_between_gaps(values).T
    if not starts.size:
        return np.zeros(values.size), missing
    seen, within = 3 * FILTER_REACH, np.zeros(missing.size, bool)  # no sample that stays sees further into a gap
    within[seen:-seen] = missing[2 * seen :] - missing[: -2 * seen] == 2 * seen
    near = missing[~within]
    after = starts.searchsorted(near)
    left, right = (np.clip(span, 0, starts.size - 1) for span in (after - 1, after))
    from_left = (after == starts.size) | ((after > 0) & (near - stops[left] < starts[right] - near))
    span, kept = np.where(from_left, left, right), FILTER_REACH * again
    edge = np.where(from_left, stops[left] - kept, starts[right] + kept)
    filled = values.copy()
    filled[missing], filled[near] = 0, values[np.clip(2 * edge - 1 - near, starts[span], stops[span] - 1)]
    within[~within] = np.abs(near - edge) > 2 * FILTER_REACH
    return filled, missing[within]


@functools.cache
def _filter_taps() -> np.ndarray:
    places = np.arange(1, FILTER_REACH, 2)
    return np.sinc(places / 2) / 2 * np.kaiser(2 * FILTER_REACH + 1, _FILTER_BETA)[FILTER_REACH + places]


def halved(filled: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Every second sample after the filter, but for its reach at either end; NaN where it was `missing`."""
    from mcengine_kernels.lpsd import halve

    out = np.empty(filled.size // 2 - FILTER_REACH)
    assert not out.size % LANES
    halve(filled[::2].copy(), filled[1::2].copy(), _filter_taps(), out)
    places = (missing[missing % 2 == 0] - FILTER_REACH) // 2
    out[places[(places >= 0) & (places < out.size)]] = np.nan
    return out


class DecimatedTaper(NamedTuple):
    """A point's tapers for a series that has every `step`th sample. The mean of the squared DFTs is the PSD."""

    step: int
    delays: np.ndarray
    values: np.ndarray
    turn: float
    detrended: bool

    @classmethod
    def of(cls, setup: LogSetup, point: int) -> "DecimatedTaper":
        step, length = 1 << int(halvings(setup)[point]), int(setup.lengths[point])
        chebyshev = (1 - np.cos(np.pi * (np.arange(_NODES) + 0.5) / _NODES)) / 2 * step
        delays = np.arange(float(step)) if step <= _MOST_DELAYS else chebyshev
        values = np.zeros((delays.size, 2, -(-length // (step * LANES)) * LANES))
        for parts, delay in zip(values, delays, strict=True):
            taper, energy = sampled_taper(setup, point, np.arange(delay, length, step))
            parts[:, : taper.size] = np.array([taper.real, taper.imag]) * math.sqrt(2 * step / (setup.fs * energy))
        return cls(step, delays, values, -2 * math.pi * float(setup.cycles[point]), setup.detrend != "none")

    def transforms(self, series: np.ndarray, starts: np.ndarray, out: np.ndarray) -> None:
        """`starts` ascend, and count samples of the full rate from the first of the `series`."""
        from mcengine_kernels.lpsd import decimated_transforms

        assert 0 <= starts[0] <= starts[-1] <= (series.size - self.values.shape[2]) * self.step
        decimated_transforms(series, starts, self.step, self.delays, self.values, self.turn, self.detrended, out)
