"""Place time stamps on a regular grid: its rate, and its gaps."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from mcengine.common.errors import InputError, warn
from mcengine.common.spelling import option
from mcengine.io.rates import Rate, round_rates
from mcengine.io.series import Reader, as_float, column_words

_PIECE = 1 << 19
_GROUP_SIZE = 512
_JITTER = 0.05
"""How far, in steps, a stamp may lie off the grid beyond what rounding explains."""
_MAX_STRETCH = 100
"""The most samples that the grid may have for each row."""
_ROUNDED_STEP = 5e-3
"""The largest relative error of the rate of dates that were made by adding a step cut to their last digit."""


def _ignoring_advice() -> str:
    """The advice to do without a faulty column of times."""
    return (
        f"or, if the rows are evenly spaced and none is lost, give {option('time_column', 'none')} and {option('fs')}"
    )


@dataclass(frozen=True)
class TimeStamps:
    """A column of times, in a unit of `scale` seconds unless they are datetime64 or timedelta64."""

    read: Reader
    rows: int
    scale: Fraction
    label: str
    title: str
    locate: Callable[[int], str]

    def error(self, row: int, fault: str) -> InputError:
        """The error for a fault in a row."""
        return InputError(f"{self.label}, {self.locate(int(row))}: {self.title!r} {fault}, {_ignoring_advice()}")


@dataclass(frozen=True, eq=False)
class TimeGrid:
    """Runs of consecutive rows that fill consecutive places of a regular grid."""

    rate: Rate
    length: int
    first_rows: np.ndarray
    first_places: np.ndarray
    counts: np.ndarray


@dataclass(frozen=True, eq=False)
class OnGrid:
    """A reader that puts each row at its place, and NaN in the gaps."""

    reader: Reader
    grid: TimeGrid

    def __call__(self, start: int, stop: int) -> np.ndarray:
        grid = self.grid
        first, last = np.searchsorted(grid.first_places, [start, stop - 1], side="right") - 1
        if first == last and stop <= grid.first_places[first] + grid.counts[first]:
            shift = int(grid.first_rows[first] - grid.first_places[first])
            return self.reader(start + shift, stop + shift)
        places = np.arange(start, stop)
        runs = np.searchsorted(grid.first_places, places, side="right") - 1
        offsets = places - grid.first_places[runs]
        filled = offsets < grid.counts[runs]
        rows = (grid.first_rows[runs] + offsets)[filled]
        values = np.full(stop - start, np.nan)
        if rows.size:
            values[filled] = self.reader(int(rows[0]), int(rows[-1]) + 1)[rows - rows[0]]
        return values


def fit_grid(stamps: TimeStamps, stated: Sequence[Rate] = ()) -> TimeGrid:
    """The regular grid of the stamps. `stated` rates settle stamps too coarse to show the step."""
    rows, times = next(_stamp_blocks(stamps), (np.empty(0), np.empty(0)))
    if times.size < 2:
        raise InputError(f"{stamps.label}: {stamps.title!r} holds fewer than two times; add rows, {_ignoring_advice()}")
    quantum, noise = _resolution(stamps)
    for rate in stated:
        if not rate.doubt and quantum * rate.hertz > 0.5 and (grid := _grid_without_gaps(stamps, rate, quantum, noise)):
            return grid

    steps = np.diff(times)
    _require_advance(stamps, rows[1:], steps)
    step = float(steps[steps <= 1.51 * np.quantile(steps, 0.1, method="lower")].mean())
    if not any(abs(rate.hertz * step - 1) < 1e-3 for rate in stated):
        _refuse_unclear_gaps(stamps, rows, times, quantum, step)
    runs, points = _place_stamps(stamps, step)
    rate = _fit_rate(stamps, points, min(quantum, 0.5 * step), noise)
    if stamps.read(0, 1).dtype.kind in "mM" and quantum < _ROUNDED_STEP * step:
        rate = dataclasses.replace(rate, tolerance=max(rate.tolerance, quantum / step))
    return TimeGrid(rate, int(runs[1, -1] + runs[2, -1]), *runs)


def _stamp_blocks(stamps: TimeStamps) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The rows that have a stamp, and its seconds from the first, a piece at a time."""
    origin = None
    for start in range(0, stamps.rows, _PIECE):
        raw = stamps.read(start, min(start + _PIECE, stamps.rows))
        present = np.isfinite(np.asarray(raw)) & ~np.ma.getmaskarray(raw)
        raw = np.asarray(raw)[present]
        if not raw.size:
            continue
        if raw.dtype.kind not in "mM":
            # Integers keep all their digits until the first stamp is subtracted.
            raw = raw.astype(np.float64 if raw.dtype.kind == "f" else np.int64, copy=False)
        origin = raw[0] if origin is None else origin
        yield start + np.flatnonzero(present), _seconds(raw - origin, stamps.scale)


