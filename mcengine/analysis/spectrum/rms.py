"""The RMS in a band, with its interval."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from mcengine.common.errors import InputError
from mcengine.common.spelling import option
from mcengine.distributions.points import PointDistributions
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.setup import EDGE_SLACK, band_edges

_ROUNDS = 2  # after which the upper end misses as often as it should, in spectra from flat to f⁻⁶


@dataclass(frozen=True)
class Rms:
    """The root of the PSD's integral from `low` to `high` Hz, less what was excluded. Those are edges of points.

    `lo` and `hi` take lines to be steady tones. One measurement cannot tell a tone from a resonance that rings all
    through it, whose power is a single random draw. So a band with lines also has an interval `with_resonances`.
    """

    low: float
    high: float
    value: float
    lo: float
    hi: float
    with_resonances: tuple[float, float] | None = None


def cells(setup: Estimator) -> tuple[np.ndarray, np.ndarray]:
    """The frequencies from which and up to which each point stands for the spectrum."""
    f = setup.frequencies
    step = setup.fs / setup.lengths
    before = np.where(np.diff(setup.bins, prepend=-2) == 1, np.roll(step, 1), step)
    return f - before / 2, np.minimum(f + step / 2, setup.fs / 2)


def points_within(setup: Estimator, band: Any) -> np.ndarray:
    """Which points lie in a band of the RMS; all, for None."""
    f = setup.frequencies
    low, high = (0, np.inf) if band is None else band_edges(f"each band of {option('rms')}", band)
    if not (used := (f >= low * (1 - EDGE_SLACK)) & (f <= high * (1 + EDGE_SLACK))).any():
        raise InputError(
            f"the band of {option('rms')} from {low:g} to {high:g} Hz holds none of the points, which lie from "
            f"{f[0]:g} to {f[-1]:g} Hz"
        )
    return used


def _ends(
    white: BoundModel, shares: np.ndarray, laws: PointDistributions, alpha: float, level: float
) -> tuple[float, float]:
    """The interval of a sum of points that have these shares in it, over that sum. It is nearly a gamma variable."""
    # A product of two measured points exceeds that of their means by their covariance, and so does the sum's square.
    covariance, of_measured = (
        white.moments.covariance_product(np.asarray),
        white.moments.covariance_product(lambda c: c / (1 + c)),
    )

    # A whitened spectrum may show a peak that is narrower than the window. Its power is known no better than from all
    # the Fourier frequencies that its points stand for.
    below, above = cells(white.setup)
    at_best = white.setup.fs / (white.setup.samples * (above - below) * (1 + 1 / laws.shape))

    def shape(shares: np.ndarray) -> float:
        variance = max(shares @ of_measured(shares), shares**2 @ at_best)
        return max(float(np.min(laws.shape)), 1 / (variance + level) - 1)

    measured = weakest = shape(shares)
    supposed = shares
    # If the true sum is higher, its least certain points have fallen low, and more hangs on them than it seems.
    for _ in range(_ROUNDS):
        higher, blame = weakest / special.gammaincinv(weakest, alpha / 2), supposed * covariance(supposed)
        supposed = (shares + (higher - 1) * blame / blame.sum()) / higher
        weakest = min(measured, shape(supposed))
    return measured / special.gammainccinv(measured, alpha / 2), weakest / special.gammaincinv(weakest, alpha / 2)


def _with_resonances(ends: np.ndarray, share: float, alpha: float) -> np.ndarray:
    """The interval if this share of the sum is one exponential variable, like the narrowest resonance's power."""
    widened = (1 - share) * ends + share / -np.log([alpha / 2, 1 - alpha / 2])
    return np.array([min(ends[0], widened[0]), max(ends[1], widened[1])])


def band_rms(
    white: BoundModel,
    psd: np.ndarray,
    lines: np.ndarray,
    laws: PointDistributions,
    band: Any,
    alpha: float,
    level: float,
    resampled: Callable[[np.ndarray], tuple[float, float]] | None = None,
) -> Rms:
    """The RMS over the points in a band, or over all, of which some lie under `lines`.

    `level` is the relative variance that heavy tails add to their sum. `resampled` gives the interval that blocks of
    the data show for a sum with given shares, over that sum.
    """
    (below, above), used = cells(white.setup), points_within(white.setup, band)
    powers = psd / laws.mean * (above - below) * used
    edges = float(below[used][0]), float(above[used][-1])
    if not (total := float(powers.sum())):
        return Rms(*edges, 0.0, 0.0, 0.0)
    ends = np.array(_ends(white, powers / total, laws, alpha, level))
    if resampled is not None:
        ends = np.sort([*ends, *resampled(powers / total)])[[0, -1]]
    (lo, hi), share = np.sqrt(total * ends).tolist(), float(powers @ lines) / total
    least, most = np.sqrt(total * _with_resonances(ends, share, alpha)).tolist()
    return Rms(*edges, math.sqrt(total), lo, hi, (least, most) if share else None)
