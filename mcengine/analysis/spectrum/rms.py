"""The RMS in a band, with its interval."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import ndimage, special

from mcengine.errors import InputError
from mcengine.laws.points import PointLaws, bin_covariances
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.log_bound import LogBound
from mcengine.spectra.log_setup import AnySetup, LogSetup
from mcengine.spectra.setup import EDGE_SLACK, band_edges
from mcengine.synthesis.log_route import log_points

_TREND = 11  # points, which are some four independent ones


@dataclass(frozen=True)
class Rms:
    """The root of the PSD's integral from `low` to `high` Hz, less what was excluded. Those are edges of points."""

    low: float
    high: float
    value: float
    lo: float
    hi: float


def _cells(setup: AnySetup) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies from which and up to which each point stands for the spectrum."""
    f = setup.frequencies
    step = setup.fs / (setup.lengths if isinstance(setup, LogSetup) else np.full(f.size, setup.segment))
    before = np.where(np.diff(setup.bins, prepend=-2) == 1, np.roll(step, 1), step)
    return f - before / 2, np.minimum(f + step / 2, setup.fs / 2)


def _variance(white: BoundModel, powers: np.ndarray) -> float:
    """That of the sum of these powers. A product of two of them exceeds that of their means by their covariance."""
    if isinstance(white, LogBound):
        relative = log_points(white).noise.relative_covariance
        return float(powers @ (relative / (1 + relative)) @ powers)
    line = np.zeros(np.ptp(white.setup.bins) + 1)
    line[white.setup.bins - white.setup.bins[0]] = powers
    return sum(
        (2 if apart else 1) * c / (1 + c) * float(line[apart:] @ line[: line.size - apart])
        for apart, c in enumerate(bin_covariances(white.setup)[: line.size].tolist())
    )


def _trend(powers: np.ndarray, used: np.ndarray) -> np.ndarray:
    """Smoothed by straight lines in the logarithm, which keep a slope at the ends."""
    trend, logs = np.zeros(powers.size), np.log(np.maximum(powers[used] / powers.max(), 1e-300))
    smooth = ndimage.uniform_filter1d(logs, _TREND, mode="nearest")
    if logs.size > _TREND:
        places = np.arange(_TREND)
        for end in (slice(None), slice(None, None, -1)):
            smooth[end][: _TREND // 2] = np.polyval(np.polyfit(places, logs[end][:_TREND], 1), places[: _TREND // 2])
    trend[used] = np.exp(smooth)
    return trend


def band_rms(white: BoundModel, psd: np.ndarray, laws: PointLaws, band: Any, alpha: float, level: float) -> Rms:
    """Over the points in a band, or over all. `level` is the relative variance that heavy tails add to their sum."""
    f, (below, above), used = white.setup.frequencies, _cells(white.setup), np.ones(psd.size, bool)
    if band is not None:
        low, high = band_edges("each band of --rms", band)
        if not (used := (f >= low * (1 - EDGE_SLACK)) & (f <= high * (1 + EDGE_SLACK))).any():
            raise InputError(
                f"--rms {low:g} {high:g} holds none of the points, which lie from {f[0]:g} to {f[-1]:g} Hz"
            )
    powers = psd / laws.mean * (above - below) * used
    total = float(powers.sum())
    # Where a steep spectrum's few highest points fall low by chance, only its trend shows how much hangs on them.
    shares = (each / each.sum() for each in (powers, _trend(powers, used))) if total else ()
    shape = 1 / (max((_variance(white, each) for each in shares), default=1.0) + level)
    # The measured powers also sum to more, in the square, than their means: by one, in the shape.
    shape = max(float(np.min(laws.shape)), shape - 1)
    ends = shape / np.array([special.gammainccinv(shape, alpha / 2), special.gammaincinv(shape, alpha / 2)])
    return Rms(float(below[used][0]), float(above[used][-1]), *np.sqrt(total * np.append(1, ends)).tolist())
