"""The band route: draw only the Fourier coefficients near the band, and mix them into the bins.

The planner widens each bin's taps until the power they leave out, measured against the exact mean for
the given model, is below `LEAK_TOLERANCE`. What is left out is a linear term of that relative power, so
by Cauchy-Schwarz no correlation, of any two bins and segments, is wrong by more than twice its root.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcengine.calibration.period import STRETCHES, period_error
from mcengine.calibration.taps import Taps
from mcengine.spectra.covariance import Covariance, Noise
from mcengine.spectra.models import fast_length
from mcengine.spectra.welch import median_bias
from mcengine.spectra.windows import window_values

LEAK_TOLERANCE = 1e-5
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

    def spectra(self, seed: int, stream: int, first: int, groups: int) -> np.ndarray:
        from mcengine_kernels.band import Mixer, band_spectra
        from mcengine_kernels.buffers import rows
        from mcengine_kernels.fourier import twiddles
        from mcengine_kernels.sorting import buffer_rows, sort_schedule

        mixer = Mixer(**self.mixer)
        count = mixer.segments.size if self.median else 1
        schedule = sort_schedule(count)[: None if self.median else 0]
        scratch = rows(self.ring, 2), rows(2 * self.fold * mixer.tile, 2), rows(buffer_rows(count))
        out = rows(groups, mixer.first.size)
        band_spectra(mixer, twiddles(self.fold), schedule, scratch, seed, stream, first, out)
        return out


@dataclass(frozen=True, eq=False)
class _Piece:
    """Bins whose taps have one width."""

    which: np.ndarray
    first: np.ndarray
    taps: np.ndarray  # float32, scaled so that each bin's segments have the mean of R as their power
    leak: float


def _mirrored(j: np.ndarray, period: int) -> np.ndarray:
    """The frequency from 0 to Nyquist of which coefficient j is an image."""
    return np.minimum(j % period, -j % period)


def _seconds(slots: float, taps: float, bins: int, fold: int) -> float:
    return 1e-9 * (1.3 * slots + 0.08 * taps + 0.1 * bins * fold * (1 + math.log2(fold)))


def _widen(noise: Noise, periodic: Covariance, period: int, which: np.ndarray, most_taps: float) -> list[_Piece]:
    """Taps for the bins numbered `which`, each as wide as it needs."""
    setup = noise.setup
    fold, source, psd = period // setup.step, Taps(setup, period), noise.grid(period) if noise.white else periodic.psd
    scale = 1 / (period * np.square(window_values(setup.window, setup.segment)).sum())
    pieces, spent, rows = [], 0, 1
    while which.size:
        if spent + which.size * rows * fold > most_taps or rows > setup.step:
            where = setup.frequencies[which[0]]
            raise NoBandRoute(
                f"over {LEAK_TOLERANCE:g} of the power at {where:g} Hz leaks in from afar, "
                "through the window or the detrending"
            )
        width, failed = rows * fold, []
        for some in np.array_split(which, -(-which.size * width // 2**18) if width < 2**18 else which.size):
            first, taps = source.around(setup.bins[some], width)
            near = psd[_mirrored(np.arange(first.min(), first.max() + width), period)]
            seen = np.lib.stride_tricks.sliding_window_view(near, width)[first - first.min()]
            power = np.einsum("kj,kj,kj->k", taps, taps, seen)
            leak = np.abs(1 - power * scale / periodic.variance[setup.bins[some]]) + noise.rounding
            good = leak <= LEAK_TOLERANCE
            failed.append(some[~good])
            if good.any():
                scaled = taps[good] * np.sqrt(noise.mean[some[good]] / power[good])[:, None]
                pieces.append(_Piece(some[good], first[good], scaled.astype(np.float32), leak[good].max()))
                spent += scaled.size
        which = np.concatenate(failed)
        rows = rows + 1 if rows in range(setup.step - 1, setup.step + 1) else min(rows + 1 + rows // 4, setup.step)
    return pieces


def _coefficients(noise: Noise, period: int, j: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The random number and the amplitudes of each coefficient. Images share a number, conjugated."""
    source, length = _mirrored(j, period), noise.setup.segment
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
    slot = np.searchsorted(used, first)

    tile = max(1, _TILE_VECTORS // fold)
    starts = np.arange(0, n, tile)
    needed = np.maximum.accumulate(np.maximum.reduceat(slot + widths, starts))
    needed = np.minimum(needed + 1 - source[needed - 1] % 2, used.size)  # numbers come in pairs
    ring = int(np.max(needed - np.minimum.reduceat(slot, starts)))
    mixer = {
        "source": source,
        "amplitude": amplitude,
        "first": slot,
        "offsets": offsets,
        "taps": taps,
        "needed": needed,
        "tile": tile,
        "segments": setup.segments.astype(np.int64),
    }
    leak = float(max(piece.leak for piece in pieces))
    errors = {**errors, "leak": leak, "leak_correlation": 2 * math.sqrt(leak)}
    seconds = _seconds(used.size, taps.size, n, fold)
    return BandSource(mixer, fold, 1 << (ring - 1).bit_length(), median, seconds, errors)


def plan_band(noise: Noise, most_seconds: float) -> BandSource:
    """The cheapest plan that meets the bounds, if a realization of it costs no more than `most_seconds`."""
    setup, n = noise.setup, noise.setup.n_bins
    if noise.rounding > LEAK_TOLERANCE / 2:
        raise NoBandRoute("the model spans too many decades for its leakage to be bounded")
    for fold in sorted({fast_length(math.ceil(stretch * setup.samples / setup.step)) for stretch in STRETCHES}):
        period = fold * setup.step
        if period > noise.reference.period and not noise.white:
            break
        periodic = noise.periodic(period)
        if (error := period_error(noise, periodic)).acceptable:
            most_taps = min(MAX_TAPS, most_seconds / _seconds(0, 1, 0, 1))
            if n > 32:  # a few bins show at little cost whether the window is hopeless
                _widen(noise, periodic, period, np.arange(n // 32, n, n // 16), 32 * most_taps / n)
            pieces = _widen(noise, periodic, period, np.arange(n), most_taps)
            return _assemble(noise, period, pieces, {f"period_{name}": x for name, x in vars(error).items()})
    raise NoBandRoute("the model has features too sharp for any period that the route can take")
