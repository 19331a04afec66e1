"""The band route for windows that leak far: a short series that holds the band alone.

The noise is cut in two with a smooth edge. What lies far from the band becomes a few factors (`far_field`), and
so does a drift that is too loud or too slow. The rest is moved down in frequency and sampled at a low rate, and goes
through the time route's kernels with a window whose transform is that of the true one, out to a *reach* in bins. So
this is the band route's sum over taps, done by FFTs, and its cost does not grow with their width. The reach is widened
until what lies past it is below `NEAR_TOLERANCE`.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from mcengine.spectra.covariance import Noise, Part, mirrored, trend_basis, trend_weights, window_energy
from mcengine.spectra.fourier import fast_length
from mcengine.spectra.setup import Setup
from mcengine.spectra.windows import main_lobe, window_values
from mcengine.synthesis.band_route import TOO_SHARP, NoBandRoute
from mcengine.synthesis.coupling import NEAR_TOLERANCE, sparse_seconds
from mcengine.synthesis.far_field import FarField, plan_far_fields
from mcengine.synthesis.lanes import (
    MOST_ROWS,
    SINGLE_RANGE,
    LaneSeries,
    LaneSource,
    LaneWelch,
    is_fast,
    lane_seconds,
    suits_lanes,
)
from mcengine.synthesis.period import STRETCHES, Periodic, common_period

_CLEAR, _FALL = 3, 24  # bins past the main lobe at which the near part starts to fall, and the least over which it does
_WIDE_FALL = 1 / 16  # of the band, where that is more: the far part of a tapered window then needs no factors
_LOUD_FALL, _MOST_LOUD = 12, 32  # bins, of which each takes two factors: of the fall to a loud end, and within that end
_HEADROOM = 0.1  # of the range of single precision, that the near part may use
_SHORT_PERIODS = 5  # of `STRETCHES`; past them factors are the cheaper way to a slow drift
_LEAST_EDGE = 6  # bins: the standard deviation of the Gaussian edge with which a transform is cut off
# Standard deviations across that edge, and of the tails that it gives a window in time. Each errs by 3e-7 in amplitude,
# which leaves room for detrending to cancel all but a thousandth of what leaks in.
_EDGE_WIDTH, _SPREAD = 10, 5.5
_MOST_SAMPLES = 2**24  # for which planning takes about a gigabyte
_WIDER = 1.1  # each reach that is tried, over the last
_PHASES = 8  # a period is a whole number of these parts of a segment, where the segment divides so


def _near_share(setup: Setup, loud: float | None, f: np.ndarray) -> np.ndarray:
    """The near field's share at frequencies in bins. It falls towards DC or Nyquist only if it has room to reach 0.

    It is 0 up to the bin `loud` in any case, even within the band.
    """
    (first, last), clear = setup.bins[[0, -1]], main_lobe(setup.window, setup.segment) + _CLEAR
    fall, fallen = max(_FALL, _WIDE_FALL * (last - first)), np.zeros(f.size)
    if first - clear - fall > 0:
        fallen = np.maximum(fallen, (first - clear - f) / fall)
    if last + clear + fall < setup.segment / 2:
        fallen = np.maximum(fallen, (f - last - clear) / fall)
    if loud is not None:
        fallen = np.maximum(fallen, 1 - (f - loud) / _LOUD_FALL)
    share, falling = (fallen <= 0).astype(float), (fallen > 0) & (fallen < 1)
    share[falling] = special.betainc(4, 4, 1 - fallen[falling])
    return share


def _edge(setup: Setup) -> float:
    """A soft edge lengthens the transforms, and a sharp one the windows."""
    return max(_LEAST_EDGE, math.sqrt(setup.bins[-1] - setup.bins[0]) / 5)


def _least_segment(setup: Setup) -> int:
    return 2 * fast_length(round(setup.bins[-1] - setup.bins[0] + _FALL + _EDGE_WIDTH / 2 * _edge(setup)))


def zoom_seconds(setup: Setup) -> float:
    """The least that a realization could cost; infinite if there is no room for a zoom."""
    segment = _least_segment(setup)
    period = segment * setup.samples // setup.segment
    fits = setup.samples <= _MOST_SAMPLES and suits_lanes(setup, period, segment)
    return lane_seconds(setup, period, period, segment) if fits else math.inf


class _Leakage:
    """Upper bounds on the share of a bin's power that comes by some way, from the near noise summed bin by bin."""

    def __init__(self, noise: Noise, periodic: Periodic) -> None:
        self._setup, length, cells = noise.setup, noise.setup.segment, np.flatnonzero(periodic.psd)
        power = np.bincount(np.rint(cells * (length / periodic.period)).astype(int), periodic.psd[cells], length)
        self._power = (power + np.roll(power[::-1], 1)) / periodic.period
        self._unit = noise.variance * window_energy(self._setup.window, length)
        self._window = self._envelope(window_values(self._setup.window, length))

    @staticmethod
    def _envelope(shape: np.ndarray) -> np.ndarray:
        """The most power that the transform has near each bin; its peaks may lie between two half bins."""
        power = 2 * np.abs(np.fft.fft(shape, 2 * shape.size)) ** 2
        return functools.reduce(np.maximum, (np.roll(power, shift)[::2] for shift in range(-2, 3)))

    def beyond(self, cut: float) -> float:
        """The worst leakage through the part of the window's transform that an edge at `cut` bins takes off."""
        length = self._setup.segment
        distances = mirrored(np.arange(length), length) + 1
        outer = self._window * special.ndtr((distances - cut) / _edge(self._setup)) ** 2
        leaked = np.fft.irfft(np.fft.rfft(self._power) * np.fft.rfft(outer), length)
        return float(np.max(leaked[self._setup.bins] / self._unit))

    def through_trends(self) -> float:
        spread = np.sqrt([self._power @ self._envelope(trend) for trend in trend_basis(self._setup)])
        return float(np.max((spread @ np.abs(trend_weights(self._setup, self._setup.bins))) ** 2 / self._unit))


