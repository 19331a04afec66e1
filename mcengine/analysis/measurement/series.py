"""From a user's series to its spectrum: gaps, and what the examination decides."""

import dataclasses
from typing import Any

import numpy as np

from mcengine.analysis.measurement.converting import usable_points
from mcengine.common.checks import whole_number
from mcengine.common.errors import InputError
from mcengine.common.notes import Notes
from mcengine.common.spelling import option
from mcengine.common.units import sample_count
from mcengine.diagnostics.gaps import filled_gap_doubt
from mcengine.diagnostics.measurement import Measurement, spectrum_of
from mcengine.estimation.registry import make_setup, setup_notes
from mcengine.io import Series, read_series
from mcengine.options.shared import DataOptions, SetupOptions
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.models import Model, make_model
from mcengine.spectra.setup import MAX_SAMPLES


def other_reading(reading: DataOptions, column: int | str | None) -> DataOptions:
    """How to read all of a second file: like the first, unless it has a `column` of its own."""
    own = reading.get("column") if column is None else column
    return {**reading, "column": own, "start": None, "duration": None}


def open_series(data: Any, reading: DataOptions, setup_options: SetupOptions) -> tuple[Series, int]:
    """The series, and how many of its samples count."""
    series = read_series(data, fs=setup_options.get("fs"), **reading)
    samples = sample_count("samples", setup_options.get("samples"), series.fs)
    if samples is not None and whole_number("samples", samples, 4, 2**62) > len(series):
        raise InputError(
            f"{series.name} has {len(series):,} samples, fewer than the {samples:,} of {option('samples')}"
        )
    return series, len(series) if samples is None else int(samples)


def _missing(series: Series, samples: int, piece: int = 2**22) -> np.ndarray:
    """The indices of the samples that a series lacks."""
    pieces = (series.read(start, min(start + piece, samples)) for start in range(0, samples, piece))
    return np.concatenate([i * piece + np.flatnonzero(np.isnan(values)) for i, values in enumerate(pieces)])


def setup_for(
    series: Series, samples: int, setup_options: SetupOptions, model: Model | None, notes: Notes
) -> Estimator:
    """The set-up of so many samples. With no band among the options, it ends where a tabulated model does.

    It has no points at which the series' response is unknown or near zero.
    """
    if not 4 <= samples <= MAX_SAMPLES:
        hint = f"; select a part with {option('duration')}, or scan it" if samples > 4 else ""
        raise InputError(f"{series.name} has {samples:,} samples; one spectrum takes 4 to {MAX_SAMPLES:,}{hint}")
    if setup_options.get("drop") is not None or setup_options.get("gap") is not None:
        raise InputError("with data, gaps decide which segments are dropped; mark bad samples as NaN")
    options = {**setup_options, "samples": samples, "fs": series.fs}
    setup = make_setup(options, has_data=True, model=model, missing=lambda: _missing(series, samples))
    notes.extend(note for note in setup_notes(setup, options, model, has_data=True) if note not in notes)
    usable = usable_points(setup, series.provenance, notes)
    return setup if usable.all() else setup.with_bins(setup.bins[usable])


def share_samples(first: Series, mine: range, second: Series, theirs: range) -> bool:
    """Whether these samples of two series are in part the same ones of one file."""
    if not (first.files and (first.files, first.name) == (second.files, second.name)):
        return False
    shift = second.skipped - first.skipped
    return theirs.start + shift < mine.stop and mine.start < theirs.stop + shift


def clear_of_gaps(setup: Estimator, missing: np.ndarray, lack: str, notes: Notes) -> tuple[Estimator, int, int]:
    """The set-up less the segments that the `missing` samples touch, its first sample, and how many those are."""
    if not missing.size:
        return setup, 0, 0
    clear, first, dropped, told = setup.without_gaps(missing)
    if clear is None:
        raise InputError(f"{lack} {missing.size:,} samples, and gaps touch every segment; {told}")
    notes.warn(f"{lack} {missing.size:,} samples, the first at {missing[0] / setup.fs:g} s: {told}")
    return clear, first, dropped


def measure(series: Series, setup: Estimator, notes: Notes, workers: int | None = None) -> Measurement:
    """The spectrum of the segments that no gap touches."""
    values = series.read(0, setup.samples)
    notes.doubt("filled-gap", filled_gap_doubt(values, series.name, series.fs))
    setup, first, dropped = clear_of_gaps(setup, np.flatnonzero(np.isnan(values)), f"{series.name} lacks", notes)
    values = values[first:][: setup.samples]
    psd = spectrum_of(values, setup, workers)
    if np.nanmin(values) == np.nanmax(values) or not psd.any():
        raise InputError(f"{series.name} is constant: it has no noise to test")
    if not np.isfinite(psd).all():
        raise InputError(f"the values of {series.name} are too large to be squared; rescale them")
    return Measurement(setup, psd, values, dropped, series.provenance, series.name, workers=workers)


def smoothed_model(bins: np.ndarray, psd: np.ndarray, resolution: float, widths: np.ndarray) -> Model:
    """A model through the means of groups of bins; the group that starts at bins[i] holds widths[i]."""
    starts = [0]
    while (following := starts[-1] + int(widths[starts[-1]])) + widths[starts[-1]] // 2 < bins.size:
        starts.append(following)
    counts = np.diff([*starts, bins.size])
    centres = np.exp(np.add.reduceat(np.log(bins), starts) / counts) * resolution
    levels = np.maximum(np.add.reduceat(psd, starts) / counts, psd.max() * 1e-24)
    # Knots at the ends of the spectrum make the model cover any band.
    frequencies = np.concatenate([[resolution / 2], centres, [resolution * (bins[-1] + 1e6)]])
    return dataclasses.replace(make_model((frequencies, np.pad(levels, 1, mode="edge"))), name="estimated")