def _seconds(spans: np.ndarray, scale: Fraction) -> np.ndarray:
    if spans.dtype.kind != "m":
        return spans * float(scale.numerator) / scale.denominator
    if np.datetime_data(spans.dtype)[0] in ("Y", "M"):
        raise InputError(f"months and years differ in length; use {option('time_column', 'none')} and {option('fs')}")
    return spans / np.timedelta64(1, "s")


def _resolution(stamps: TimeStamps) -> tuple[float, float]:
    """The last printed digit of the largest stamps, and the error of their binary form, in seconds."""
    ends = [stamps.read(0, min(stamps.rows, 2000))]
    if stamps.rows > 2000:
        ends.append(stamps.read(max(2000, stamps.rows - 2000), stamps.rows))
    dtype, scale = ends[0].dtype, float(stamps.scale)
    if dtype.kind in "mM":
        values = np.concatenate(ends)
        values = values[~np.isnat(values)]
        spans = values - values[:1]
        ticks = int(np.gcd.reduce(spans.astype("m8[ns]").astype(np.int64)))
        quantum = next((10.0**-digits for digits in range(9) if ticks % 10 ** (9 - digits) == 0), 1e-9)
        return quantum, 4e-16 * float(np.abs(_seconds(spans, Fraction(1))).max(initial=0))
    values = np.concatenate([as_float(end) for end in ends])
    values = values[np.isfinite(values)]
    if not values.any():
        return 0.0, 0.0
    if dtype.kind != "f":
        return scale, 4e-16 * float(np.ptp(values)) * scale
    values = np.abs(values)
    noise = 2 * float(max(np.finfo(dtype).eps, np.finfo(float).eps)) * values.max()
    # A format such as %g prints fewer decimals as the times grow.
    decade = 10.0 ** math.floor(math.log10(values.max()))
    top = values[values >= decade]
    top = top if top.size >= 12 else values
    quantum = 1.0
    while quantum > 8 * noise:
        if np.abs(top - np.rint(top / quantum) * quantum).max() <= 2 * noise:
            return quantum * scale, noise * scale
        quantum /= 10
    return 0.0, noise * scale


def _grid_without_gaps(stamps: TimeStamps, rate: Rate, quantum: float, noise: float) -> TimeGrid | None:
    """The grid of one row for each sample, if the stamps are its times, rounded."""
    low, high, count = math.inf, -math.inf, 0
    for rows, times in _stamp_blocks(stamps):
        residuals = times - rows / rate.hertz
        low, high, count = min(low, residuals.min()), max(high, residuals.max()), count + rows.size
    # Ties in rounding can span a whole quantum, but so can one lost row once steps are no longer than it.
    margin = 2 * noise + 1e-9 * quantum
    if count < stamps.rows or high - low >= quantum + (margin if quantum * rate.hertz < 0.99 else -margin):
        return None
    return TimeGrid(rate, stamps.rows, np.array([0]), np.array([0]), np.array([stamps.rows]))


def _require_advance(stamps: TimeStamps, rows: np.ndarray, steps: np.ndarray) -> None:
    if (steps < 0).any():
        raise stamps.error(rows[np.argmax(steps < 0)], "goes backward in time; sort or split the rows")
    if (steps == 0).any():
        raise stamps.error(
            rows[np.argmax(steps == 0)],
            f"repeats a time; remove repeated rows, give the true {option('fs')} if the times are rounded",
        )


