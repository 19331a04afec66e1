"""Confidence limits for the difference of two independent powers, each a mean with a gamma distribution.

This is the modified large-sample method for variance components. It is exact if either power vanishes, and where a
limit is zero.
"""

import numpy as np
from scipy import special

_STEP = 1e-3  # in the logarithm, to which averages are rounded so that few quantiles are needed


def reach_below(
    power: np.ndarray, less: np.ndarray, averages: tuple[np.ndarray, np.ndarray], tail: float
) -> np.ndarray:
    """How far below `power` - `less` the limit lies that the truth is under with the chance `tail`.

    With the two powers and their `averages` exchanged, it is the reach of the upper limit.
    """
    steps = [np.rint(np.log(each) / _STEP) for each in averages]
    pairs, back = np.unique(steps[0] + 1j * steps[1], return_inverse=True)
    first, second = np.exp(_STEP * pairs.real), np.exp(_STEP * pairs.imag)
    down, up = 1 - first / special.gammainccinv(first, tail), second / special.gammaincinv(second, tail) - 1
    critical = 1 / special.fdtri(2 * second, 2 * first, tail)
    mixed = ((critical - 1) ** 2 - (down * critical) ** 2 - up**2) / critical
    total = np.maximum(power + less, 1e-300)
    power, less = power / total, less / total
    return total * np.sqrt(
        np.maximum((down[back] * power) ** 2 + (up[back] * less) ** 2 + mixed[back] * power * less, 0)
    )
