"""What a spectrum shows of itself, point by point: peaks narrower than its window, and bias from its own shape.

Points are a bin apart, on linear and on logarithmic frequency alike. `shapes` are the averages that each is worth.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from mcengine.diagnostics.lines import Line, ruled_bins
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.setup import Setup
from mcengine.spectra.windows import window_values

HARMFUL = 0.5  # of a point's standard deviation: such a bias takes a 95% interval down to 92%
_BY_CHANCE = 1e-3  # how often a smooth spectrum shows a peak
_FLOOR_POINTS, _FLOOR_WORTH = 15, 3  # on either side of a peak, and the independent points that their median is worth
_SIGNIFICANT = 4.5  # standard errors of an estimated bias
_CURVED = 0.2  # such a curvature narrows or widens what a point sees by a tenth
_RUNNING = 9  # points, over which two estimates of one spectrum are compared
_SWAMPED = 1.5  # times the spectrum through a tight window


def lobe_width(setup: Estimator) -> float:
    """The standard deviation, in bins, of the frequencies that a point takes its power from through its main lobe."""
    window = window_values(setup.window, setup.window_length)
    return math.sqrt(np.sum(np.diff(window) ** 2) / (window @ window)) * window.size / (2 * math.pi)


def _logs(psd: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(psd, 1e-300))


def _widened(marked: np.ndarray, setup: Estimator) -> np.ndarray:
    return ndimage.maximum_filter1d(marked, 2 * max(1, math.ceil(lobe_width(setup))) + 1)


def peaks(psd: np.ndarray, shapes: np.ndarray, setup: Estimator) -> np.ndarray:
    """The points under peaks that stand above the spectrum on both sides of the window's main lobe."""
    logs, places, shift = _logs(psd), np.arange(psd.size), math.ceil(setup.lobe / 2) + _FLOOR_POINTS // 2
    medians = ndimage.median_filter(logs, _FLOOR_POINTS, mode="nearest")
    floors = np.maximum(medians.take(places - shift, mode="clip"), medians.take(places + shift, mode="clip"))
    chance = special.fdtri(2 * shapes, 2 * _FLOOR_WORTH * shapes, 1 - _BY_CHANCE / psd.size)
    return _widened(logs - floors > np.log(chance), setup)


def under_lines(lines: list[Line], welch: Setup, shapes: np.ndarray, setup: Estimator) -> np.ndarray:
    """The points that these lines, which were found with the `welch` set-up, raise."""
    if setup.uniform:
        return np.isin(setup.bins, [k for line in lines for k in ruled_bins(line, setup.as_welch())])
    excess, width = np.zeros(setup.n_bins), max(lobe_width(setup), 0.5)
    for line in lines:
        apart = (line.centre / welch.segment - setup.cycles) * setup.lengths
        excess += (line.peak / line.floor - 1) * setup.lengths / welch.segment * np.exp(-((apart / width) ** 2) / 2)
    return excess * np.sqrt(shapes) > HARMFUL


class _Bends(NamedTuple):
    """Of the spectrum's logarithm, over the main lobe's width. `spread` is one point's, and `error` a bend's."""

    slope: np.ndarray
    curvature: np.ndarray
    spread: np.ndarray
    error: np.ndarray


def _bends(psd: np.ndarray, shapes: np.ndarray, setup: Estimator) -> _Bends:
    """From the points three widths away. Those near an end take the values of the nearest that has them."""
    width = lobe_width(setup)
    reach = max(2, math.ceil(3 * width))
    if psd.size <= 2 * reach:
        return _Bends(*np.zeros((4, psd.size)))
    logs, f = _logs(psd), setup.frequencies / setup.fs
    below, here, above = slice(-2 * reach), slice(reach, -reach), slice(2 * reach, None)
    before, after = (f[here] - f[below]) * setup.lengths[here], (f[above] - f[here]) * setup.lengths[here]
    rises = (logs[here] - logs[below]) / before, (logs[above] - logs[here]) / after
    slope, curvature = (rises[0] + rises[1]) / 2, 2 * (rises[1] - rises[0]) / (before + after)
    spread = np.sqrt(special.polygamma(1, np.broadcast_to(shapes, psd.shape)))[here]
    error = spread * (math.sqrt(6) + math.sqrt(2) * reach * np.abs(slope)) / reach**2
    found = slope * width, curvature * width**2, spread, error * width**2
    return _Bends(*(np.pad(each, reach, mode="edge") for each in found))


def bent(psd: np.ndarray, shapes: np.ndarray, setup: Estimator) -> np.ndarray:
    """The points at which the spectrum is so steep or so curved that its mean over the main lobe is not its value."""
    bends = _bends(psd, shapes, setup)
    twice = np.abs(bends.curvature + bends.slope**2)
    return _widened((twice / 2 > HARMFUL * bends.spread) & (twice > _SIGNIFICANT * bends.error), setup)


def curved(psd: np.ndarray, shapes: np.ndarray, setup: Estimator) -> np.ndarray:
    """The points at which it is so curved that they scatter, and go together, otherwise than in white noise."""
    bends = _bends(psd, shapes, setup)
    return np.abs(bends.curvature) > np.maximum(_CURVED, _SIGNIFICANT * bends.error)


def raised(psd: np.ndarray, other: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """By how many of its standard deviations each point, with its neighbours, lies above another estimate of it."""
    return ndimage.uniform_filter1d((_logs(psd) - _logs(other)) * np.sqrt(shapes), _RUNNING, mode="reflect")


def swamped(psd: np.ndarray, tight: np.ndarray, shapes: np.ndarray) -> np.ndarray:
    """The points that lie well above the spectrum through a tight window, which has a scatter of its own."""
    return raised(psd, _SWAMPED * tight, shapes) > _SIGNIFICANT / math.sqrt(_RUNNING)
