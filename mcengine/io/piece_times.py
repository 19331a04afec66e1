"""Place pieces on one regular grid by the time of each: their gaps, a steady drift, and what is left off the grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from mcengine.common.errors import warn
from mcengine.io.instants import Instant
from mcengine.io.rates import CLOCK_ERROR, Rate, round_rates

_NEGLIGIBLE = 0.01
"""The offset, in steps, that counts as none. It turns a phase by 1.8 degrees at the Nyquist frequency."""
_FEWEST_JOINTS = 3
"""The number of pieces that must follow on without a gap before a drift can be told from a jump."""


@dataclass(frozen=True, eq=False)
class Lags:
    """The `seconds` by which the samples from each of the `places` up to its end are later than their grid."""

    places: np.ndarray
    ends: np.ndarray
    seconds: np.ndarray

    def within(self, first: int, stop: int) -> "Lags":
        """The lags of a part, with its places counted from `first`."""
        places, ends = (np.clip(bounds, first, stop) - first for bounds in (self.places, self.ends))
        return Lags(places, ends, self.seconds)

    def centred(self) -> tuple[float, "Lags"]:
        """The median lag of the samples, and the lags from a grid that is later by so much."""
        order = np.argsort(self.seconds)
        counts = np.cumsum((self.ends - self.places)[order])
        median = float(self.seconds[order[np.searchsorted(counts, counts[-1] / 2)]]) if counts[-1] else 0.0
        return median, Lags(self.places, self.ends, self.seconds - median)


@dataclass(frozen=True, eq=False)
class Placement:
    """A grid from its `start`, the place of each piece on it, and their `lags` if any piece lies off it."""

    start: Instant
    rate: Rate
    places: list[int]
    lags: Lags | None = None


def place_pieces(
    title: str, start: Instant, offsets: Sequence[Fraction], lengths: Sequence[int], rates: Sequence[Rate]
) -> Placement:
    """The grid of pieces that begin at ascending `offsets` in seconds from `start`, and each state a rate.

    A steady drift corrects the first rate, unless that is forced. If no grid fits all pieces, the one that fits most
    samples is taken, with a warning.
    """
    times, counts, rate = np.array(offsets, float), np.array(lengths), rates[0]
    tolerance = _tolerance(start, offsets, rate.hertz)
    if not rate.forced and np.ptp(times - _places(times, rate.hertz) / rate.hertz) > tolerance:
        rate = _drifting_rate(title, times, counts, rate, tolerance)
    places = _places(times, rate.hertz)
    lags = times - places / rate.hertz
    # A piece that states another rate than the first has left the grid by its end.
    stated = np.array([own.hertz for own in rates])
    slips = np.where(stated == stated[0], 0, counts * (1 / stated - 1 / rate.hertz))
    slips[np.abs(slips) <= 3 * tolerance] = 0
    if np.ptp(lags) <= tolerance and not slips.any():
        return Placement(start, rate, places.tolist())

    median, left = Lags(places, places + counts, lags).centred()
    places = _realigned(places, counts, left.seconds * rate.hertz)
    median += round(left.seconds[0] * rate.hertz) / rate.hertz  # the first piece keeps the place 0
    left = Lags(places, places + counts, times - places / rate.hertz - median)
    steps = np.maximum(np.abs(left.seconds), np.abs(left.seconds + slips)) * rate.hertz
    if (is_off := steps > tolerance * rate.hertz).any():
        warn(
            f"{title}: {counts[is_off].sum()} of {counts.sum()} samples lie up to {steps.max():.2g} of a step off the "
            f"grid of the rest, first at {start.after(offsets[int(is_off.argmax())]).time()}; their phases against "
            f"another channel are wrong by up to {min(180 * steps.max(), 180):.0f}° at the Nyquist frequency, "
            "unless you resample them or choose a part that has one grid"
        )
    return Placement(start.after(round(Fraction(median), 9)), rate, places.tolist(), left)


def _tolerance(start: Instant, offsets: Sequence[Fraction], hertz: float) -> float:
    """The spread of lags, in seconds, that is negligible or that the rounding of the times explains."""
    # A start in whole hundredths of a second is more likely exact than rounded.
    digits = next((n for n in range(10) if all(10**n % offset.denominator == 0 for offset in offsets)), 9)
    tick = 10.0**-digits if digits >= 3 else 0.0
    ticks_per_step = 10**digits / hertz
    if ticks_per_step < 20 and abs(ticks_per_step - round(ticks_per_step)) < 1e-9:
        tick = 0.0  # all times on the grid would be rounded alike
    return max(_NEGLIGIBLE / hertz, 1.01 * tick + 2 * float(np.spacing(abs(float(start.seconds)))))


def _places(times: np.ndarray, hertz: float) -> np.ndarray:
    """The nearest sample to each time. Each counts from the one before, so that a drift adds no gap."""
    return np.append(0, np.cumsum(np.rint(np.diff(times) * hertz))).astype(np.int64)


def _drifting_rate(title: str, times: np.ndarray, counts: np.ndarray, stated: Rate, tolerance: float) -> Rate:
    """The rate of a clock that runs steadily fast or slow, if the times show one; else the stated rate."""
    follows = np.diff(_places(times, stated.hertz)) == counts[:-1]
    if follows.sum() < _FEWEST_JOINTS or not (span := float(np.diff(times)[follows].sum())):
        return stated
    estimate = float(counts[:-1][follows].sum()) / span
    places = _places(times, estimate)
    stretch_starts = np.maximum.accumulate(np.where(np.append(False, follows), 0, np.arange(times.size)))
    # One grid may fit everything. Failing that, each stretch between gaps may have its own offset.
    for anchors in (np.zeros_like(stretch_starts), stretch_starts):
        elapsed, samples = times - times[anchors], (places - places[anchors]).astype(float)
        best = float(1 / np.polyfit(samples, elapsed, 1)[0])
        if (spread := np.ptp(elapsed - samples / best)) > tolerance:
            continue
        if np.ptp(elapsed - samples / stated.hertz) <= tolerance:
            return stated
        allowed = 1.1 * spread + 1e-15 * times[-1]
        hertz = next((r for r in round_rates(best) if np.ptp(elapsed - samples / r) <= allowed), best)
        if abs(hertz / stated.hertz - 1) > CLOCK_ERROR + stated.tolerance:
            warn(f"{title}: took {hertz:.10g} Hz from the times of its pieces, and not {stated}")
        origin = f"the times of its pieces, in place of {stated.hertz:.10g} Hz from {stated.origin}"
        return Rate(hertz, float(allowed / elapsed.max()), origin, measured=True)
    return stated


def _realigned(places: np.ndarray, counts: np.ndarray, lags: np.ndarray) -> np.ndarray:
    """The places with each gap as long as brings the next piece nearest to its time. `lags` are in steps."""
    gaps = places[1:] - np.maximum.accumulate(places + counts)[:-1]
    changes, shift = np.zeros_like(places), round(lags[0])
    for index in np.flatnonzero(gaps > 0) + 1:
        changes[index] = max(round(lags[index]) - shift, 1 - gaps[index - 1])
        shift += changes[index]
    return places + np.cumsum(changes)
