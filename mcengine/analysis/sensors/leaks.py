"""Signs that three sensors do not see quite the same signal, so that some of it passes for their noise."""

import numpy as np

from mcengine.analysis.measurement.self_noise import SelfNoiseMeasurement
from mcengine.analysis.sensors.intervals import Means

_GROUPS = 48  # of points, evenly spaced; and as many again on logarithmic frequency
_AVERAGES = 100  # in a group, of all its points together
_BY_CHANCE, _APART = 1e-3, 0.025  # the second is the chance of each of two limits that must not meet
_RANGE, _FOLLOWED, _FEWEST = np.log(10), 0.6, 4  # the signal changes by so much over so many groups, and is followed
_MOST_LEAK = 0.1  # of the signal's power: an angle of 18 degrees
_ROLL_OFF = 0.25  # of the rate, above which a filter may take signal and noise down together


def _groups(noise: SelfNoiseMeasurement) -> np.ndarray:
    """Rows (start, stop) of points."""
    f, averages = noise.setup.frequencies, np.append(0, np.cumsum(noise.parts.freedom))
    edges = [0]
    for edge in np.union1d(*(f.searchsorted(grid(f[0], f[-1], _GROUPS)) for grid in (np.linspace, np.geomspace))):
        if min(averages[edge] - averages[edges[-1]], averages[-1] - averages[edge]) >= _AVERAGES:
            edges.append(int(edge))
    return np.column_stack([edges, [*edges[1:], f.size]])


def _followed(signal: np.ndarray, share: np.ndarray, usable: np.ndarray) -> slice | None:
    """The run of groups over which the signal changes most while its `share` in the estimate stays; in logarithms."""
    best, most = None, _RANGE
    for start in np.flatnonzero(usable & (np.ptp(signal) >= _RANGE)).tolist():
        stop = start + int(np.append(usable[start:], False).argmin())
        change, drift = (
            np.maximum.accumulate(x[start:stop]) - np.minimum.accumulate(x[start:stop]) for x in (signal, share)
        )
        change = np.where((drift <= (1 - _FOLLOWED) * change) & (np.arange(change.size) >= _FEWEST - 1), change, 0)
        if change.max() >= most:
            best, most = slice(start, start + int(change.argmax()) + 1), change.max()
    return best


def _shared_peak(
    noise: SelfNoiseMeasurement, signal: np.ndarray, groups: np.ndarray, usable: np.ndarray
) -> slice | None:
    """The groups at the top of a peak of the signal, where the estimate stands above both its flanks too."""
    for peak in np.flatnonzero(usable & (signal > signal.min() + _RANGE)).tolist():
        feet, shoulders = (np.flatnonzero(signal < signal[peak] - depth) for depth in (_RANGE, _RANGE / 2))
        if not 0 < (foot := feet.searchsorted(peak)) < feet.size:
            continue
        left, right, shoulder = feet[foot - 1], feet[foot], shoulders.searchsorted(peak)
        if signal[left:right].max() > signal[peak]:
            continue
        top = slice(shoulders[shoulder - 1] + 1, shoulders[shoulder])
        parts = top, slice(max(0, left + 1 - _FEWEST), left + 1), slice(right, right + _FEWEST)
        means = Means(noise, 1.0, np.array([(groups[part][0, 0], groups[part][-1, 1]) for part in parts]))
        if means.lower(_APART)[0] > means.upper(_APART)[1:].max():
            return top
    return None


def leak_doubt(noise: SelfNoiseMeasurement, psd: np.ndarray, sensor: str) -> str | None:
    """A doubt if the estimate follows the shape of the sensor's whole `psd`, or is surely negative.

    A sensor whose axis lies between those of the others gets a negative share of the signal across it.
    """
    f, groups = noise.setup.frequencies, _groups(noise)
    shares = Means(noise, 1 / psd, groups)
    signal = -np.log(np.add.reduceat(1 / psd, groups[:, 0]) / (groups[:, 1] - groups[:, 0]))  # which lines hardly raise
    negative = shares.negative(_BY_CHANCE / len(groups))
    usable = (negative | (shares.lower(_BY_CHANCE) > 0)) & (np.abs(shares.value) < _MOST_LEAK)
    falling = (np.diff(signal, prepend=signal[0]) < 0) & (f[groups[:, 0]] > _ROLL_OFF * noise.setup.fs)
    usable &= ~(falling & (signal < np.median(signal)))
    logs = np.log(np.maximum(np.abs(shares.value), 1e-300))
    if run := _followed(signal, logs, usable) or _shared_peak(noise, signal, groups, usable):
        share = float(np.quantile(np.abs(shares.value[run]), 0.25))
        return (
            f"from {f[groups[run][0, 0]]:.3g} to {f[groups[run][-1, 1] - 1]:.3g} Hz the self-noise of {sensor} follows "
            f"the signal's shape, {-10 * np.log10(share):.0f} dB below it, as if the sensors were misaligned by about "
            f"{np.degrees(np.sqrt(share)):.2g} degrees; align or rotate them, or choose a quieter time"
        )
    if negative.any():
        first, last = groups[negative][0, 0], groups[negative][-1, 1] - 1
        return (
            f"between {f[first]:.3g} and {f[last]:.3g} Hz the self-noise of {sensor} is negative beyond chance, so the "
            "sensors are misaligned, or two of them share a noise; align them, and separate their electronics"
        )
    return None
