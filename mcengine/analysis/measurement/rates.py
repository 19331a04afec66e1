"""Series and spectra of different rates, brought to the lowest of them and to the band that they share."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from mcengine.common.checks import whole_number
from mcengine.common.errors import InputError
from mcengine.common.notes import Notes
from mcengine.common.spelling import option
from mcengine.common.units import convert, sample_count
from mcengine.diagnostics.gaps import filled_gap_doubt
from mcengine.diagnostics.measurement import Measurement
from mcengine.estimation.automatic import is_auto
from mcengine.io.interpolation import PASSBAND, resampled
from mcengine.io.rates import CLOCK_ERROR
from mcengine.io.series import Series
from mcengine.options.shared import EstimatorOptions
from mcengine.spectra.setup import MAX_RECORD, Setup, band_edges

_PIECE = 2**20  # samples that are inspected at once
_WHOLE = 1e-3  # of a sample: segments whose durations differ by less have the same bins


def _inspect(series: Series, notes: Notes) -> None:
    """Look for what a filter would hide: a series that is constant, and a gap that was filled."""
    lowest, highest, doubt = np.nan, np.nan, None
    for start in range(0, len(series), _PIECE):
        values = series.read(start, start + _PIECE)
        lowest, highest = np.fmin.reduce(values, initial=lowest), np.fmax.reduce(values, initial=highest)
        doubt = doubt or filled_gap_doubt(values, series.name, series.fs, start, compiled=len(series) > 8 * _PIECE)
    if lowest == highest:
        raise InputError(f"{series.name} is constant: it has no noise to test")
    notes.doubt("filled-gap", doubt)


def _slower_spectrum(spectrum: Measurement, fs: float) -> Measurement:
    """The bins below another rate's Nyquist frequency, as segments of the same duration give them at that rate."""
    setup, found, scale = spectrum.setup, spectrum.found, fs / spectrum.setup.fs
    segment = round(setup.segment * scale)
    if (
        not isinstance(setup, Setup)
        or setup.window.startswith("array:")
        or abs(segment - setup.segment * scale) > _WHOLE
    ):
        raise InputError(
            f"{spectrum.name} is a spectrum of samples at {setup.fs:g} Hz, and data at {fs:g} Hz do not have its "
            "points; give the series that it was made from"
        )
    if not (shared := setup.bins <= segment / 2 - setup.lobe).any():
        raise InputError(f"{spectrum.name} has no point below {fs / 2:g} Hz, the Nyquist frequency of the other data")
    spectrum = spectrum.at(shared)
    lines = found.readings and tuple(line._replace(cycles=line.cycles / scale) for line in found.readings)
    return dataclasses.replace(
        spectrum,
        setup=spectrum.setup.replace(fs=fs, segment=segment, step=max(1, round(setup.step * scale))),
        findings=dataclasses.replace(spectrum.found, readings=lines),
    )


def _recounted(options: EstimatorOptions, counted_at: float, fs: float) -> EstimatorOptions:
    """The options for a lower rate: lengths keep their duration, and bands end at its Nyquist frequency."""
    changed: dict[str, Any] = {**options, "fs": fs}
    for name in ("samples", "segment", "min_segment"):
        length = changed.get(name)
        if length is not None and convert(length, "s") is None and not (name == "segment" and is_auto(options)):
            count = whole_number(name, sample_count(name, length, counted_at), 1, MAX_RECORD)
            changed[name] = max(1, round(count * fs / counted_at))
    if changed.get("band") is not None:
        low, high = band_edges("band", changed["band"])
        if low >= PASSBAND * fs:
            raise InputError(
                f"{option('band')} starts at {low:g} Hz, but the rates share only the band up to {PASSBAND * fs:g} Hz"
            )
        changed["band"] = low, min(high, fs / 2)
    if isinstance(bands := changed.get("exclude"), list | tuple):
        changed["exclude"] = [band for band in bands if band_edges("each excluded band", band)[0] < PASSBAND * fs]
    return changed  # type: ignore[return-value]


def _up_to(series: Series, highest: float) -> Series:
    return dataclasses.replace(series, _conversion=dataclasses.replace(series.provenance.conversion, highest=highest))


def at_one_rate(channels: Sequence[Any], options: EstimatorOptions, notes: Notes) -> tuple[list[Any], EstimatorOptions]:
    """Series or spectra at the lowest of their rates, and the options of their set-up for that rate.

    Lengths among the options count the samples of the first. Its responses must have been chosen before, by its own
    rate. A set-up that is made for any of the series then has no point on the edge of the resampling filter.
    """
    slowest = min(channels, key=lambda each: each.provenance.fs)
    own, fs = channels[0].provenance.fs, slowest.provenance.fs
    fs = own if own / fs - 1 <= CLOCK_ERROR else fs
    if not (faster := [each for each in channels if each.provenance.fs / fs - 1 > CLOCK_ERROR]):
        return list(channels), options
    options, highest, slower = _recounted(options, own, fs), np.inf, dict[Any, Any]()
    for each in faster:
        if isinstance(each, Series):
            slower[each], highest = resampled(each, fs), PASSBAND * fs
            _inspect(each, notes)
        else:
            slower[each] = _slower_spectrum(each, fs)
    others = ", ".join(f"{each.name} at {each.provenance.fs:.10g} Hz" for each in faster)
    notes.append(
        f"{slowest.name} is sampled at {fs:.10g} Hz, and {others}, so they are compared up to "
        f"{min(highest, fs / 2):.4g} Hz; what the slower one's own filter or aliases do there counts as a difference"
    )
    alike = (slower.get(each, each) for each in channels)
    return [_up_to(each, highest) if isinstance(each, Series) else each for each in alike], options
