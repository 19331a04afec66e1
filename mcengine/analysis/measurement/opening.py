"""From what a user gives as data, a series or a spectrum, to one measurement, or to two on the same points."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcengine.analysis.measurement.converting import Data, converted, converted_beside, undescribed, usable_points
from mcengine.analysis.measurement.matching import check_level, check_levels, model_for, recorded_like, relative_power
from mcengine.analysis.measurement.rates import at_one_rate
from mcengine.analysis.measurement.saved import NoSpectrum, is_saved, open_spectrum, selected
from mcengine.analysis.measurement.series import (
    check_length,
    measure,
    open_series,
    setup_for,
    share_samples,
)
from mcengine.analysis.measurement.unsimulated import note_data
from mcengine.common.errors import InputError
from mcengine.common.notes import Notes
from mcengine.common.progress import waiting
from mcengine.common.spelling import option
from mcengine.diagnostics.diagnose import diagnose
from mcengine.diagnostics.measurement import Measurement
from mcengine.diagnostics.preprocessing import Preprocessing
from mcengine.engine.options import Run, split_options
from mcengine.io import Series
from mcengine.io.parts import samples_between
from mcengine.options.declaration import given
from mcengine.options.shared import DataOptions, EstimatorOptions, ModelOptions, PreprocessingOptions, UnitOptions
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.models import Model

_RESAMPLED_AVERAGES = 32


@dataclass(frozen=True)
class MeasurementRequest:
    """The options of a function that takes data, sorted by what uses them."""

    reading: DataOptions
    kind: str | None
    setup_options: EstimatorOptions
    preprocessing: Preprocessing
    model_reading: ModelOptions
    run: Run
    units: UnitOptions
    #: Whether a log spectrum keeps the points whose main lobe reaches past the ends of a tabulated model.
    to_the_ends: bool = False

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "MeasurementRequest":
        setup_options, model_reading, run = split_options(options)
        preprocessing = Preprocessing(
            **given(PreprocessingOptions, options), resampled=options.get("thresholds") == "resampled"
        )
        reading, units = given(DataOptions, options), given(UnitOptions, options)
        return cls(reading, options.get("data_kind"), setup_options, preprocessing, model_reading, run, units)

    def options_for(self, model: Model | None, fs: float, *, is_log: bool) -> EstimatorOptions:
        """The options of the set-up for data of this rate."""
        options, span = self.setup_options, model and model.span
        if self.to_the_ends and is_log and span and span[0] < fs / 2 and options.get("band") is None:
            return {**options, "band": (span[0], min(span[1], fs / 2))}
        return options

    def for_series(self, options: EstimatorOptions) -> EstimatorOptions:
        """The set-up of a series. The default one has too few segments to be resampled."""
        sized = any(options.get(name) for name in ("segment", "averages", "log"))
        usual = sized or not self.preprocessing.resampled
        return options if usual else {**options, "averages": _RESAMPLED_AVERAGES}


def _whole(spectrum: Measurement, reading: DataOptions, also_series: bool = False) -> Measurement:
    """Refuses the options that choose a part of a series, unless they have one to be meant for."""
    assert spectrum.findings is not None
    idle = ["start", "duration"]
    if not also_series:
        idle += ["minus", "time_column", "time_unit", "force_fs", *["column"] * spectrum.findings.examined]
    for name in idle:
        if reading.get(name) is not None:
            raise InputError(f"{spectrum.name} is a spectrum, so {option(name)} does not apply")
    return spectrum


def _selected(spectrum: Measurement, request: MeasurementRequest, model: Model | None, notes: Notes) -> Measurement:
    options = request.options_for(model, spectrum.setup.fs, is_log=not spectrum.setup.uniform)
    spectrum = selected(spectrum, options, model)
    return spectrum.at(usable_points(spectrum.setup, spectrum.provenance, notes))


def measure_one(
    data: Any, request: MeasurementRequest, model: Model | None, notes: Notes, beside: Measurement | None = None
) -> tuple[Measurement, Model | None]:
    """The measurement, and the model of it as it is recorded. Its results have the unit of those `beside` it."""

    def in_unit(opened: Data) -> Data:
        units = request.units
        return converted_beside(opened, beside, units, notes) if beside else converted(opened, units, notes)

    if (spectrum := open_spectrum(data, request.reading, request.kind, request.setup_options, notes)) is not None:
        spectrum = in_unit(_whole(spectrum, request.reading))
        model = model and model_for(spectrum, model, notes)
        return _selected(spectrum, request, model, notes), model
    with waiting(request.run.progress, "opening the data"):
        series, samples = open_series(
            data, request.reading, request.setup_options, notes, beside.provenance if beside else None
        )
    series = in_unit(series)
    model = model and model_for(series, model, notes)
    options = request.options_for(model, series.fs, is_log=bool(request.setup_options.get("log")))
    return measure(
        series, setup_for(series, samples, request.for_series(options), model, notes, streams=True), notes, request.run
    ), model


def measure_with_model(
    data: Any, request: MeasurementRequest, model: Model, notes: Notes, *, at_any_level: bool = False
) -> tuple[Measurement, Model]:
    """`at_any_level`, a model that lies far from the data is no sign of another unit."""
    measured, chosen = measure_one(data, request, model, notes)
    assert chosen is not None
    if not at_any_level:
        check_level(measured, measured.setup.frequencies, measured.psd, chosen, notes)
    return measured, chosen


def _lengthened(setup: Estimator, series: Series, samples: int) -> Estimator:
    check_length(series, samples, streams=True)
    if (longer := setup.lengthened(samples)) is None:
        raise InputError(f"{series.name} has {samples:,} samples, fewer than a segment of the spectrum")
    return longer


def _in_one_unit(first: Any, second: Any, units: UnitOptions, notes: Notes) -> tuple[Any, Any]:
    """Two series or spectra. Beside a spectrum that was converted before, a scale or a response is for the other."""
    is_done = first.provenance.conversion.changed and not second.provenance.conversion.changed
    first = converted(first, undescribed(units) if is_done else units, notes)
    second = converted_beside(second, first, units, notes)
    return first, (recorded_like(second, first) or second) if isinstance(second, Series) else second


def _recorded_alike(two: Measurement, one: Measurement, preprocessing: Preprocessing, notes: Notes) -> Measurement:
    """The second spectrum as the first data would have recorded it. If it has samples, they are examined before."""
    if np.allclose(power := relative_power(two, one, two.setup.frequencies), 1, rtol=1e-9, atol=0):
        return two
    if two.findings is None:
        own = Notes(quiet=True)
        (two,) = diagnose([two], None, dataclasses.replace(preprocessing, tails="gaussian"), own).measurements
        notes.extend(own)
    conversion = dataclasses.replace(one.provenance.conversion, changed=True)
    provenance = dataclasses.replace(two.provenance, conversion=conversion)
    return dataclasses.replace(two, psd=two.psd * power, values=None, provenance=provenance)


def _two_series(
    first: Series, second: Series, request: MeasurementRequest, model: Model | None, notes: Notes
) -> tuple[Measurement, Measurement]:
    """`averages`, or a log spectrum's plan, refers to the shorter series, and the longer gets more segments."""
    samples = min(len(first), len(second))
    shorter = setup_for(first, samples, request.for_series(request.setup_options), model, notes, streams=True)
    one, two = (
        measure(each, _lengthened(shorter, each, len(each)) if len(each) > samples else shorter, notes, request.run)
        for each in (first, second)
    )
    if share_samples(first, range(one.setup.samples), second, range(two.setup.samples)):
        notes.doubt(
            "dependent",
            "the two parts of the file overlap, but the test takes them to be independent; move "
            f"{option('against_start')}",
        )
    return one, two


