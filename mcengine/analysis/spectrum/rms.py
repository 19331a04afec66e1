"""The RMS in a band, with its interval."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from mcengine.calibration.scatter import bin_covariances
from mcengine.errors import InputError
from mcengine.laws.points import PointLaws
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.log_bound import LogBound
from mcengine.spectra.log_setup import AnySetup, LogSetup
from mcengine.spectra.setup import EDGE_SLACK, band_edges
from mcengine.synthesis.log_route import log_points

_ROUNDS = 2  # after which the upper end misses as often as it should, in spectra from flat to f⁻⁶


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


def _covariance(white: BoundModel, how: Callable[[np.ndarray], np.ndarray]) -> Callable[[np.ndarray], np.ndarray]:
    """The product of a vector with the points' relative covariance, each entry of which has gone through `how`."""
    if isinstance(white, LogBound):
        return how(log_points(white).noise.relative_covariance).dot
    near, places = how(bin_covariances(white.setup)), white.setup.bins - white.setup.bins[0]

    def times(values: np.ndarray) -> np.ndarray:
        return np.convolve(np.bincount(places, values), np.append(near[:0:-1], near))[places + near.size - 1]

    return times


def _ends(white: BoundModel, shares: np.ndarray, least: float, alpha: float, level: float) -> tuple[float, float]:
    """The interval of a sum of points that have these shares in it, over that sum. It is nearly a gamma variable."""
    # A product of two measured points exceeds that of their means by their covariance, and so does the sum's square.
    covariance, of_measured = _covariance(white, np.asarray), _covariance(white, lambda c: c / (1 + c))

    def shape(shares: np.ndarray) -> float:
        return max(least, 1 / (shares @ of_measured(shares) + level) - 1)

    measured = weakest = shape(shares)
    supposed = shares
    # If the true sum is higher, its least certain points have fallen low, and more hangs on them than it seems.
    for _ in range(_ROUNDS):
        higher, blame = weakest / special.gammaincinv(weakest, alpha / 2), supposed * covariance(supposed)
        supposed = (shares + (higher - 1) * blame / blame.sum()) / higher
        weakest = min(measured, shape(supposed))
    return measured / special.gammainccinv(measured, alpha / 2), weakest / special.gammaincinv(weakest, alpha / 2)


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
    ends = _ends(white, powers / total, float(np.min(laws.shape)), alpha, level) if total else (1.0, 1.0)
    return Rms(float(below[used][0]), float(above[used][-1]), *np.sqrt(total * np.append(1, ends)).tolist())
