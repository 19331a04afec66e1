"""Cutting a long series into stretches, a piece at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mcengine.analysis.measurement.series import smoothed_model
from mcengine.analysis.scanning.times import Span
from mcengine.common.errors import InputError
from mcengine.common.notes import Notes
from mcengine.common.progress import progress
from mcengine.common.spelling import option
from mcengine.diagnostics.gaps import filled_gap_doubt
from mcengine.engine.options import Run
from mcengine.engine.threads import thread_count
from mcengine.estimation.welch import Welch
from mcengine.io import Series
from mcengine.spectra.models import Model
from mcengine.spectra.setup import Setup
from mcengine.streaming.record import rows_of
from mcengine.streaming.summing import on_threads
from mcengine.streaming.welch import MOST_WINDOWED

MAX_FEATURES = 2**27  # values held for the whole scan
_PIECE = 2**21  # samples read at once
_NOTCH_VALUES = 128  # averaged in each knot, whose own noise then adds 2% to the variance of a scale
_ESTIMATED_FROM = 2**23

Treatment = Callable[[np.ndarray], np.ndarray]  # what is done to each row of samples before it is measured


class Measured(Protocol):
    """What is measured in each stretch: so many values of each row of samples."""

    @property
    def size(self) -> int: ...

    def of(self, stretches: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True)
class Skipped(Span):
    """A stretch that was not tested: for a "gap", as "constant", or as part of the "reference"."""

    reason: str


@dataclass(frozen=True, eq=False)
class Cut:
    """The usable stretches of a series. Their features are `values` times `level`, which float32 could not hold."""

    starts: np.ndarray
    values: np.ndarray
    level: float
    skipped: list[Skipped]


def _batches(starts: np.ndarray, length: int) -> list[np.ndarray]:
    """The starts of the stretches that are read together."""
    count = max(1, _PIECE // max(length, int(np.diff(starts).max(initial=length))))
    return [starts[i : i + count] for i in range(0, starts.size, count)]


def _read(series: Series, starts: np.ndarray, length: int) -> tuple[np.ndarray, np.ndarray]:
    """These stretches as rows, and the samples from the first to the last."""
    samples = series.read(int(starts[0]), int(starts[-1]) + length)
    return rows_of(samples, starts - starts[0], length), samples


def _faults(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    low, high = rows.min(axis=1), rows.max(axis=1)
    return np.isnan(low), low == high


def usable_rows(series: Series, starts: np.ndarray, length: int) -> Iterator[np.ndarray]:
    """The stretches that have no gap and are not constant, a few at a time."""
    batches = (_read(series, some, length)[0] for some in _batches(starts, length))
    return (rows[~np.logical_or(*_faults(rows))] for rows in batches)


def cut(
    series: Series,
    starts: np.ndarray,
    length: int,
    features: Measured,
    treat: Treatment,
    notes: Notes,
    run: Run,
    part: str = "",
    remedy: str | None = None,
) -> Cut:
    if starts.size * features.size > MAX_FEATURES:
        raise InputError(
            f"the scan would hold {starts.size * features.size:,} values, over the limit of {MAX_FEATURES:,}; narrow "
            f"{option('band')}, or scan a part with {option('duration')}"
        )
    values, kept, skipped = np.empty((starts.size, features.size), np.float32), [], []
    level, filled, warned = 0.0, 0, False
    batches, long = _batches(starts, length), starts.size * length > MOST_WINDOWED

    def measured(number: int) -> tuple[np.ndarray, np.ndarray, str | None, np.ndarray | None]:
        rows, samples = _read(series, batches[number], length)
        gap, flat = _faults(rows)
        doubt = filled_gap_doubt(samples, series.name, series.fs, int(batches[number][0]), compiled=long)
        good = ~(gap | flat)
        return gap, good, doubt, features.of(treat(rows if good.all() else rows[good])) if good.any() else None

    results = on_threads(measured, range(len(batches)), thread_count(run.workers) if long else 1)
    with progress(run.progress, starts.size, "stretches") as advance:
        for some, (gap, good, doubt, found) in zip(batches, results, strict=True):
            for start, reason in zip(some[~good].tolist(), np.where(gap, "gap", "constant")[~good], strict=True):
                skipped.append(Skipped(start / series.fs, (start + length) / series.fs, str(reason)))
            if doubt and not warned:
                warned = True
                notes.doubt("filled-gap", doubt)
            if found is not None:
                if not np.isfinite(found).all():
                    raise InputError(f"the values of {series.name} are too large to be squared; rescale them")
                level = level or float(np.median(found[0])) or 1.0
                values[filled : filled + len(found)] = np.clip(found / level, 1e-30, 1e30)
                filled += len(found)
                kept.append(some[good])
            advance(some.size)
    if not kept:
        remedy = remedy or f"give a shorter {option('stretch')}"
        raise InputError(f"every stretch of {part}{series.name} has a gap or is constant; {remedy}")
    if skipped:
        notes.warn(
            f"skipped {len(skipped)} of {starts.size} stretches of {part}{series.name}, for gaps or constant values"
        )
    return Cut(np.concatenate(kept), values[:filled], level, skipped)


def model_from_stretches(
    series: Series, samples: int, length: int, window: str, treat: Treatment, *, notched: bool = False
) -> Model:
    """The run's smoothed spectrum, from segments spread over it: longer than a stretch, if it has several.

    It is smoothed over an eighth of each frequency, unless a filter has left it `notched`.
    """
    for segment in (4 * length, length):
        count = min(max(4, _ESTIMATED_FROM // segment), 2 * samples // segment - 1)
        if count < (1 if segment == length else 3):
            continue
        starts = np.linspace(0, samples - segment, count).astype(int)
        setup = Welch(segment, segment, 1, window, "constant", "mean", ((1, (segment - 1) // 2),), series.fs)
        spectra = np.concatenate([setup.psd(treat(rows)) for rows in usable_rows(series, starts, segment)])
        if len(spectra) >= (1 if segment == length else 3):
            widths = np.maximum(setup.bins // 8, np.minimum(setup.bins // 2 + 1, -(-32 // len(spectra))))
            if notched:
                widths = np.minimum(widths, -(-_NOTCH_VALUES // len(spectra)))
            return smoothed_model(setup.bins, spectra.mean(axis=0), series.fs / segment, widths)
    raise InputError(
        f"too little of {series.name} is free of gaps to estimate its spectrum; give a shorter {option('stretch')}"
    )


def spanning_setup(length: int, fs: float, frequency: float) -> Setup:
    """For features that are no bins: a set-up of one bin, near `frequency`, that fixes the model's units."""
    k = int(np.clip(round(frequency / fs * length), 1, (length - 1) // 2))
    return Welch(length, length, 1, "boxcar", "constant", "mean", ((k, k),), fs)
