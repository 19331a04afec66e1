"""The response of an instrument, as a table of its gain and phase."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mcengine.common.errors import InputError

# A gain is near zero if it lies so far below the upper quartile of those within an octave, as in a notch or beyond an
# anti-aliasing filter; or so far below the highest that it is only rounding. No slope short of f¹³ counts.
_DIP, _NOTHING = 1e-2, 1e-9
_FLOOR = 1e-12  # of the highest gain, which stands for zero
_POINTS_AN_OCTAVE = 32
_SLACK = 1e-9  # of a frequency


class BlindRange(NamedTuple):
    """Frequencies, without the two ends, at which a response cannot be divided by; and why."""

    low: float
    high: float
    reason: str

    def holds(self, f: np.ndarray) -> np.ndarray:
        return (f > self.low * (1 + _SLACK)) & (f < self.high * (1 - _SLACK))

    def __str__(self) -> str:
        if self.low == 0:
            return f"below {self.high:.4g} Hz"
        return f"above {self.low:.4g} Hz" if self.high == math.inf else f"from {self.low:.4g} to {self.high:.4g} Hz"


@dataclass(frozen=True, eq=False)
class Response:
    """What is recorded, in `output_unit`, for a sine of one `input_unit`. A unit is empty if it is not stated.

    The gain is straight in log-log between the knots, and constant beyond them. `phase` is in radians, and unwrapped;
    it is None if it is not stated.
    """

    name: str
    log_f: np.ndarray
    log_gain: np.ndarray
    phase: np.ndarray | None = None
    input_unit: str = ""
    output_unit: str = ""
    blind: tuple[BlindRange, ...] = ()

    def gain(self, f: np.ndarray) -> np.ndarray:
        return np.exp(np.interp(np.log(np.maximum(f, 1e-300)), self.log_f, self.log_gain))

    def angle(self, f: np.ndarray) -> np.ndarray:
        """The phase is straight in frequency, as that of a delay is."""
        return np.zeros_like(f) if self.phase is None else np.interp(f, np.exp(self.log_f), self.phase)


def tabulated_response(
    name: str, f: np.ndarray, gain: np.ndarray, phase: np.ndarray | None, input_unit: str, output_unit: str
) -> Response:
    """The response through these values at ascending frequencies. A gain that is not finite is unknown."""
    known = np.isfinite(gain) & (phase is None or np.isfinite(phase))
    if np.count_nonzero(gain[known]) < 2:
        raise InputError(f"{name}: a response needs a gain above 0 at two or more frequencies above 0 Hz")
    highest = gain[known].max()
    log_f, log_gain = np.log(f[known]), np.log(np.maximum(gain[known], _FLOOR * highest))
    weak = np.zeros(f.size, bool)
    weak[known] = log_gain < np.maximum(_surroundings(log_f, log_gain) + math.log(_DIP), math.log(_NOTHING * highest))
    blind = (*_ranges(f, weak, "near zero", 0), *_ranges(f, ~known, "unknown", 1))
    return Response(
        name, log_f, log_gain, None if phase is None else np.unwrap(phase[known]), input_unit, output_unit, blind
    )


def _surroundings(log_f: np.ndarray, log_gain: np.ndarray) -> np.ndarray:
    """The upper quartile of the gain within an octave of each knot."""
    from scipy.ndimage import percentile_filter

    grid = np.arange(log_f[0], log_f[-1], math.log(2) / _POINTS_AN_OCTAVE)
    quartile = percentile_filter(np.interp(grid, log_f, log_gain), 75, 2 * _POINTS_AN_OCTAVE + 1, mode="reflect")
    return np.interp(log_f, grid, quartile)


def _ranges(f: np.ndarray, marked: np.ndarray, reason: str, beyond: int) -> list[BlindRange]:
    """Each run of marked knots, out to its neighbours. `beyond` is 1 if what lies outside the knots is marked too."""
    edges, steps = np.r_[0, 0, f, math.inf, math.inf], np.diff(np.r_[0, beyond, marked, beyond, 0])
    runs = zip(np.flatnonzero(steps > 0), np.flatnonzero(steps < 0), strict=True)
    return [BlindRange(float(edges[first]), float(edges[last + 1]), reason) for first, last in runs]