@dataclass(frozen=True)
class _Layout:
    """Where the band lies in the short series. Frequencies are in bins."""

    bottom: float  # the range of the coefficients that are drawn
    top: float
    shift: int  # by which they are moved down
    segment: int  # samples
    cuts: tuple[float, ...]  # the middle of the edge for each row of the kernel's shapes
    leak: float


def _layout(noises: Sequence[Noise], periodics: Sequence[Periodic], phases: int) -> _Layout:
    setup, periodic, leakages = noises[0].setup, periodics[0], list(map(_Leakage, noises, periodics))
    width = _EDGE_WIDTH * _edge(setup)
    (first, last), nyquist = setup.bins[[0, -1]].tolist(), setup.segment / 2
    if nyquist < width / 2:
        raise NoBandRoute("its segments are too short for a zoom")
    bottom, top = np.flatnonzero(periodic.psd)[[0, -1]] * (setup.segment / periodic.period)
    # Amplitudes add, so these two shares of the tolerance make it whole.
    through_trends = max(each.through_trends() for each in leakages)
    trends = len(trend_basis(setup)) if through_trends > NEAR_TOLERANCE / 12 else 0
    cut = width / 2
    while (leak := max(each.beyond(cut) for each in leakages) if cut < nyquist else 0) > NEAR_TOLERANCE / 2:
        cut *= _WIDER
    cut = min(cut, nyquist)  # cut there, the transform and its next period add up to the whole
    guard, probe = cut + width / 2, top + width / 2
    if setup.segment - top < last + guard:  # images from beyond Nyquist are in reach
        top, probe = max(last + guard, nyquist + width / 2), nyquist
    # The short series has images of its own, about DC and its Nyquist frequency. They must stay out of reach.
    shift = 0 if trends else max(0, math.floor(min(bottom - 1, (bottom + first - guard) / 2) / phases) * phases)
    least = max(last + top + guard, 2 * top + (width if trends else 1)) - 2 * shift
    unit = 2 * setup.segment // math.gcd(setup.segment, periodic.period)  # which makes the short period even
    segment = next(filter(is_fast, itertools.count(unit * math.ceil(least / unit), unit)))
    leak = (math.sqrt(max(leak, 0)) + (0 if trends else math.sqrt(through_trends))) ** 2
    return _Layout(bottom, top, shift, segment, (cut, *(probe, last + width / 2) * trends), leak)


def _shapes(setup: Setup, layout: _Layout, offsets: np.ndarray, span: int) -> np.ndarray:
    """The kernel's shapes at the low rate, for segments that start these `offsets` into the `span`."""
    window, edge, size = window_values(setup.window, setup.segment), _edge(setup), 2 * layout.segment
    originals = [window, *(shape for trend in trend_basis(setup) for shape in (trend, trend * window))]
    shapes = np.empty((offsets.size, len(layout.cuts), span), np.float32)
    for row, (cut, original) in enumerate(zip(layout.cuts, originals, strict=False)):
        halves = np.arange(math.ceil(2 * (cut + _SPREAD * edge)))  # half bins, for a period that holds the span
        transform = np.fft.fft(original, 2 * setup.segment).take(halves, mode="wrap")
        transform *= special.ndtr((cut - halves / 2) / edge) * np.where(halves, 2, 1)
        for kind, offset in enumerate(offsets):
            delayed = np.pad(transform * np.exp(-2j * np.pi * offset / size * halves), (0, -halves.size % size))
            shapes[kind, row] = np.fft.ifft(delayed.reshape(-1, size).sum(axis=0)).real[:span]
    return shapes


