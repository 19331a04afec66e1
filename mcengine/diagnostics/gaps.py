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
_COUNTED = 256  # the length from which a run is always looked at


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
    if _could_be_chance(lengths[longest], np.bincount(lengths), sizes.size):
        return None
    return int(starts[longest]), int(lengths[longest])


def _could_be_chance(length: int, counts: np.ndarray, size: int) -> bool:
    """Whether a run may be so long, where `counts` runs have the lengths 0, 1, 2, ... among so many differences."""
    # By chance, runs grow geometrically, as in coarse counts. The rate comes from the short ones, which gaps cannot
    # sway; the factor allows for slow noise, whose longer runs go on more readily.
    short = counts[1 : (length + 1) // 2]
    going_on = max(1 - short.sum() / (short @ np.arange(1, short.size + 1)) if short.any() else 0, _TOLERANCES[1])
    return length < 2 * math.log(size / _BY_CHANCE) / -math.log(going_on)


def _may_have_run(values: np.ndarray, tolerance: float) -> bool:
    """A compiled first look, which spares nearly every piece of a long record the search."""
    from mcengine_kernels.quiet import count_quiet_runs

    count_quiet_runs(values, tolerance, counts := np.zeros(_COUNTED + 1, int))
    lengths = (np.flatnonzero(counts[_SHORTEST:]) + _SHORTEST).tolist()
    return bool(counts[-1]) or not all(_could_be_chance(length, counts, values.size - _ORDER) for length in lengths)


def filled_run(values: np.ndarray, *, compiled: bool = False) -> tuple[int, int] | None:
    """The start and length of a filled gap, if there is one. To be `compiled` pays only for a long record."""
    for first in range(0, values.size - _ORDER, _PIECE):
        piece = values[first : first + _PIECE + 64]
        rows = np.lib.stride_tricks.sliding_window_view(piece, _ORDER + 1)
        some = np.abs(np.diff(rows[:: max(1, len(rows) // 4096)], _ORDER))
        if not (some := some[np.isfinite(some)]).size:
            continue
        usual = np.quantile(some, 0.75) / _QUARTILE  # the noise's median, even if most of the series was filled
        if compiled and not any(_may_have_run(piece, tolerance * usual) for tolerance in _TOLERANCES):
            continue
        sizes = np.abs(np.diff(piece, _ORDER))
        runs = filter(None, (_longest_run(sizes, tolerance * usual) for tolerance in _TOLERANCES))
        if run := max(runs, key=lambda run: run[1], default=None):
            return first + run[0], run[1] + _ORDER
    return None


def filled_gap_doubt(
    values: np.ndarray, name: str, fs: float, offset: int = 0, *, compiled: bool = False
) -> str | None:
    """`offset` is the number of the first of these samples in the series."""
    if (run := filled_run(values, compiled=compiled)) is None:
        return None
    start, length = run
    how = "constant" if np.ptp(values[start + 2 : start + length - 2]) == 0 else "nearly free of noise"
    return (
        f"{name} is {how} for {length:,} samples from {(offset + start) / fs:g} s, as in a dropout or a gap that was "
        f"filled; mark those samples as NaN, or select a part with {option('start')} and {option('duration')}"
    )