def _refuse_unclear_gaps(stamps: TimeStamps, rows: np.ndarray, times: np.ndarray, quantum: float, step: float) -> None:
    """Refuse ambiguous steps: 1, 1, 1, 2 ms may be 800 Hz, rounded, or 1000 Hz with every fifth sample lost."""
    long = np.diff(times) > 1.5 * step
    if step > 1.5 * quantum or long.sum() < 8:
        return
    mean_step = times[-1] / (times.size - 1)
    if np.ptp(times - mean_step * np.arange(times.size)) < 1.5 * quantum:
        place = stamps.locate(int(rows[np.argmax(long) + 1]))
        raise InputError(
            f"{stamps.label}, {place}: {stamps.title!r} is ambiguous: "
            f"rounded times at about {1 / mean_step:.6g} Hz, or {1 / step:.6g} Hz with gaps; "
            f"choose with {option('fs')}"
        )


def _place_stamps(stamps: TimeStamps, step: float) -> tuple[np.ndarray, np.ndarray]:
    """The runs (first row, first place, count), and the points (row, place, time) that bound the fit."""
    runs, points = [], []
    last_row, last_place, last_time, count = -2, -1, -step, 0
    for rows, times in _stamp_blocks(stamps):
        steps = np.diff(times, prepend=last_time)
        _require_advance(stamps, rows, steps)
        jumps = np.rint(steps / step)
        if jumps.min() < 1:
            raise stamps.error(rows[np.argmin(jumps)], f"is irregular, with a step far below {step:.6g} s; resample")
        if last_place + jumps.sum() > _MAX_STRETCH * stamps.rows + 10_000:
            raise stamps.error(
                rows[np.argmax(jumps)],
                f"jumps by {steps.max():.6g} s, so that nearly all samples would be missing; "
                "correct the time or split the file",
            )
        places = last_place + np.cumsum(jumps.astype(np.int64))
        starts = np.flatnonzero((jumps > 1) | (np.diff(rows, prepend=last_row) > 1))
        runs.append(np.array([rows[starts], places[starts], count + starts]))
        kept = _extremes(times - places * step) if stamps.rows > _PIECE else slice(None)
        points.append(np.array([rows[kept], places[kept], times[kept]]))
        last_row, last_place, last_time, count = rows[-1], places[-1], times[-1], count + rows.size
    table = np.concatenate(runs, axis=1)
    table[2] = np.diff(table[2], append=count)
    return table, np.concatenate(points, axis=1)


def _extremes(residuals: np.ndarray) -> np.ndarray:
    """The indices of the lowest and the highest residual in each group, which stand for the rest."""
    groups = np.pad(residuals, (0, -residuals.size % _GROUP_SIZE), mode="edge").reshape(-1, _GROUP_SIZE)
    indices = np.array([groups.argmin(axis=1), groups.argmax(axis=1)]) + _GROUP_SIZE * np.arange(len(groups))
    return np.sort(indices, axis=None)


def _fit_rate(stamps: TimeStamps, points: np.ndarray, quantum: float, noise: float) -> Rate:
    """The roundest rate that fits the stamps about as well as the best one."""
    rows, places, times = points
    centred = places - places.mean()
    step = float(np.sum(centred * (times - times.mean())) / np.sum(centred**2))
    residuals = times - places * step
    spread, span = float(np.ptp(residuals)), float(times[-1] - times[0])
    noise += 1e-15 * span
    # Rounding to a digit close to the binary error cannot be seen, so it is allowed for.
    rounding = 1.5 * max(quantum, 4 * noise) + 2 * noise
    if spread > min(max(rounding, 2 * _JITTER * step), 0.75 * step):
        worst = np.argmax(np.abs(np.diff(residuals))) + 1
        raise stamps.error(
            rows[worst], f"is irregular, up to {spread / 2:.3g} s off a grid of step {step:.6g} s; resample the data"
        )
    if spread > max(rounding, 2e-3 * step):
        warn(
            f"{stamps.label}: the times in {stamps.title!r} jitter by up to {spread / 2 / step:.1%} "
            "of a step; the samples are taken as evenly spaced"
        )
    allowed = max(min(quantum, 2 * spread), 1.1 * spread) + noise
    fitting = (
        rate
        for rate in round_rates(1 / step)
        if abs(1 / (rate * step) - 1) * span <= 2 * allowed and np.ptp(times - places / rate) <= allowed
    )
    tolerance = (max(quantum, spread) + noise) / span
    return Rate(next(fitting, 1 / step), tolerance, f"the times in {column_words(stamps.title)}", measured=True)
