"""The band route: draw only the Fourier coefficients near the band, and mix them into the bins.

The planner measures the power that each bin's taps leave out against the bin's exact mean for the given
model, and a gain then makes that mean exact. What is left out is of two kinds:

- From nearby coefficients, which neighbouring bins use. By Cauchy-Schwarz it can put a correlation wrong by
  twice the root of its share, so taps are widened until that share is below `NEAR_TOLERANCE`.
- From afar. It changes a squared correlation, and with it the law of a statistic, only in proportion to
  its share, and may be as much as `far_tolerance`.

Taking off a segment's mean lets every frequency into the first few bins. These get taps on all the
coefficients that are drawn, and one more row of *stand-ins*, which carry the rest of the mean exactly.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcengine.spectra.covariance import Noise, mirrored, trend_weights, window_energy
from mcengine.spectra.fourier import fast_length
from mcengine.spectra.windows import main_lobe
from mcengine.spectra.wosa import median_bias
from mcengine.synthesis.coupling import NEAR_TOLERANCE, Coupling
from mcengine.synthesis.period import STRETCHES, VARIANCE_TOLERANCE, Periodic, choose_period, plain_period
from mcengine.synthesis.streams import drawn_normals, given_normals
from mcengine.synthesis.taps import Taps

# Taps that end among correlated coefficients put a mean wrong by up to twice the root of the shared power they miss.
_SHARED_TOLERANCE = 1e-8
MAX_TAPS = 2**28
_MOST_FIRST_TAPS = 2**23  # they are built in one piece, which takes some hundred bytes for each
_TILE_VECTORS = 40  # complex vectors that are transformed together
_SCOUTS = 16  # bins that show at little cost whether taps are hopeless
TOO_SHARP = "the model has features too sharp for any period that the route can take"


class NoBandRoute(Exception):
    """The band route cannot meet its bound, or not at a sensible cost; the message says why."""


@dataclass(frozen=True, eq=False)
class BandSource:
    """Normalised spectra without a time series. `mixer` holds the fields of the kernel's `Mixer`."""

    mixer: dict[str, Any]
    fold: int  # the period, in steps
    ring: int
    median: bool
    coupling: Coupling | None
    seconds: float
    errors: dict[str, float]
    unaveraged: bool = False
    route = "band"

    @functools.cached_property
    def dimension(self) -> int:
        return 2 * (int(self.mixer["pair"].max()) + 1)

    def spectra(self, seed: int, stream: int, first: int, groups: int) -> np.ndarray:
        held = drawn_normals(self.coupling.size if self.coupling else 0, self.coupling, seed, stream, first, groups)
        return self._mix(seed, int(stream), first, held)

    def from_normals(self, normals: np.ndarray) -> np.ndarray:
        return self._mix(0, 0, 0, given_normals(self.dimension, self.coupling, normals))

    def _mix(self, seed: int, stream: int, first: int, held: np.ndarray) -> np.ndarray:
        from mcengine_kernels.band import Mixer, band_spectra
        from mcengine_kernels.buffers import rows
        from mcengine_kernels.fourier import plan_fourier
        from mcengine_kernels.sorting import buffer_rows, sort_schedule

        fourier = plan_fourier(self.fold, self.mixer["tile"])
        mixer = Mixer(**{**self.mixer, "segments": fourier.places[self.mixer["segments"]]})
        count = mixer.segments.size if self.median else 1
        schedule = sort_schedule(count)[: None if self.median else 0]
        scratch = rows(self.ring, 2), rows(self.fold * mixer.tile, 2), rows(buffer_rows(count))
        out = rows(len(held), mixer.first.size * (2 * mixer.segments.size if self.unaveraged else 1))
        band_spectra(mixer, fourier, schedule, scratch, seed, stream, first, held, self.unaveraged, out)
        return out


@dataclass(frozen=True, eq=False)
class _Piece:
    """Bins whose taps have one width."""

    which: np.ndarray
    first: np.ndarray
    taps: np.ndarray  # float32, scaled so that each bin's segments have the mean of R as their power
    leak: float
    near_leak: float
    stand_ins: np.ndarray | None = None  # the powers of the first row of slots, if they are stand-ins


def far_tolerance(n_bins: int) -> float:
    """The variance of IR is then wrong by about twice this, or by n times its square if all bins share the leak."""
    return min(VARIANCE_TOLERANCE / 2, math.sqrt(VARIANCE_TOLERANCE / n_bins))


def _seconds(slots: float, taps: float, bins: int, fold: int) -> float:
    return 1e-9 * (1.3 * slots + 0.07 * taps + 0.06 * bins * fold * (1 + math.log2(fold)))


