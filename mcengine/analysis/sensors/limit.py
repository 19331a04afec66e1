"""A self-noise against a limit: the intervals of its bands, and its narrow violations."""

from typing import NamedTuple

import numpy as np

from mcengine.analysis.measurement.self_noise import SelfNoiseMeasurement
from mcengine.analysis.sensors.intervals import Means
from mcengine.calibration.search import every_width


class Ratios(NamedTuple):
    """For each band, the mean ratio to the limit with its interval. `peaks` marks the points of narrow violations."""

    value: np.ndarray
    lo: np.ndarray
    hi: np.ndarray
    peaks: np.ndarray


def ratios_to_limit(
    noise: SelfNoiseMeasurement, limit: np.ndarray, smeared: np.ndarray, bands: np.ndarray, alpha: float, level: float
) -> Ratios:
    """The `bands` are rows (start, stop). A violation must pass the limit as the window has `smeared` it.

    By Bonferroni's rule the upper ends share alpha. The lower ends share half of it, and runs of every width the rest.
    """
    means, fair = Means(noise, 1 / limit, bands, level), 1 / np.maximum(limit, smeared)
    lo = Means(noise, fair, bands, level).lower(alpha / 2 / len(bands))
    ratio, runs = noise.estimate * fair, every_width(limit.size)
    above, peaks = runs[Means(noise, fair, runs, level).value > 1], np.zeros(limit.size, bool)
    if above.size:
        summit = (np.diff(ratio, prepend=0) >= 0) & (np.diff(ratio, append=0) <= 0)
        for start, stop in above[Means(noise, fair, above, level).lower(alpha / 2 / len(runs)) > 1].tolist():
            peaks[start + ratio[start:stop].argmax()] = True
        peaks &= summit
    return Ratios(means.value, lo, means.upper(alpha / max(2, len(bands))), peaks)
