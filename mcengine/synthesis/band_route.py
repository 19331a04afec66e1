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

from mcengine.spectra.covariance import Covariance, Noise, mirrored, trend_weights, window_energy
from mcengine.spectra.sampling import fast_length
from mcengine.spectra.welch import median_bias
from mcengine.spectra.windows import main_lobe
from mcengine.synthesis.period import STRETCHES, VARIANCE_TOLERANCE, period_error
from mcengine.synthesis.streams import checked_normals
from mcengine.synthesis.taps import Taps
from mcengine_kernels import LANES

NEAR_TOLERANCE = 1e-5
MAX_TAPS = 2**28
_TILE_VECTORS = 40  # complex vectors that are transformed together


class NoBandRoute(Exception):
    """The band route cannot meet its bound, or not at a sensible cost; the message says why."""


@dataclass(frozen=True, eq=False)
class BandSource:
    """Normalised spectra without a time series. `mixer` holds the fields of the kernel's `Mixer`."""

    mixer: dict[str, Any]
    fold: int  # the period, in steps
    ring: int
    median: bool
    seconds: float
    errors: dict[str, float]
    route = "band"

    @functools.cached_property
    def dimension(self) -> int:
        return 2 * (int(self.mixer["pair"].max()) + 1)

    def spectra(self, seed: int, stream: int, first: int, groups: int) -> np.ndarray:
        return self._mix(groups, seed, int(stream), first, np.empty((0, 0, LANES), np.float32))

    def from_normals(self, normals: np.ndarray) -> np.ndarray:
        return self._mix(len(normals), 0, 0, 0, checked_normals(normals, self.dimension))

    def _mix(self, groups: int, seed: int, stream: int, first: int, normals: np.ndarray) -> np.ndarray:
        from mcengine_kernels.band import Mixer, band_spectra
        from mcengine_kernels.buffers import rows
        from mcengine_kernels.fourier import twiddles
        from mcengine_kernels.sorting import buffer_rows, sort_schedule

        mixer = Mixer(**self.mixer)
        count = mixer.segments.size if self.median else 1
        schedule = sort_schedule(count)[: None if self.median else 0]
        scratch = rows(self.ring, 2), rows(2 * self.fold * mixer.tile, 2), rows(buffer_rows(count))
        out = rows(groups, mixer.first.size)
        band_spectra(mixer, twiddles(self.fold), schedule, scratch, seed, stream, first, normals, out)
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
    return 1e-9 * (1.3 * slots + 0.08 * taps + 0.1 * bins * fold * (1 + math.log2(fold)))


def _leak(noise: Noise, periodic: Covariance, period: int, which: np.ndarray, power: np.ndarray) -> np.ndarray:
    """The fraction of each bin's true mean that taps with this summed `power` miss."""
    setup = noise.setup
    caught = power / (period * window_energy(setup.window, setup.segment))
    return np.abs(1 - caught / periodic.variance[setup.bins[which]]) + noise.rounding