def _require_same_points(one: Measurement, two: Measurement) -> None:
    mine, theirs = one.setup.options(), two.setup.options()
    for name in (name for name in ("log", *mine) if name not in ("fs", "averages")):
        if mine.get(name) != theirs.get(name):
            raise InputError(
                f"{one.name} and {two.name} are spectra with different set-ups: {option(name)} is "
                f"{mine.get(name, 'off')} and {theirs.get(name, 'off')}; make them alike, or give one as a series"
            )


def _spectra(
    sources: list[tuple[Any, DataOptions]], request: MeasurementRequest, notes: Notes
) -> list[Measurement | None]:
    """The measurement of each source that is a spectrum. With a `kind`, one of the two may still be a series."""
    found, refusals = list[Measurement | None](), []
    for (data, reading), (other, _) in zip(sources, sources[::-1], strict=True):
        setup_options = request.setup_options
        if is_saved(data):  # the length and the rate are for a series
            setup_options = {
                **setup_options,
                "samples": None,
                "fs": setup_options.get("fs") if is_saved(other) else None,
            }
        try:
            found.append(open_spectrum(data, reading, request.kind, setup_options, notes))
        except NoSpectrum as refusal:
            found.append(None)
            refusals.append(refusal)
    if refusals and not any(found):
        raise refusals[0]
    if all(found) and request.kind is None and request.setup_options.get("samples") is not None:
        raise InputError(f"both data are spectra, so {option('samples')} does not apply")
    return found


def measure_two(
    data: Any, against: Any, part: DataOptions, request: MeasurementRequest, model: Model | None, notes: Notes
) -> tuple[Measurement, Measurement, Model | None]:
    """Two measurements on the same points, and the model in their unit. A series takes a spectrum's set-up."""
    sources, setup_options = [(data, request.reading), (against, part)], request.setup_options
    spectra = _spectra(sources, request, notes)
    if any(spectra):
        note_data(samples=None)  # the set-up is the spectrum's
    opened = list[Any]()
    for own, (source, reading) in zip(spectra, sources, strict=True):
        if own:
            opened.append(_whole(own, reading, not all(spectra)))
        else:
            beside = opened[0].provenance if opened and not spectra[0] else None
            series, samples = open_series(source, reading, setup_options, notes, beside)
            opened.append(samples_between(series, 0, samples))
    (first, second), options = at_one_rate(
        _in_one_unit(opened[0], opened[1], request.units, notes), setup_options, notes
    )
    request = dataclasses.replace(request, setup_options=options)
    model = model and model_for(first, model, notes)
    if not any(spectra):
        note_data(against_duration=len(second) / second.fs)
        one, two = _two_series(first, second, request, model, notes)
    else:
        setup = _selected(first if spectra[0] else second, request, model, notes).setup
        one, two = (
            measure(each, _lengthened(setup, each, len(each)), notes, request.run)
            if isinstance(each, Series)
            else _selected(each, request, model, notes)
            for each in (first, second)
        )
        if all(spectra):
            _require_same_points(one, two)
    one, two = (each.at(usable_points(each.setup, each.provenance, notes)) for each in (one, two))
    if not (shared := np.isin(one.setup.bins, two.setup.bins)).any():
        raise InputError(f"{one.name} and {two.name} have no frequency in common")
    one, two = one.at(shared), two.at(np.isin(two.setup.bins, one.setup.bins))
    check_levels(one, two, notes)
    return one, _recorded_alike(two, one, request.preprocessing, notes), model