def _assemble(noise: Noise, periodic: Periodic, layout: _Layout, far: FarField) -> LaneSource:
    setup, length, cells_a_bin = noise.setup, layout.segment, periodic.period / noise.setup.segment
    tail = math.ceil(_SPREAD * length / (2 * math.pi * _edge(setup)))
    origin, span = -math.ceil(tail * setup.segment / length), length + 2 * tail + 1
    times = setup.segments * setup.step - origin
    wholes, rests = np.divmod(times * length, setup.segment)
    distinct, kinds = np.unique(rests, return_inverse=True)
    period, rank = length * periodic.period // setup.segment, far.patterns.shape[1]
    if not suits_lanes(setup, period, length) or distinct.size * span > 4 * MOST_ROWS:
        raise NoBandRoute("its zoom would take too much memory")

    cells = range(math.floor(layout.bottom * cells_a_bin), math.floor(layout.top * cells_a_bin + 0.5) + 1)
    shift = layout.shift * periodic.period // setup.segment
    series = LaneSeries.of_cells(
        periodic, int(wholes[-1]) - tail + span, period, cells, shift, origin, len(far.cholesky)
    )
    bins, phases = setup.bins - layout.shift, None
    if rank:  # the patterns have their phases about the start of each segment
        moved = layout.shift * times % setup.segment / setup.segment
        phases = np.exp(2j * np.pi * (moved[:, None] + np.outer(tail + rests / setup.segment, bins / length)))
    shapes = _shapes(setup, layout, tail + distinct / setup.segment, span)
    gain = noise.mean / (periodic.variance + far.variance)
    welch = LaneWelch.of_shapes(
        setup, gain, length, bins, wholes - tail, kinds, shapes, phases=phases, patterns=far.patterns
    )
    rows = far.rows() if rank else None
    seconds = lane_seconds(setup, series.dimension, period, length, rank) + series.coupling_seconds
    errors = {**periodic.errors, "leak": far.leak + layout.leak, "near_leak": layout.leak}
    return LaneSource("band", series, welch, rows, seconds + (sparse_seconds(rows) if rows else 0), errors)


def _loud_end(near: Part) -> float:
    """The bin up to which the near part has too much power for single precision; 0 if it has not."""
    reference = near.reference
    above = np.cumsum(reference.psd[::-1])[::-1] * (2 / reference.period)
    allowed = _HEADROOM * SINGLE_RANGE * near.whole.variance.min() * _least_segment(near.setup) / near.setup.segment
    return float(np.count_nonzero(above > allowed) * near.setup.segment / reference.period)


def plan_zooms(noises: Sequence[Noise]) -> list[LaneSource]:
    """The sources for one noise as several windows see it, which must have one main lobe.

    The same normals give all of them the same series, and the same far factors.
    """
    setup, phases = noises[0].setup, math.gcd(noises[0].setup.segment, _PHASES)
    unit, loud = setup.segment // phases, None
    periods = [unit * fast_length(math.ceil(stretch * setup.samples / unit)) for stretch in STRETCHES]
    near = [Part(noise, functools.partial(_near_share, setup, None)) for noise in noises]
    periodics = None if (end := max(map(_loud_end, near))) else common_period(near, periods[:_SHORT_PERIODS])
    if periodics is None:  # what drifts slowly is too loud for the short series, or needs too long a period
        if end > setup.bins[0] + _MOST_LOUD:
            raise NoBandRoute("the model spans too many decades near the band for single precision")
        loud = max(1.0, end)
        near = [Part(noise, functools.partial(_near_share, setup, loud)) for noise in noises]
        periodics = common_period(near, periods)
    if periodics is None:
        raise NoBandRoute(TOO_SHARP)
    layout = _layout(noises, periodics, phases)
    fars = plan_far_fields([Part(noise, lambda f: 1 - _near_share(setup, loud, f)) for noise in noises])
    return [_assemble(noise, own, layout, far) for noise, own, far in zip(noises, periodics, fars, strict=True)]


def plan_zoom(noise: Noise) -> LaneSource:
    return plan_zooms([noise])[0]