def _leak(noise: Noise, periodic: Periodic, which: np.ndarray, power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The share of each bin's mean that taps with this summed `power` miss, and the power that they do give."""
    setup = noise.setup
    unit = periodic.period * window_energy(setup.window, setup.segment)
    missed, whole = periodic.covariance.variance[setup.bins[which]] * unit - power, periodic.variance[which] * unit
    return np.abs(missed / whole) + noise.rounding, whole - missed if periodic.fade else power


def _widen(noise: Noise, periodic: Periodic, which: np.ndarray, most_taps: float) -> list[_Piece]:
    """Taps for the bins numbered `which`, each as wide as it needs."""
    setup, period, fade = noise.setup, periodic.period, periodic.fade
    fold, source, tolerance = period // setup.step, Taps(setup, period), far_tolerance(setup.n_bins)

    def tapped(
        some: np.ndarray, width: int, psd: np.ndarray = periodic.psd
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        first, taps = source.around(setup.bins[some], width)
        near = psd[mirrored(np.arange(first.min(), first.max() + width), period)]
        seen = np.lib.stride_tricks.sliding_window_view(near, width)[first - first.min()]
        return first, taps, np.einsum("kj,kj,kj->k", taps, taps, seen)

    pieces, spent, rows = [], 0, 1
    while which.size:
        if spent + which.size * rows * fold > most_taps or rows > setup.step:
            where = setup.frequencies[which[0]]
            raise NoBandRoute(
                f"too much power leaks in to {where:g} Hz from afar, through the window or the detrending"
            )
        width, failed = rows * fold, []
        for some in np.array_split(which, min(which.size, -(-which.size * width // 2**18))):
            first, taps, power = tapped(some, width)
            leak, given = _leak(noise, periodic, some, power)
            near, doubtful = leak.copy(), (leak > NEAR_TOLERANCE) & (leak <= tolerance)
            if doubtful.any():  # near is what taps four times as wide would catch
                wider = tapped(some[doubtful], min(4 * width, period))[2]
                near[doubtful] = (wider - power[doubtful]) / given[doubtful]
            good = near <= NEAR_TOLERANCE
            if fade and (cutting := good & fade.is_rough(first - 2 * fade.reach, width + 4 * fade.reach)).any():
                sizes = width, min(width + 4 * fade.reach, period)
                inner, outer = (tapped(some[cutting], size, fade.shared)[2] for size in sizes)
                good[cutting] = outer - inner <= _SHARED_TOLERANCE * given[cutting]
            failed.append(some[~good])
            if good.any():
                scaled = (taps[good] * np.sqrt(noise.mean[some[good]] / given[good])[:, None]).astype(np.float32)
                pieces.append(_Piece(some[good], first[good], scaled, leak[good].max(), near[good].max()))
                spent += scaled.size
        which = np.concatenate(failed)
        rows = max(rows + 1, min(rows + 1 + rows // 4, setup.step))  # `step` rows are the whole period
    return pieces


def _first_bins(noise: Noise, periodic: Periodic, which: np.ndarray, others: list[_Piece], most_taps: float) -> _Piece:
    """Taps on every coefficient that any bin uses, and on stand-ins for the far ones, folded as the kernel would."""
    setup, bins, period = noise.setup, noise.setup.bins[which], periodic.period
    fold, source, psd = period // setup.step, Taps(setup, period), periodic.psd
    ends = [max(-piece.first.min(), piece.first.max() + piece.taps.shape[1]) for piece in others]
    reach = min(period // 2, max([*ends, (bins.max() + 32) * period // setup.segment]))
    j = np.arange(-reach - fold, -reach + -(-(2 * reach + 1) // fold) * fold)
    if bins.size * j.size > min(most_taps, _MOST_FIRST_TAPS):
        raise NoBandRoute("the window's main lobe holds too many of the first bins")
    near = (np.abs(j) <= reach) & (2 * j != -period)
    taps, powers = source.starting(bins, np.full(bins.size, j[0]), j.size) * near, psd[mirrored(j, period)]
    on_mean, weights = source.of_the_mean(bins)
    far = weights * psd[mirrored(np.arange(period), period)]
    far[j[near]] = 0
    if periodic.fade:  # stand-ins are independent
        far[periodic.fade.rough[mirrored(np.arange(period), period)]] = 0
    taps[:, :fold], powers[:fold] = on_mean[:, None], far.reshape(-1, fold).sum(axis=0)[j[:fold] % fold]
    leak, power = _leak(noise, periodic, which, np.sum(taps**2 * powers, axis=1))
    if leak.max() > far_tolerance(setup.n_bins):
        raise NoBandRoute("too much power leaks in to the first bins from afar")
    taps *= np.sqrt(noise.mean[which] / power)[:, None]
    return _Piece(which, np.full(bins.size, j[0]), taps.astype(np.float32), leak.max(), 0.0, powers[:fold])


def _stand_ins(j: np.ndarray, powers: np.ndarray, period: int) -> tuple[np.ndarray, np.ndarray]:
    """Their cells, beyond those of all real coefficients, and amplitudes. They sum to a real series."""
    fold = j.size
    number, amplitude = mirrored(j, fold), np.sqrt(powers / 2)[:, None] * np.ones(2)
    amplitude[2 * number % fold == 0] *= (math.sqrt(2), 0)
    amplitude[2 * (j % fold) > fold, 1] *= -1
    return number + period, amplitude


def _coefficients(periodic: Periodic, length: int, j: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cell and the amplitudes of each coefficient. Images share a cell, conjugated."""
    period, source = periodic.period, mirrored(j, periodic.period)
    amplitude = np.sqrt(periodic.psd[source] / 2)[:, None] * np.ones(2)
    amplitude[source == 0] *= (math.sqrt(2), 0)
    amplitude[2 * source == period] *= (0, math.sqrt(2)) if length % 2 else (math.sqrt(2), 0)
    turns, rest = np.divmod(j, period)
    image = 2 * rest > period
    amplitude[image, 1] *= -1
    # Taking phases about the middle of a segment of odd length flips the sign with every period.
    amplitude[(turns + image) * length % 2 == 1] *= -1
    return source, amplitude.astype(np.float32)


def _assemble(noise: Noise, periodic: Periodic, pieces: list[_Piece]) -> BandSource:
    setup, n, period = noise.setup, noise.setup.n_bins, periodic.period
    fold, median = period // setup.step, setup.average == "median"
    first, widths = np.empty(n, np.int64), np.empty(n, np.int64)
    for piece in pieces:
        first[piece.which], widths[piece.which] = piece.first, piece.taps.shape[1]
    offsets = np.concatenate([[0], np.cumsum(widths)])
    taps = np.empty(offsets[-1], np.float32)
    for piece in pieces:
        taps[offsets[piece.which, None] + np.arange(piece.taps.shape[1])] = piece.taps
    taps /= np.float32(math.sqrt(median_bias(setup.averages) if median else setup.averages))

    # Slots are the coefficients that some bin uses: excluded bands cost nothing.
    low, size = first.min(), (first + widths).max() - first.min() + 1
    opened = np.bincount(first - low, minlength=size) - np.bincount(first + widths - low, minlength=size)
    used = np.flatnonzero(np.cumsum(opened)) + low
    source, amplitude = _coefficients(periodic, setup.segment, used)
    if (powers := pieces[-1].stand_ins) is not None:
        source[:fold], amplitude[:fold] = _stand_ins(used[:fold], powers, period)
    slot, (pair, coupling) = np.searchsorted(used, first), periodic.number(source, setup.segment / 2)

    tile = max(1, _TILE_VECTORS // fold)
    starts = np.arange(0, n, tile)
    needed = np.maximum.accumulate(np.maximum.reduceat(slot + widths, starts))
    ring = int(np.max(needed - np.minimum.reduceat(slot, starts)))
    mixer = {
        "pair": pair,
        "amplitude": amplitude,
        "first": slot,
        "offsets": offsets,
        "taps": taps,
        "needed": needed,
        "tile": tile,
        "segments": setup.segments.astype(np.int64),
    }
    errors = {
        **periodic.errors,
        **{name: float(max(getattr(piece, name) for piece in pieces)) for name in ("leak", "near_leak")},
    }
    seconds = _seconds(used.size, taps.size, n, fold) + (coupling.seconds if coupling else 0)
    return BandSource(mixer, fold, 1 << (ring - 1).bit_length(), median, coupling, seconds, errors)


def plan_band(noise: Noise, most_seconds: float) -> BandSource:
    """The cheapest plan that meets the bounds, if a realization of it costs no more than `most_seconds`."""
    setup, n = noise.setup, noise.setup.n_bins
    fixed = _seconds(n * setup.samples / setup.segment, 0, n, setup.samples // setup.step)
    most_taps = min(MAX_TAPS, (most_seconds - fixed) / _seconds(0, 1, 0, 1))
    first = (setup.bins < main_lobe(setup.window, setup.segment)) & (setup.detrend == "constant")
    first &= trend_weights(setup, setup.bins).any(axis=0)
    rest = np.flatnonzero(~first)
    periods = [setup.step * fast_length(math.ceil(stretch * setup.samples / setup.step)) for stretch in STRETCHES]
    if rest.size > 2 * _SCOUTS:
        scouts = rest[rest.size // (2 * _SCOUTS) :: rest.size // _SCOUTS]
        _widen(noise, plain_period(noise, periods[0]), scouts, most_taps * scouts.size / rest.size)
    if (periodic := choose_period(noise, periods)) is None:
        raise NoBandRoute(TOO_SHARP)
    pieces = _widen(noise, periodic, rest, most_taps)
    if first.any():
        pieces.append(_first_bins(noise, periodic, np.flatnonzero(first), pieces, most_taps))
    return _assemble(noise, periodic, pieces)
