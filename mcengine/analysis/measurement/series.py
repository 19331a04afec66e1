"""From a user's series to its spectrum: gaps, and what the examination decides."""

import dataclasses
import functools
from typing import Any

import numpy as np

from mcengine.analysis.measurement.converting import usable_points
from mcengine.analysis.measurement.sources import read_beside, read_data
from mcengine.analysis.measurement.unsimulated import note_data
from mcengine.common.checks import whole_number
from mcengine.common.errors import InputError
from mcengine.common.notes import Notes
from mcengine.common.spelling import option
from mcengine.common.units import sample_count
from mcengine.diagnostics.gaps import filled_gap_doubt
from mcengine.diagnostics.measurement import Measurement, spectrum_of
from mcengine.engine.options import Run
from mcengine.estimation.registry import make_setup, setup_notes
from mcengine.io.rates import CLOCK_ERROR
from mcengine.io.series import Provenance, Series
from mcengine.options.shared import DataOptions, SetupOptions
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.models import Model, make_model
from mcengine.spectra.setup import MAX_RECORD, MAX_SAMPLES, MAX_WINDOWED, merged_gaps
from mcengine.streaming.record import Record
from mcengine.streaming.welch import is_streamed, survey


def other_reading(reading: DataOptions, column: int | str | None) -> DataOptions:
    """How to read all of a second file: like the first, unless it has a `column` of its own."""
    own = reading.get("column") if column is None else column
    return {**reading, "column": own, "start": None, "duration": None}


def open_series(
    data: Any,
    reading: DataOptions,
    setup_options: SetupOptions,
    notes: Notes | None = None,
    beside: Provenance | None = None,
) -> tuple[Series, int]:
    """The series, and how many of its samples count. One that stands `beside` the data is read like them."""
    fs, notes = setup_options.get("fs"), Notes() if notes is None else notes
    series = read_beside(data, beside, reading, fs, notes) if beside else read_data(data, reading, fs, notes)
    asked = setup_options.get("samples")
    samples = sample_count("samples", asked, series.fs)
    if samples is not None and beside and abs(series.fs / beside.fs - 1) > CLOCK_ERROR:  # they count the data's
        samples = round(
            whole_number("samples", sample_count("samples", asked, beside.fs), 4, 2**62) * series.fs / beside.fs
        )
    if samples is not None and whole_number("samples", samples, 4, 2**62) > len(series):
        raise InputError(
            f"{series.name} has {len(series):,} samples, fewer than the {samples:,} of {option('samples')}"
        )
    note_data(samples=len(series) if samples is None else int(samples), fs=series.fs, data_unit=series.unit or None)
    return series, len(series) if samples is None else int(samples)


def _missing(series: Series, samples: int, piece: int = 2**22) -> np.ndarray:
    """The indices of the samples that a series lacks."""
    pieces = (series.read(start, min(start + piece, samples)) for start in range(0, samples, piece))
    return np.concatenate([i * piece + np.flatnonzero(np.isnan(values)) for i, values in enumerate(pieces)])


def check_length(series: Series, samples: int, *, streams: bool) -> None:
    """Refuse a record that is too long, before any of it is read."""
    if not 4 <= samples <= (most := MAX_RECORD if streams else MAX_SAMPLES):
        hint = f"; select a part with {option('duration')}, or scan it" if samples > 4 else ""
        raise InputError(f"{series.name} has {samples:,} samples; one spectrum takes 4 to {most:,}{hint}")


