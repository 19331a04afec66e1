"""A point's transfer function is a mean over the window's main lobe, weighted by the witness's spectrum."""

import math
from typing import NamedTuple

import numpy as np

from mcengine.diagnostics.points import lobe_width
from mcengine.spectra.estimator import Estimator

_WIDTHS = 3  # from a point to the two that show its slope and its bend; their noise then adds 2% to its interval


class Smearing(NamedTuple):
    """`error` is about how far that mean lies from the value at the point's own frequency.

    `missed` is the PSD that no single factor can subtract, as the transfer function varies within the lobe.
    """

    error: np.ndarray
    missed: np.ndarray


def smearing(transfer: np.ndarray, error: np.ndarray, witness_psd: np.ndarray, setup: Estimator) -> Smearing:
    """For a transfer function whose parts have this standard `error`. The ends take their neighbours' values."""
    spread, f = lobe_width(setup), setup.frequencies / setup.fs
    reach = max(2, math.ceil(_WIDTHS * spread))
    if f.size <= 2 * reach:
        return Smearing(np.zeros(f.size), np.zeros(f.size))
    below, here, above = slice(-2 * reach), slice(reach, -reach), slice(2 * reach, None)
    before, after = (f[here] - f[below]) * setup.lengths[here], (f[above] - f[here]) * setup.lengths[here]
    rises = (transfer[here] - transfer[below]) / before, (transfer[above] - transfer[here]) / after
    tilt = np.log(witness_psd[above] / witness_psd[below]) / (before + after)
    moved = tilt * (rises[0] + rises[1]) / 2 + (rises[1] - rises[0]) / (before + after)
    chance = (error[here] ** 2 + error[below] ** 2) / before**2 + (error[here] ** 2 + error[above] ** 2) / after**2
    steepness = (np.abs(rises[0]) ** 2 + np.abs(rises[1]) ** 2) / 2 - chance
    found = np.abs(moved), steepness * witness_psd[here]
    return Smearing(*(np.pad(spread**2 * each, reach, mode="edge") for each in found))