def _widen(noise: Noise, periodic: Covariance, period: int, which: np.ndarray, most_taps: float) -> list[_Piece]:
    """Taps for the bins numbered `which`, each as wide as it needs."""
    setup, tolerance = noise.setup, far_tolerance(noise.setup.n_bins)
    fold, source, psd = period // setup.step, Taps(setup, period), noise.grid(period) if noise.white else periodic.psd

    def tapped(some: np.ndarray, width: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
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
            leak = _leak(noise, periodic, period, some, power)
            near, doubtful = leak.copy(), (leak > NEAR_TOLERANCE) & (leak <= tolerance)
            if doubtful.any():  # near is what taps four times as wide would catch
                near[doubtful] = tapped(some[doubtful], min(4 * width, period))[2] / power[doubtful] - 1
            good = near <= NEAR_TOLERANCE
            failed.append(some[~good])
            if good.any():
                scaled = (taps[good] * np.sqrt(noise.mean[some[good]] / power[good])[:, None]).astype(np.float32)
                pieces.append(_Piece(some[good], first[good], scaled, leak[good].max(), near[good].max()))
                spent += scaled.size
        which = np.concatenate(failed)
        rows = max(rows + 1, min(rows + 1 + rows // 4, setup.step))  # `step` rows are the whole period
    return pieces


def _first_bins(noise: Noise, periodic: Covariance, period: int, which: np.ndarray, others: list[_Piece]) -> _Piece:
    """Taps on every coefficient that any bin uses, and on stand-ins for the far ones, folded as the kernel would."""
    setup, bins = noise.setup, noise.setup.bins[which]
    fold, source, psd = period // setup.step, Taps(setup, period), noise.grid(period)
    ends = [max(-piece.first.min(), piece.first.max() + piece.taps.shape[1]) for piece in others]
    reach = min(period // 2, max([*ends, (bins.max() + 32) * period // setup.segment]))
    j = np.arange(-reach - fold, -reach + -(-(2 * reach + 1) // fold) * fold)
    near = (np.abs(j) <= reach) & (2 * j != -period)
    taps, powers = source.starting(bins, np.full(bins.size, j[0]), j.size) * near, psd[mirrored(j, period)]
    on_mean, weights = source.of_the_mean(bins)
    far = weights * psd[mirrored(np.arange(period), period)]
    far[j[near]] = 0
    taps[:, :fold], powers[:fold] = on_mean[:, None], far.reshape(-1, fold).sum(axis=0)[j[:fold] % fold]
    power = np.sum(taps**2 * powers, axis=1)
    leak = _leak(noise, periodic, period, which, power).max()
    if leak > far_tolerance(setup.n_bins):
        raise NoBandRoute("too much power leaks in to the first bins from afar")
    taps *= np.sqrt(noise.mean[which] / power)[:, None]
    return _Piece(which, np.full(bins.size, j[0]), taps.astype(np.float32), leak, 0.0, powers[:fold])


def _stand_ins(j: np.ndarray, powers: np.ndarray, period: int) -> tuple[np.ndarray, np.ndarray]:
    """Their random numbers, beyond those of all real coefficients, and amplitudes. They sum to a real series."""
    fold = j.size
    number, amplitude = mirrored(j, fold), np.sqrt(powers / 2)[:, None] * np.ones(2)
    amplitude[2 * number % fold == 0] *= (math.sqrt(2), 0)
    amplitude[2 * (j % fold) > fold, 1] *= -1
    return number + period, amplitude


def _coefficients(noise: Noise, period: int, j: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The random number and the amplitudes of each coefficient. Images share a number, conjugated."""
    source, length = mirrored(j, period), noise.setup.segment
    amplitude = np.sqrt(noise.grid(period)[source] / 2)[:, None] * np.ones(2)
    amplitude[source == 0] *= (math.sqrt(2), 0)
    amplitude[2 * source == period] *= (0, math.sqrt(2)) if length % 2 else (math.sqrt(2), 0)
    turns, rest = np.divmod(j, period)
    image = 2 * rest > period
    amplitude[image, 1] *= -1
    # Taking phases about the middle of a segment of odd length flips the sign with every period.
    amplitude[(turns + image) * length % 2 == 1] *= -1
    return source.astype(np.uint32), amplitude.astype(np.float32)


def _assemble(noise: Noise, period: int, pieces: list[_Piece], errors: dict[str, float]) -> BandSource:
    setup, n = noise.setup, noise.setup.n_bins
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
    source, amplitude = _coefficients(noise, period, used)
    if (powers := pieces[-1].stand_ins) is not None:
        source[:fold], amplitude[:fold] = _stand_ins(used[:fold], powers, period)
    slot = np.searchsorted(used, first)

    tile = max(1, _TILE_VECTORS // fold)
    starts = np.arange(0, n, tile)
    needed = np.maximum.accumulate(np.maximum.reduceat(slot + widths, starts))
    needed = np.minimum(needed + 1 - source[needed - 1] % 2, used.size)  # numbers come in pairs
    ring = int(np.max(needed - np.minimum.reduceat(slot, starts)))
    mixer = {
        "source": source,
        "pair": np.unique(source, return_inverse=True)[1],
        "amplitude": amplitude,
        "first": slot,
        "offsets": offsets,
        "taps": taps,
        "needed": needed,
        "tile": tile,
        "segments": setup.segments.astype(np.int64),
    }
    errors = {
        **errors,
        **{name: float(max(getattr(piece, name) for piece in pieces)) for name in ("leak", "near_leak")},
    }
    seconds = _seconds(used.size, taps.size, n, fold)
    return BandSource(mixer, fold, 1 << (ring - 1).bit_length(), median, seconds, errors)


def plan_band(noise: Noise, most_seconds: float) -> BandSource:
    """The cheapest plan that meets the bounds, if a realization of it costs no more than `most_seconds`."""
    setup = noise.setup
    if noise.rounding > far_tolerance(setup.n_bins) / 10:
        raise NoBandRoute("the model spans too many decades for its leakage to be bounded")
    for fold in sorted({fast_length(math.ceil(stretch * setup.samples / setup.step)) for stretch in STRETCHES}):
        period = fold * setup.step
        if period > noise.reference.period and not noise.white:
            break
        periodic = noise.periodic(period)
        if (error := period_error(noise, periodic)).acceptable:
            most_taps = min(MAX_TAPS, most_seconds / _seconds(0, 1, 0, 1))
            first = (setup.bins < main_lobe(setup.window, setup.segment)) & (setup.detrend == "constant")
            first &= trend_weights(setup, setup.bins).any(axis=0)
            rest = np.flatnonzero(~first)
            if rest.size > 32:  # a few bins show at little cost whether the window is hopeless
                _widen(noise, periodic, period, rest[rest.size // 32 :: rest.size // 16], 32 * most_taps / rest.size)
            pieces = _widen(noise, periodic, period, rest, most_taps)
            if first.any():
                pieces.append(_first_bins(noise, periodic, period, np.flatnonzero(first), pieces))
            return _assemble(noise, period, pieces, {f"period_{name}": x for name, x in vars(error).items()})
    raise NoBandRoute("the model has features too sharp for any period that the route can take")
