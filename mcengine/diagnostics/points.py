"""What a spectrum shows of itself, point by point: bias from its own shape.

Points are a bin apart, on linear and on logarithmic frequency alike. `averages` are the averages that each is worth.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from mcengine.spectra.estimator import Estimator
from mcengine.spectra.windows import taper_values

HARMFUL = 0.5  # of a point's standard deviation: such a bias takes a 95% interval down to 92%
_SIGNIFICANT = 4.5  # standard errors of an estimated bias
_CURVED = 0.2  # such a curvature narrows or widens what a point sees by a tenth
_WIDTHS = 3  # from a point to the two that show its slope and curvature; their noise adds 2% to a transfer's interval
_RUNNING = 9  # points, over which two estimates of one spectrum are compared
_SWAMPED = 1.5  # times the spectrum through a tight window


def lobe_width(setup: Estimator) -> float:
    """The standard deviation, in bins, of the frequencies that a point takes its power from through its main lobe."""
    tapers = taper_values(setup.window, setup.window_length)
    return math.sqrt(np.sum(np.diff(tapers) ** 2) / np.sum(tapers**2)) * tapers.shape[1] / (2 * math.pi)


def _logs(psd: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(psd, 1e-300))


def widened(marked: np.ndarray, setup: Estimator) -> np.ndarray:
    return ndimage.maximum_filter1d(marked, 2 * max(1, math.ceil(lobe_width(setup))) + 1)


class Stencil:
    """Three-point differences, in bins, between each point and those `reach` away. Ends have no such neighbours."""

    def __init__(self, setup: Estimator) -> None:
        self.width, f = lobe_width(setup), setup.frequencies / setup.fs
        self.reach = reach = max(2, math.ceil(_WIDTHS * self.width))
        self.below, self.here, self.above = slice(-2 * reach), slice(reach, -reach), slice(2 * reach, None)
        self.before = (f[self.here] - f[self.below]) * setup.lengths[self.here]
        self.after = (f[self.above] - f[self.here]) * setup.lengths[self.here]

    def slopes(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The slopes below and above each inner point."""
        here = values[self.here]
        return (here - values[self.below]) / self.before, (values[self.above] - here) / self.after

    def padded(self, inner: np.ndarray) -> np.ndarray:
        """Values for all points: the ends take those of the nearest inner one."""
        return np.pad(inner, self.reach, mode="edge")


class _Derivatives(NamedTuple):
    """Of the spectrum's logarithm, over the main lobe's width. `spread` is one point's.

    `error` is the standard error of the curvature, and `slope_error` that of the slope's square.
    """

    slope: np.ndarray
    curvature: np.ndarray
    spread: np.ndarray
    error: np.ndarray
    slope_error: np.ndarray


def _derivatives(psd: np.ndarray, averages: np.ndarray, setup: Estimator) -> _Derivatives:
    stencil = Stencil(setup)
    width, reach = stencil.width, stencil.reach
    if psd.size <= 2 * reach:
        return _Derivatives(*np.zeros((5, psd.size)))
    rises = stencil.slopes(_logs(psd))
    slope, curvature = (rises[0] + rises[1]) / 2, 2 * (rises[1] - rises[0]) / (stencil.before + stencil.after)
    spread = np.broadcast_to(np.sqrt(special.polygamma(1, averages)), psd.shape)[stencil.here]
    error, slope_error = spread * math.sqrt(6) / reach**2, spread * math.sqrt(2) * np.abs(slope) / reach
    found = slope * width, curvature * width**2, spread, error * width**2, slope_error * width**2
    return _Derivatives(*map(stencil.padded, found))


def bent(psd: np.ndarray, averages: np.ndarray, setup: Estimator, allowed: np.ndarray | float = 0.0) -> np.ndarray:
    """The points at which the spectrum is so steep or so curved that its mean over the main lobe is not its value.

    A relative bias that their error bars have `allowed` for does no harm.
    """
    derivatives = _derivatives(psd, averages, setup)
    twice = np.abs(derivatives.curvature + derivatives.slope**2)
    harmful = twice / 2 > np.maximum(HARMFUL * derivatives.spread, allowed)
    return widened(harmful & (twice > _SIGNIFICANT * (derivatives.error + derivatives.slope_error)), setup)


def curved(psd: np.ndarray, averages: np.ndarray, setup: Estimator) -> np.ndarray:
    """The points at which it is so curved that they scatter, and go together, otherwise than in white noise."""
    derivatives = _derivatives(psd, averages, setup)
    return np.abs(derivatives.curvature) > np.maximum(_CURVED, _SIGNIFICANT * derivatives.error)


def raised(psd: np.ndarray, other: np.ndarray, averages: np.ndarray) -> np.ndarray:
    """By how many of its standard deviations each point, with its neighbours, lies above another estimate of it."""
    return ndimage.uniform_filter1d((_logs(psd) - _logs(other)) * np.sqrt(averages), _RUNNING, mode="reflect")


def swamped(psd: np.ndarray, tight: np.ndarray, averages: np.ndarray) -> np.ndarray:
    """The points that lie well above the spectrum through a tight window, which has a scatter of its own."""
    return raised(psd, _SWAMPED * tight, averages) > _SIGNIFICANT / math.sqrt(_RUNNING)
