"""From a user's options to the stretches of a scan, their reference and the experiment that calibrates them."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mcengine.analysis.measurement.converting import converted_beside, unit_of
from mcengine.analysis.measurement.matching import check_level, recorded_like, warn_if_far_apart
from mcengine.analysis.measurement.series import other_reading, setup_for, share_samples
from mcengine.analysis.measurement.sources import read_beside
from mcengine.analysis.measurement.unsimulated import note_data
from mcengine.analysis.scanning.experiment import Design, ScanExperiment
from mcengine.analysis.scanning.features import Bins
from mcengine.analysis.scanning.methods import Method, Stretches, gaussianity, spectrogram, wavelets
from mcengine.analysis.scanning.plane import MAX_CELLS
from mcengine.analysis.scanning.results import Percentiles
from mcengine.analysis.scanning.stretches import Cut, Skipped, cut
from mcengine.analysis.scanning.survey import ScanSurvey
from mcengine.calibration.tolerance import Tolerance
from mcengine.common.checks import whole_number
from mcengine.common.errors import InputError
from mcengine.common.notes import Notes
from mcengine.common.spelling import option
from mcengine.common.units import Amount, sample_count, seconds
from mcengine.diagnostics.preprocessing import Preprocessing
from mcengine.diagnostics.suspicions import doubt_model
from mcengine.engine.options import Run
from mcengine.io import Series
from mcengine.io.parts import seconds_into
from mcengine.io.rates import CLOCK_ERROR
from mcengine.options.shared import DataOptions, EstimatorOptions, UnitOptions
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.models import Model
from mcengine.spectra.prefilter import Prefilter
from mcengine.spectra.setup import MAX_SAMPLES, band_edges, bin_range, overlap_step

MAX_STRETCHES = 200_000
MAX_SERIES_STRETCH = 2**21  # for methods that simulate whole stretches in time
MAX_SUB_BANDS = 32
_VISIBLE_STEP = 0.3  # over the root of the samples: a third of the threshold of KS


@dataclass(frozen=True)
class ScanRequest:
    """The options that only a scan has."""

    method: str
    alternative: str
    units: UnitOptions
    tolerance: Tolerance
    percentiles: tuple[float, ...] | None
    stretch: Amount | None = None
    stretch_overlap: Amount | None = None
    sub_band: Any = None
    wavelet: str | None = None
    reference: Any = None
    reference_duration: Amount | None = None
    against: Any = None
    against_column: int | str | None = None


def _layout(series: Series, samples: int, request: ScanRequest) -> tuple[int, int, np.ndarray]:
    if request.stretch is None and request.method != "gaussian":
        raise InputError(f"give {option('stretch')}, the length of a stretch, in samples or as a time such as 10min")
    most = MAX_SERIES_STRETCH if request.method in ("wavelet", "gaussian") else MAX_SAMPLES
    asked = samples if request.stretch is None else sample_count("stretch", request.stretch, series.fs)
    length = whole_number("stretch", asked, 16, most)
    if length > samples:
        raise InputError(f"a stretch of {length:,} samples is longer than {series.name}, which has {samples:,}")
    hop = overlap_step(
        "stretch overlap", 0.0 if request.stretch_overlap is None else request.stretch_overlap, length, series.fs
    )
    if hop < length / 16:
        raise InputError("stretches may overlap by 15/16 at most")
    if (count := (samples - length) // hop + 1) > MAX_STRETCHES:
        raise InputError(f"the scan has {count:,} stretches; the limit is {MAX_STRETCHES:,}")
    return length, hop, np.arange(count) * hop


def _sub_band(band: Any, setup: Estimator) -> tuple[int, int]:
    """The numbers of its first and its last point."""
    if setup.uniform:
        return bin_range("sub_band", band, setup.fs, setup.segment)
    if not (within := setup.bins[setup.between("sub_band", band)]).size:
        raise InputError(f"the sub-band from {band_edges('sub_band', band)[0]:g} Hz holds none of the band's points")
    return int(within[0]), int(within[-1])


def _method(
    run: Stretches,
    request: ScanRequest,
    setup_options: EstimatorOptions,
    model: Model | None,
    preprocessing: Preprocessing,
    notes: Notes,
) -> Method:
    fs, method, length = run.series.fs, request.method, run.length
    if request.sub_band is not None and method != "spectrogram":
        raise InputError(f"{option('sub_band')} goes with the spectrogram method")
    if request.wavelet is not None and method != "wavelet":
        raise InputError(f"{option('wavelet')} goes with {option('method', 'wavelet')}")
    if setup_options.get("log") and method != "spectrogram":
        raise InputError(f"{option('log', True)} goes with the spectrogram method")
    if method in ("spectrogram", "plane"):
        setup = setup_for(run.series, length, setup_options, model, notes)
        given = () if request.sub_band is None else request.sub_band
        ranges = [_sub_band(band, setup) for band in given]
        if len(ranges) > MAX_SUB_BANDS:
            raise InputError(f"a scan takes {MAX_SUB_BANDS} sub-bands at most")
        if method == "plane" and (cells := run.parts[0][1].size * setup.n_bins) > MAX_CELLS:
            raise InputError(
                f"the plane has {cells:,} cells; the limit is {MAX_CELLS:,}: narrow {option('band')}, or raise "
                f"{option('averages')}"
            )
        return spectrogram(run, setup, ranges, model, preprocessing, notes)

    if unused := setup_options.keys() - {"fs", "samples", "log", *(["band"] if method == "wavelet" else [])}:
        raise InputError(f"{option(min(unused))} does not apply to the {method} method")
    if model is not None and not (model.covers(fs / 2) and model.covers(4 * fs / length)):
        notes.warn(f"model {model.name} does not span the whole spectrum, all of which the {method} method sees")
    blind = [each for response in run.series.provenance.conversion.responses for each in response.blind]
    if model is not None and (seen := [each for each in blind if each.low < fs / 2 and each.high > fs / length]):
        notes.warn(f"the response is {seen[0].reason} {seen[0]}, which the {method} method cannot leave out")
    if method == "gaussian":
        return gaussianity(run, model, preprocessing, notes)
    first, last = bin_range("band", setup_options.get("band", (0, fs / 2)), fs, length)
    return wavelets(
        run, request.wavelet or "db4", (first * fs / length, last * fs / length), model, preprocessing, notes
    )


def _reference(
    series: Series, samples: int, length: int, request: ScanRequest, reading: DataOptions, notes: Notes
) -> tuple[Series, np.ndarray]:
    """The series that holds the reference, and the starts of its stretches."""
    if request.against is not None:
        part = other_reading(reading, request.against_column)
        other = read_beside(request.against, series.provenance, part, series.fs, notes)
        if abs(other.fs / series.fs - 1) > CLOCK_ERROR:
            raise InputError(
                f"{series.name} is sampled at {series.fs:g} Hz, but {other.name} at {other.fs:g} Hz, and a scan needs "
                "a reference that was recorded alike; compare the two by test"
            )
        if (alike := recorded_like(converted_beside(other, series, request.units, notes), series)) is None:
            raise InputError(
                f"{series.name} and {other.name} differ in their response, or by a power of time, and a scan needs "
                "a reference that was recorded alike; compare the two by test"
            )
        series, samples = alike, len(alike)
        note_data(against_duration=samples / series.fs)
    first = 0 if request.reference is None else round(seconds_into(series, "reference", request.reference) * series.fs)
    span = length if request.against is None else samples - first
    if request.reference_duration is not None:
        span = round(seconds("reference_duration", request.reference_duration) * series.fs)
    if first < 0 or span < length or first + span > samples:
        raise InputError(
            f"the reference must lie within {series.name}, and be as long as a stretch "
            f"({length / series.fs:g} s) or longer"
        )
    return series, first + length * np.arange(span // length)


def _doubt_reference(series: Series, samples: int, source: Series, pool: range, notes: Notes) -> None:
    if share_samples(series, range(samples), source, pool):
        notes.doubt(
            "dependent",
            "the reference is part of what is scanned, but the scan takes them to be independent; leave out "
            f"{option('against')}, and give {option('reference')} alone",
        )


def _without(found: Cut, first: int, stop: int, length: int, fs: float) -> Cut:
    apart = (found.starts + length <= first) | (found.starts >= stop)
    if not apart.any():
        raise InputError("no stretch is left outside the reference")
    skipped = [Skipped(start / fs, (start + length) / fs, "reference") for start in found.starts[~apart].tolist()]
    return Cut(
        found.starts[apart], found.values[apart], found.level, sorted(found.skipped + skipped, key=lambda s: s.start)
    )


def prepare(
    series: Series,
    samples: int,
    request: ScanRequest,
    setup_options: EstimatorOptions,
    reading: DataOptions,
    model: Model | None,
    preprocessing: Preprocessing,
    notes: Notes,
    run: Run,
) -> tuple[ScanSurvey, ScanExperiment, Percentiles | None]:
    length, hop, starts = _layout(series, samples, request)
    referred = any(word is not None for word in (request.reference, request.reference_duration, request.against))
    if referred and request.method == "gaussian":
        raise InputError("the gaussian method takes no reference")
    source, pool = _reference(series, samples, length, request, reading, notes) if referred else (series, starts)
    parts = [(series, starts)]
    if source is not series:
        parts.append((source, pool))
        _doubt_reference(series, samples, source, range(pool[0], pool[-1] + length), notes)
    method = _method(Stretches(parts, length, hop, samples), request, setup_options, model, preprocessing, notes)
    features = method.features
    found = cut(series, starts, length, features, method.treat, notes, run)
    design = Design(request.method, request.alternative, length, hop, "model", 0, 1)
    survey = ScanSurvey(design, features, found)
    if isinstance(features, Bins) and model is not None:
        bound = BoundModel(features.setup, model)
        doubt_model(psd := found.values[0].astype(float) * found.level * bound.psd, bound, notes)
        check_level(series, bound.setup.frequencies, psd, model, notes)

    if request.method == "gaussian":
        tied = np.unique(found.values[0], return_counts=True)[1].max()
        if tied > max(3, _VISIBLE_STEP * math.sqrt(length)):
            notes.doubt(
                "coarse-counts",
                f"{tied / length:.1%} of the samples share one value: KS sees such coarse counts as steps, and "
                f"rejects; average neighbouring samples first, or shorten {option('stretch')}",
            )

    if referred:
        reference = cut(
            source, pool, length, features, method.treat, notes, run, "the reference in ", "move or lengthen it"
        )
        if source is series:
            found = _without(found, int(pool[0]), int(pool[-1]) + length, length, series.fs)
        else:
            ratio = found.level * float(found.values.mean()) / (reference.level * float(reference.values.mean()))
            warn_if_far_apart(ratio, (series.name, unit_of(series)), (source.name, unit_of(source)), notes)
        design = dataclasses.replace(design, reference="stretch", pooled=len(reference.values))
        survey = ScanSurvey(design, features, found, reference.values.sum(axis=0, dtype=float) * reference.level)
    elif model is None and request.method != "gaussian":
        if len(found.values) <= math.ceil(length / hop):
            raise InputError("without a model, a scan needs two or more stretches that do not overlap")
        survey = survey.typical(np.ones(len(found.values), bool))
    percentiles = None
    if request.percentiles and (spectra := method.spectra):
        every = cut(series, starts, length, spectra, Prefilter().apply, Notes(quiet=True), run)
        percentiles = spectra.percentiles(every.values, every.level, request.percentiles, series.provenance)
    survey = dataclasses.replace(survey, tolerance=request.tolerance)
    return survey, ScanExperiment(survey.design, method.simulated, method.bound), percentiles
