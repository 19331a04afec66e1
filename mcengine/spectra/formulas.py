"""The built-in noise models: one-sided PSDs as functions of the frequency in Hz."""

from collections.abc import Callable

import numpy as np


def white(f: np.ndarray, level: float = 1.0) -> np.ndarray:
    return np.zeros_like(f) + level


def power_law(f: np.ndarray, index: float = -2.0, level: float = 1.0) -> np.ndarray:
    """level * (f / 1 Hz) ** index."""
    return level * f**index


def line(f: np.ndarray, centre: float = 1.0, width: float = 0.01, peak: float = 1.0) -> np.ndarray:
    """A Lorentzian; `width` is its full width at half the `peak`."""
    return peak / (1 + (2 * (f - centre) / width) ** 2)


def line_means(edges: np.ndarray, centre: float, width: float, peak: float) -> np.ndarray:
    """The exact mean of `line` between successive edges, so that it keeps its power however narrow it is."""
    x = 2 * (edges - centre) / width
    return peak * np.arctan2(np.diff(x), 1 + x[:-1] * x[1:]) / np.diff(x)


def lpf_force(f: np.ndarray) -> np.ndarray:
    """The worst-case force noise of the two test masses, as a differential acceleration."""
    return 1.8e-14**2 * (1 + (1e-3 / f) ** 2)


def lpf_readout(f: np.ndarray) -> np.ndarray:
    """The mission's requirement on the interferometer, as a displacement."""
    return 9e-12**2 * (1 + ((3e-3 / f) ** 2) ** 2)


def lpf(f: np.ndarray, theta: float = 0.1, readout: float = 1.0) -> np.ndarray:
    """A reconstruction of the paper's effective acceleration: `theta` scales the force noise."""
    return theta * lpf_force(f) + readout * (lpf_readout(f) * ((2 * np.pi * f) ** 2 + 2e-6) ** 2)


def lpf_flight(f: np.ndarray, theta: float = 1.0) -> np.ndarray:
    """A PSD composed of LISA Pathfinder's published flight levels; not itself a published fit."""
    return theta * (1.74e-15**2 + 1.1e-15**2 * (1e-3 / f) ** 2 + 34.8e-15**2 * (2 * np.pi * f) ** 4)


def lisa_acceleration(f: np.ndarray, theta: float = 1.0) -> np.ndarray:
    """LISA's requirement on the acceleration noise of a test mass."""
    return theta * 3e-15**2 * (1 + (4e-4 / f) ** 2) * (1 + (f / 8e-3) ** 4)


BUILT_IN: dict[str, Callable[..., np.ndarray]] = {
    "white": white,
    "powerlaw": power_law,
    "line": line,
    "lpf": lpf,
    "lpf-flight": lpf_flight,
    "lisa-acceleration": lisa_acceleration,
}

ACCELERATION = "m/s^2"
#: The unit of the series that a built-in describes. The others are in the unit of the data.
UNITS = dict.fromkeys(("lpf", "lpf-flight", "lisa-acceleration"), ACCELERATION)

#: The parameters with which a built-in or a table scales, as a whole or in a part.
LEVELS = ("theta", "level", "peak", "readout")
