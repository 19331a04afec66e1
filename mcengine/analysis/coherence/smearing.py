"""A point's transfer function is a mean over the window's main lobe, weighted by the witness's spectrum."""

from typing import NamedTuple

import numpy as np

from mcengine.diagnostics.points import Stencil
from mcengine.spectra.estimator import Estimator


class Smearing(NamedTuple):
    """The window's smearing. `error` is about how far the lobe's mean lies from the value at the point itself.

    `missed` is the PSD that no single factor can subtract, as the transfer function varies within the lobe.
    """

    error: np.ndarray
    missed: np.ndarray


def smearing(transfer: np.ndarray, error: np.ndarray, witness_psd: np.ndarray, setup: Estimator) -> Smearing:
    """The smearing of a transfer function whose parts have this standard `error`. The ends copy their neighbours."""
    stencil = Stencil(setup)
    if transfer.size <= 2 * stencil.reach:
        return Smearing(*np.zeros((2, transfer.size)))
    below, here, above, before, after = stencil.below, stencil.here, stencil.above, stencil.before, stencil.after
    rises = stencil.slopes(transfer)
    tilt = np.log(witness_psd[above] / witness_psd[below]) / (before + after)
    moved = tilt * (rises[0] + rises[1]) / 2 + (rises[1] - rises[0]) / (before + after)
    chance = (error[here] ** 2 + error[below] ** 2) / before**2 + (error[here] ** 2 + error[above] ** 2) / after**2
    steepness = (np.abs(rises[0]) ** 2 + np.abs(rises[1]) ** 2) / 2 - chance
    found = np.abs(moved), steepness * witness_psd[here]
    return Smearing(*(stencil.padded(stencil.width**2 * each) for each in found))