def setup_for(
    series: Series,
    samples: int,
    setup_options: SetupOptions,
    model: Model | None,
    notes: Notes,
    *,
    streams: bool = False,
) -> Estimator:
    """The set-up of so many samples. With no band among the options, it ends where a tabulated model does.

    It has no points at which the series' response is unknown or near zero.
    """
    check_length(series, samples, streams=streams)
    if setup_options.get("drop") is not None or setup_options.get("gap") is not None:
        raise InputError("with data, gaps decide which segments are dropped; mark bad samples as NaN")
    options = {**setup_options, "samples": samples, "fs": series.fs}
    setup = make_setup(options, has_data=True, model=model, missing=lambda: _missing(series, samples))
    notes.extend(note for note in setup_notes(setup, options, model, has_data=True) if note not in notes)
    if not streams and setup.uniform and (windowed := setup.averages * setup.segment) > MAX_WINDOWED:
        raise InputError(f"averages times segment is {windowed:,}; the limit is {MAX_WINDOWED:,}")
    usable = usable_points(setup, series.provenance, notes)
    return setup if usable.all() else setup.with_bins(setup.bins[usable])


def share_samples(first: Series, mine: range, second: Series, theirs: range) -> bool:
    """Whether these samples of two series are in part the same ones of one file."""
    if not (first.files and (first.files, first.name) == (second.files, second.name)):
        return False
    shift = second.skipped - first.skipped
    return theirs.start + shift < mine.stop and mine.start < theirs.stop + shift


def clear_of_spans(setup: Estimator, gaps: np.ndarray, lack: str, notes: Notes) -> tuple[Estimator, int, int]:
    """The set-up less the segments that the `gaps`, (start, stop), touch; its first sample; and how many those are."""
    if not gaps.size:
        return setup, 0, 0
    clear, first, dropped, told = setup.without_spans(gaps)
    lack = f"{lack} {np.diff(gaps).sum():,} samples"
    if clear is None:
        raise InputError(f"{lack}, and gaps touch every segment; {told}")
    notes.warn(f"{lack}, the first at {gaps[0, 0] / setup.fs:g} s: {told}")
    return clear, first, dropped


def clear_of_gaps(setup: Estimator, missing: np.ndarray, lack: str, notes: Notes) -> tuple[Estimator, int, int]:
    """The same from the indices of the `missing` samples."""
    return clear_of_spans(setup, merged_gaps([np.column_stack([missing, missing + 1])]), lack, notes)


def _checked(measured: Measurement, lowest: float, highest: float) -> Measurement:
    if lowest == highest or not measured.psd.any():
        raise InputError(f"{measured.name} is constant: it has no noise to test")
    if not np.isfinite(measured.psd).all():
        raise InputError(f"the values of {measured.name} are too large to be squared; rescale them")
    return measured


def _filled(name: str, fs: float, values: np.ndarray, start: int) -> str | None:
    return filled_gap_doubt(values, name, fs, start, compiled=True)


def _streamed(series: Series, whole: Estimator, notes: Notes, run: Run) -> Measurement:
    """One pass finds the spectrum and the gaps. The samples stay where they are."""
    psd, sums = survey(Record(series, whole.samples, run), whole, functools.partial(_filled, series.name, series.fs))
    notes.doubt("filled-gap", sums.doubt)
    gaps, lack = merged_gaps(sums.gaps), f"{series.name} lacks"
    setup, first, dropped = clear_of_spans(whole, gaps, lack, notes)
    assert psd is not None
    record = Record(series, setup.samples, run, first, gaps)
    measured = Measurement(setup, psd, record, dropped, series.provenance, series.name, workers=run.workers)
    return _checked(measured, sums.lowest, sums.highest)


def measure(series: Series, setup: Estimator, notes: Notes, run: Run) -> Measurement:
    """The spectrum of the segments that no gap touches."""
    if is_streamed(setup):
        return _streamed(series, setup, notes, run)
    values = series.read(0, setup.samples)
    notes.doubt("filled-gap", filled_gap_doubt(values, series.name, series.fs))
    setup, first, dropped = clear_of_gaps(setup, np.flatnonzero(np.isnan(values)), f"{series.name} lacks", notes)
    values = values[first:][: setup.samples]
    psd = spectrum_of(values, setup, run.workers)
    measured = Measurement(setup, psd, values, dropped, series.provenance, series.name, workers=run.workers)
    return _checked(measured, np.nanmin(values), np.nanmax(values))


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
