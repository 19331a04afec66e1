"""Gaps that were filled, with a constant or by interpolation: stretches far smoother than the noise around them."""

import math

import numpy as np

from mcengine.common.spelling import option

_ORDER = 4  # of the differences, which vanish on a constant, a line and a cubic spline
_TOLERANCES = (0.1, 1e-3)  # of the usual size of those differences: for values that were rounded, and for exact ones
_QUARTILE = 1.7  # the upper quartile of the sizes of Gaussian values, over their median
_BY_CHANCE = 1e-4
_SHORTEST = 4  # differences in a row, and so eight samples
_FLANK, _ABRUPT = 8, 5.0  # within so many differences of a filled gap, one is so many times its tolerance
_PIECE = 2**20


def _abrupt(sizes: np.ndarray, starts: np.ndarray, stops: np.ndarray, tolerance: float) -> np.ndarray:
    """Whether each run has an edge, as a filled gap does. Where lines beat or a resonance fades, quiet comes slowly."""
    padded, flank = np.pad(sizes, _FLANK, constant_values=np.nan), np.arange(_FLANK)
    beside = np.hstack([padded[starts[:, None] + flank], padded[stops[:, None] + _FLANK + flank]])
    return ~np.all(beside <= _ABRUPT * tolerance, axis=1)


def _longest_run(sizes: np.ndarray, tolerance: float) -> tuple[int, int] | None:
    """The start and length of the longest quiet run, unless the other runs show that it could be chance."""
    starts, stops = np.flatnonzero(np.diff(sizes <= tolerance, prepend=False, append=False)).reshape(-1, 2).T
    lengths = stops - starts
    long = np.flatnonzero(lengths >= _SHORTEST)
    if not (long := long[_abrupt(sizes, starts[long], stops[long], tolerance)]).size:
        return None
    longest = long[lengths[long].argmax()]
    # By chance, runs grow geometrically, as in coarse counts. The rate comes from the short ones, which gaps cannot
    # sway; the factor allows for slow noise, whose longer runs go on more readily.
    short = lengths[lengths < lengths[longest] / 2]
    going_on = max(1 - short.size / short.sum() if short.size else 0, _TOLERANCES[1])
    if lengths[longest] < 2 * math.log(sizes.size / _BY_CHANCE) / -math.log(going_on):
        return None
    return int(starts[longest]), int(lengths[longest])


def filled_run(values: np.ndarray) -> tuple[int, int] | None:
    """The start and length of a filled gap, if there is one."""
    for first in range(0, values.size, _PIECE):
        sizes = np.abs(np.diff(values[first : first + _PIECE + 64], _ORDER))
        some = sizes[:: max(1, sizes.size // 4096)]
        if not (some := some[np.isfinite(some)]).size:
            continue
        usual = np.quantile(some, 0.75) / _QUARTILE  # the noise's median, even if most of the series was filled
        runs = filter(None, (_longest_run(sizes, tolerance * usual) for tolerance in _TOLERANCES))
        if run := max(runs, key=lambda run: run[1], default=None):
            return first + run[0], run[1] + _ORDER
    return None


def filled_gap_doubt(values: np.ndarray, name: str, fs: float, offset: int = 0) -> str | None:
    """`offset` is the number of the first of these samples in the series."""
    if (run := filled_run(values)) is None:
        return None
    start, length = run
    how = "constant" if np.ptp(values[start + 2 : start + length - 2]) == 0 else "nearly free of noise"
    return (
        f"{name} is {how} for {length:,} samples from {(offset + start) / fs:g} s, as in a dropout or a gap that was "
        f"filled; mark those samples as NaN, or select a part with {option('start')} and {option('duration')}"
    )
