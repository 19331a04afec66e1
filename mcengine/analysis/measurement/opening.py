"""From what a user gives as data, a series or a spectrum, to one measurement, or to two on the same points."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcengine.analysis.measurement.saved import NoSpectrum, is_saved, open_spectrum, selected
from mcengine.analysis.measurement.series import (
    in_unit_of,
    measure,
    open_series,
    setup_for,
    share_samples,
    warn_of_units,
)
from mcengine.common.errors import InputError
from mcengine.common.notes import Notes
from mcengine.common.spelling import option
from mcengine.diagnostics.measurement import Measurement
from mcengine.diagnostics.preprocessing import Preprocessing
from mcengine.engine.options import Run, split_options
from mcengine.io import Series
from mcengine.io.rates import CLOCK_ERROR
from mcengine.options.declaration import given
from mcengine.options.shared import DataOptions, EstimatorOptions, ModelOptions, PreprocessingOptions
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.models import Model
from mcengine.spectra.setup import MAX_SAMPLES


@dataclass(frozen=True)
class MeasurementRequest:
    """The options of a function that takes data, sorted by what uses them."""

    reading: DataOptions
    kind: str | None
    setup_options: EstimatorOptions
    preprocessing: Preprocessing
    model_reading: ModelOptions
    run: Run

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "MeasurementRequest":
        setup_options, model_reading, run = split_options(options)
        preprocessing = Preprocessing(**given(PreprocessingOptions, options))
        return cls(
            given(DataOptions, options), options.get("data_kind"), setup_options, preprocessing, model_reading, run
        )


def _whole(spectrum: Measurement, reading: DataOptions, also_series: bool = False) -> Measurement:
    """Refuses the options that choose a part of a series, unless they have one to be meant for."""
    assert spectrum.findings is not None
    idle = ["start", "duration"]
    if not also_series:
        idle += ["time_column", "time_unit", "force_fs", *["column"] * spectrum.findings.examined]
    for name in idle:
        if reading.get(name) is not None:
            raise InputError(f"{spectrum.name} is a spectrum, so {option(name)} does not apply")
    return spectrum


def measure_one(
    data: Any, request: MeasurementRequest, model: Model | None, notes: Notes
) -> tuple[Measurement, Model | None]:
    """The measurement, and the model in its unit."""
    if (spectrum := open_spectrum(data, request.reading, request.kind, request.setup_options, notes)) is not None:
        model = model and in_unit_of(spectrum, model, notes)
        return selected(_whole(spectrum, request.reading), request.setup_options, model), model
    series, samples = open_series(data, request.reading, request.setup_options)
    model = model and in_unit_of(series, model, notes)
    setup = setup_for(series, samples, request.setup_options, model, notes)
    return measure(series, setup, notes, request.run.workers), model


def measure_with_model(data: Any, request: MeasurementRequest, model: Model, notes: Notes) -> tuple[Measurement, Model]:
    measured, chosen = measure_one(data, request, model, notes)
    assert chosen is not None
    return measured, chosen


def _lengthened(setup: Estimator, series: Series, samples: int) -> Estimator:
    if samples > MAX_SAMPLES:
        raise InputError(
            f"{series.name} has {samples:,} samples; one spectrum takes {MAX_SAMPLES:,}; see {option('duration')}"
        )
    if (longer := setup.lengthened(samples)) is None:
        raise InputError(f"{series.name} has {samples:,} samples, fewer than a segment of the spectrum")
    return longer


def _require_alike(first: Series | Measurement, second: Series | Measurement, notes: Notes) -> None:
    one, two = first.provenance, second.provenance
    if abs(one.fs / two.fs - 1) > CLOCK_ERROR:
        raise InputError(f"{first.name} is sampled at {one.fs:g} Hz, but {second.name} at {two.fs:g} Hz")
    warn_of_units(first, second, notes)


def _two_series(
    opened: tuple[Series, int],
    other: tuple[Series, int],
    request: MeasurementRequest,
    model: Model | None,
    notes: Notes,
) -> tuple[Measurement, Measurement]:
    """`averages`, or a log spectrum's plan, refers to the shorter series, and the longer gets more segments."""
    (first, length), (second, other_length) = opened, other
    shorter = setup_for(first, min(length, other_length), request.setup_options, model, notes)
    one, two = (
        measure(series, _lengthened(shorter, series, samples) if longer else shorter, notes, request.run.workers)
        for series, samples, longer in ((*opened, length > other_length), (*other, other_length > length))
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
    for data, reading in sources:
        # `samples` is for a series.
        setup_options: EstimatorOptions = (
            {**request.setup_options, "samples": None} if is_saved(data) else request.setup_options
        )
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
    if (spectrum := spectra[0] or spectra[1]) is None:
        opened, other = (open_series(source, reading, setup_options) for source, reading in sources)
        _require_alike(opened[0], other[0], notes)
        model = model and in_unit_of(opened[0], model, notes)
        one, two = _two_series(opened, other, request, model, notes)
    else:
        model, both = model and in_unit_of(spectrum, model, notes), []
        for own, (source, reading) in zip(spectra, sources, strict=True):
            if own is None:
                series, samples = open_series(source, reading, setup_options)
                _require_alike(series, spectrum, notes)
                setup = _lengthened(selected(spectrum, setup_options, model).setup, series, samples)
                both.append(measure(series, setup, notes, request.run.workers))
            else:
                both.append(selected(_whole(own, reading, not all(spectra)), setup_options, model))
        one, two = both
        if all(spectra):
            _require_alike(one, two, notes)
            _require_same_points(one, two)
    if not (shared := np.isin(one.setup.bins, two.setup.bins)).any():
        raise InputError(f"{one.name} and {two.name} have no frequency in common")
    return one.at(shared), two.at(np.isin(two.setup.bins, one.setup.bins)), model
