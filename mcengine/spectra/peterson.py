"""The new low and high noise models of the Earth: J. Peterson, USGS Open-File Report 93-322 (1993)."""

import numpy as np

_LONGEST_PERIOD = 1e5
_JOINT = 1e-9  # the share of a period over which one piece passes into the next

#: From each period P in seconds up to the next, the acceleration is A + B log₁₀ P in dB re 1 (m/s²)²/Hz.
PETERSON = {
    "nlnm": (
        (0.1, -162.36, 5.64),
        (0.17, -166.7, 0.0),
        (0.4, -170.0, -8.3),
        (0.8, -166.4, 28.9),
        (1.24, -168.6, 52.48),
        (2.4, -159.98, 29.81),
        (4.3, -141.1, 0.0),
        (5.0, -71.36, -99.77),
        (6.0, -97.26, -66.49),
        (10.0, -132.18, -31.57),
        (12.0, -205.27, 36.16),
        (15.6, -37.65, -104.33),
        (21.9, -114.37, -47.1),
        (31.6, -160.58, -16.28),
        (45.0, -187.5, 0.0),
        (70.0, -216.47, 15.7),
        (101.0, -185.0, 0.0),
        (154.0, -168.34, -7.61),
        (328.0, -217.43, 11.9),
        (600.0, -258.28, 26.6),
        (10000.0, -346.88, 48.75),
    ),
    "nhnm": (
        (0.1, -108.73, -17.23),
        (0.22, -150.34, -80.5),
        (0.32, -122.31, -23.87),
        (0.8, -116.85, 32.51),
        (3.8, -108.48, 18.08),
        (4.6, -74.66, -32.95),
        (6.3, 0.66, -127.18),
        (7.9, -93.37, -22.42),
        (15.4, 73.54, -162.98),
        (20.0, -151.52, 10.01),
        (354.8, -206.66, 31.63),
    ),
}


def peterson_table(name: str) -> tuple[np.ndarray, np.ndarray]:
    """Ascending frequencies and the PSD at them. The published pieces do not quite meet, so each has both its ends."""
    starts, offsets, slopes = np.array(PETERSON[name]).T
    periods = np.array([starts, [*starts[1:] * (1 - _JOINT), _LONGEST_PERIOD]])
    decibels = offsets + slopes * np.log10(periods)
    return 1 / periods.T.ravel()[::-1], 10 ** (decibels.T.ravel()[::-1] / 10)
