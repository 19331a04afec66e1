"""Cutting a long series into stretches, a piece at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from mcengine.analysis.measurement.series import smoothed_model
from mcengine.analysis.scanning.features import Features
from mcengine.analysis.scanning.times import Span
from mcengine.common.errors import InputError
from mcengine.common.notes import Notes
from mcengine.common.spelling import option
from mcengine.diagnostics.gaps import filled_gap_doubt
from mcengine.estimation.welch import Welch
from mcengine.io import Series
from mcengine.spectra.models import Model
from mcengine.spectra.setup import Setup

MAX_FEATURES = 2**27  # values held for the whole scan
_PIECE = 2**21  # samples read at once
_NOTCH_VALUES = 128  # averaged in each knot, whose own noise then adds 2% to the variance of a scale
_ESTIMATED_FROM = 2**23

Treatment = Callable[[np.ndarray], np.ndarray]  # what is done to each row of samples before it is measured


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


def _pieces(series: Series, starts: np.ndarray, length: int) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Some starts, their stretches as rows, and the samples from the first to the last."""
    spacing = int(np.diff(starts).max(initial=length))
    count = max(1, _PIECE // max(length, spacing))
    for i in range(0, starts.size, count):
        some = starts[i : i + count]
        samples = series.read(int(some[0]), int(some[-1]) + length)
        yield some, np.lib.stride_tricks.sliding_window_view(samples, length)[some - some[0]], samples


def _faults(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    low, high = rows.min(axis=1), rows.max(axis=1)
    return np.isnan(low), low == high


def usable_rows(series: Series, starts: np.ndarray, length: int) -> Iterator[np.ndarray]:
    """The stretches that have no gap and are not constant, a few at a time."""
    return (rows[~np.logical_or(*_faults(rows))] for _, rows, _ in _pieces(series, starts, length))


def cut(
    series: Series,
    starts: np.ndarray,
    length: int,
    features: Features,
    treat: Treatment,
    notes: Notes,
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
    for some, rows, samples in _pieces(series, starts, length):
        gap, flat = _faults(rows)
        for start, reason in zip(some[gap | flat].tolist(), np.where(gap, "gap", "constant")[gap | flat], strict=True):
            skipped.append(Skipped(start / series.fs, (start + length) / series.fs, str(reason)))
        if not warned and (doubt := filled_gap_doubt(samples, series.name, series.fs, int(some[0]))):
            warned = True
            notes.doubt("filled-gap", doubt)
        if (good := ~(gap | flat)).any():
            found = features.of(treat(rows if good.all() else rows[good]))
            if not np.isfinite(found).all():
                raise InputError(f"the values of {series.name} are too large to be squared; rescale them")
            level = level or float(np.median(found[0])) or 1.0
            values[filled : filled + len(found)] = np.clip(found / level, 1e-30, 1e30)
            filled += len(found)
            kept.append(some[good])
    if not kept:
        remedy = remedy or f"give a shorter {option('stretch')}"
        raise InputError(f"every stretch of {part}{series.name} has a gap or is constant; {remedy}")
    if skipped:
        notes.warn(
            f"skipped {len(skipped)} of {starts.size} stretches of {part}{series.name}, for gaps or constant values"
        )
    return Cut(np.concatenate(kept), values[:filled], level, skipped)


def estimated_model(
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
