"""What a spectrum shows of itself, point by point: bias from its own shape.

Points are a bin apart, on linear and on logarithmic frequency alike. `averages` are the averages that each is worth.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from mcengine.spectra.estimator import Estimator
from mcengine.spectra.windows import sample_weights, taper_values

HARMFUL = 0.5  # of a point's standard deviation: such a bias takes a 95% interval down to 92%
_SIGNIFICANT = 4.5  # standard errors of an estimated bias
_CURVED = 0.2  # such a curvature narrows or widens what a point sees by a tenth
_WIDTHS = 3  # from a point to the two that show its slope and curvature; their noise adds 2% to a transfer's interval
_RUNNING = 9  # points, over which two estimates of one spectrum are compared
_RAGGED_RUN, _RAGGED_CHANCE = 81, 0.005  # points that are judged together, and how often smooth noise seems ragged
_SHARING = 70 / 36  # second differences share their values, which raises the variance of their squares' sum so much
_FLAT_CHANCE = 0.05  # how often, at most, white noise is not taken to be flat
_SWAMPED = 1.5  # times the spectrum through a tight window


def lobe_width(setup: Estimator) -> float:
    """The standard deviation, in bins, of the frequencies that a point takes its power from through its main lobe."""
    tapers = taper_values(setup.window, setup.window_length)
    return math.sqrt(np.sum(np.diff(tapers) ** 2) / np.sum(tapers**2)) * tapers.shape[1] / (2 * math.pi)


def inflation(setup: Estimator) -> float:
    """The variance of a sum of bins over that of as many independent ones, within a segment."""
    shape = setup.window, setup.window_length
    tapers, squares = len(taper_values(*shape)), sample_weights(*shape)
    return float(tapers * squares.size * (squares @ squares) / squares.sum() ** 2)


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


def summed(values: np.ndarray, run: int) -> np.ndarray:
    """Over the run of points around each."""
    return np.asarray(ndimage.convolve1d(values.astype(float), np.ones(run), mode="constant"))


def in_high_runs(squares: np.ndarray, counted: np.ndarray, run: int, chance: float, together: float = 1) -> np.ndarray:
    """The points of any run in which the `counted` ones' squared scores add up to more than this `chance` allows.

    So many points move `together`.
    """
    limits = special.chdtri(np.maximum(np.arange(run + 1) / together, 1), chance / math.ceil(squares.size / run))
    high = summed(squares * counted, run) / together > limits[summed(counted, run).astype(int)]
    return np.asarray(ndimage.maximum_filter1d(high, run))


def ragged(psd: np.ndarray, averages: np.ndarray, setup: Estimator, marked: np.ndarray) -> np.ndarray:
    """The runs in which it zigzags from one main lobe to the next by more than chance, but for the `marked` points."""
    derivatives, reach = _derivatives(psd, averages, setup), Stencil(setup).reach
    zigzag = derivatives.curvature - ndimage.uniform_filter1d(derivatives.curvature, 4 * reach + 1)
    squares = np.minimum(np.abs(zigzag) / np.maximum(derivatives.error, 1e-300), _SIGNIFICANT) ** 2
    clear = ~ndimage.maximum_filter1d(marked, 6 * reach + 1)
    clear[:reach] = clear[-reach:] = False
    return in_high_runs(squares, clear, _RAGGED_RUN, _RAGGED_CHANCE, _SHARING * inflation(setup))


def is_flat(psd: np.ndarray, averages: np.ndarray, setup: Estimator) -> bool:
    """Whether the points scatter about one level no more than those of white noise do, by a χ² of their cube roots."""
    weights = np.broadcast_to(averages, psd.shape)
    roots = np.cbrt(psd / max(float(np.average(psd, weights=weights)), 1e-300))
    together = inflation(setup)  # no fewer points than move as one in a sum of their squares
    return bool(9 * weights @ (roots - 1) ** 2 / together < special.chdtri(psd.size / together, _FLAT_CHANCE))


def raised(psd: np.ndarray, other: np.ndarray, averages: np.ndarray) -> np.ndarray:
    """By how many of its standard deviations each point, with its neighbours, lies above another estimate of it."""
    return ndimage.uniform_filter1d((_logs(psd) - _logs(other)) * np.sqrt(averages), _RUNNING, mode="reflect")


def swamped(psd: np.ndarray, tight: np.ndarray, averages: np.ndarray) -> np.ndarray:
    """The points that lie well above the spectrum through a tight window, which has a scatter of its own."""
    return raised(psd, _SWAMPED * tight, averages) > _SIGNIFICANT / math.sqrt(_RUNNING)
