"""`spectrum`: the PSD of a series, with an interval for each point and a band that holds all of them."""

import dataclasses
import functools
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Unpack

import numpy as np
from scipy import special

from mcengine.analysis.measurement.matching import check_level, check_levels, model_for
from mcengine.analysis.measurement.opening import MeasurementRequest, measure_one
from mcengine.analysis.measurement.saved import SELECTING, is_saved, save_spectrum
from mcengine.analysis.measurement.self_noise import SelfNoiseMeasurement
from mcengine.analysis.measurement.unsimulated import names_its_tables
from mcengine.analysis.resampling.blocks import cut_blocks
from mcengine.analysis.resampling.intervals import doubt_few_bursts, point_intervals, sum_interval
from mcengine.analysis.spectrum.band import widest_score
from mcengine.analysis.spectrum.rms import Rms, band_rms
from mcengine.analysis.spectrum.self_noise import self_noise_fields
from mcengine.calibration.nulls import check_alpha
from mcengine.common.checks import alpha_of
from mcengine.common.errors import InputError
from mcengine.common.layout import counted
from mcengine.common.notes import Doubt, Notes
from mcengine.common.results import NOT_IN_JSON, Result
from mcengine.common.spelling import option
from mcengine.common.unit_spelling import is_phase_noise
from mcengine.diagnostics.diagnose import diagnose
from mcengine.diagnostics.lines import peaks
from mcengine.diagnostics.measurement import Measurement
from mcengine.io.series import Provenance
from mcengine.options.checking import SpectrumOptions
from mcengine.options.signatures import spelled_out
from mcengine.spectra.bound import BoundModel
from mcengine.spectra.models import Model, is_built_in, make_model

_WHOLE: Sequence[Any] = (None,)
_CURVES = ("psd", "lo", "hi", "simultaneous_lo", "simultaneous_hi")


@dataclass(frozen=True, eq=False)
class Spectrum(Result):
    """The result of `spectrum`: arrays with an entry for each frequency, all one-sided and per Hz.

    The true PSD lies between `lo` and `hi` with probability 1 - alpha at each point, and between `simultaneous_lo` and
    `simultaneous_hi` with that probability at all points together. Neither holds at the points that are `biased`.
    A point is the mean or median of so many `averages` of `segments` samples. `test`, `requirement` and `fit` take this
    result as data.
    """

    _shown = ("frequencies", "psd", "lo", "hi", "alpha", "rms", "data", "notes", "doubts")

    frequencies: np.ndarray
    psd: np.ndarray
    lo: np.ndarray
    hi: np.ndarray
    simultaneous_lo: np.ndarray
    simultaneous_hi: np.ndarray
    segments: np.ndarray
    averages: np.ndarray
    biased: np.ndarray
    rms: tuple[Rms, ...]
    alpha: float
    log: bool
    window: str
    overlap: float
    fs: float
    realizations: int
    data: Provenance
    notes: tuple[str, ...]
    doubts: tuple[Doubt, ...]
    measurement: Measurement = field(metadata=NOT_IN_JSON, repr=False)
    kind: str = field(default="psd", metadata=NOT_IN_JSON, repr=False)
    model: Model | None = field(default=None, metadata=NOT_IN_JSON, repr=False)
    overlays: tuple["Spectrum", ...] = field(default=(), metadata=NOT_IN_JSON, repr=False)
    curves: tuple[Model, ...] = field(default=(), kw_only=True, metadata=NOT_IN_JSON, repr=False)

    @property
    def asd(self) -> np.ndarray:
        """The root of the PSD. Its intervals are the roots of the PSD's."""
        return np.sqrt(self.psd)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a table that carries its set-up, and so serves as data. The name ends in .csv, .tsv, .txt or .dat."""
        power = 0.5 if self.kind == "asd" else 1
        curves = {name.replace("psd", self.kind): getattr(self, name) ** power for name in _CURVES}
        save_spectrum(path, self.measurement, curves, self.alpha)


def _widened(quantile: np.ndarray, score: float, bias: np.ndarray | float) -> np.ndarray:
    """The quantile at a normal score, if the logarithm also has a random bias of this RMS."""
    logs = np.abs(np.log(quantile))
    return quantile * np.exp(np.sign(score) * (np.hypot(logs, score * bias) - logs))


def _spectrum(
    data: Any, request: MeasurementRequest, alpha: float, bands: Sequence[Any], beside: Measurement | None = None
) -> Spectrum:
    notes = Notes()
    measured = measure_one(data, request, None, notes, beside)[0]
    if isinstance(measured, SelfNoiseMeasurement):
        return Spectrum(**self_noise_fields(measured, request.preprocessing, alpha, bands, notes))
    earlier = () if measured.findings else tuple(notes.doubts)  # such as a filled gap, which a file must carry too
    diagnosis = diagnose([measured], None, request.preprocessing, notes)
    (measured,) = diagnosis.measurements
    setup, psd, found = measured.setup, measured.psd, measured.found
    white, level = BoundModel(setup, make_model("white")), 0.0
    laws = white.moments.laws
    if diagnosis.kurtosis:
        level = setup.level_variance(diagnosis.kurtosis)
    lines = found.lines | peaks(psd, laws.shape, setup)  # also those that whitening has flattened
    psd = psd * measured.provenance.conversion.power(setup.frequencies)
    blocks = cut_blocks(diagnosis, alpha, notes)[0] if request.preprocessing.resampled else None
    resampled = functools.partial(sum_interval, blocks, alpha=alpha, run=request.run) if blocks else None
    rms = tuple(band_rms(white, psd, lines, laws, band, alpha, level, resampled) for band in bands)
    laws = laws.with_level(level) if level else laws
    widest, realizations = widest_score(setup, alpha, request.run)
    single = -special.ndtri(alpha / 2)
    scores = single, -single, widest, -widest
    quantiles = [laws.quantile(score) for score in scores]
    if blocks:
        ends, cut = point_intervals(blocks, laws, widest, alpha, request.run)
        quantiles = [1 / end for end in ends]
        doubt_few_bursts(setup.frequencies[cut], notes)
    if found.biased.any():
        notes.append(
            f"marked {counted(int(found.biased.sum()), 'point')} as biased, by lines, leakage, detrending or a steep "
            "slope: there the intervals are for the spectrum as the window smears it"
        )
    if rough := int(np.count_nonzero(found.bias * ~found.biased)):
        notes.append(
            f"widened the error bars of {counted(rough, 'point')}, where the noise has finer detail than they resolve; "
            + (f"lengthen {option('segment')}" if setup.uniform else f"use more {option('points')}")
            + " to see it"
        )
    if any(band.with_resonances for band in rms):
        notes.append(
            "the RMS has a second interval, with resonances: use it unless the peaks are known to be steady tones, "
            "since a resonance that is not resolved may have had another power in these data than in the long run"
        )
    found = dataclasses.replace(found, doubts=earlier + found.doubts)
    biases = 2 * [found.bias] + 2 * [np.maximum(found.bias, found.unproven_bias)]
    return Spectrum(
        setup.frequencies,
        psd,
        *(psd / _widened(*each) for each in zip(quantiles, scores, biases, strict=True)),  # type: ignore[misc]
        segments=setup.lengths,
        averages=setup.counts,
        biased=found.biased,
        rms=rms,
        alpha=alpha,
        log=not setup.uniform,
        window=setup.window,
        overlap=setup.overlap,
        fs=setup.fs,
        realizations=realizations,
        data=measured.provenance,
        notes=tuple(notes),
        doubts=tuple(notes.doubts),
        measurement=dataclasses.replace(measured, values=None, findings=found),
    )


def _is_model(overlay: Any) -> bool:
    return isinstance(overlay, Model) or (
        isinstance(overlay, str) and is_built_in(overlay) and not os.path.exists(overlay)
    )


def _for_overlay(data: Any, request: MeasurementRequest) -> MeasurementRequest:
    """A saved spectrum keeps the set-up that it has."""
    if not is_saved(data):
        return request
    setup_options: Any = {name: request.setup_options.get(name) for name in SELECTING}
    return dataclasses.replace(
        request,
        reading={},
        setup_options=setup_options,
        preprocessing=dataclasses.replace(request.preprocessing, whiten="auto", resampled=False),
    )


@spelled_out
@names_its_tables
def spectrum(data: Any, **options: Unpack[SpectrumOptions]) -> Spectrum:
    """The PSD of a series, with an interval for each point and a band that holds the whole true spectrum.

    Where nothing is amiss, the PSD is that of `scipy.signal.welch`, or with `log` the LPSD on LTPDA's plan.

    Parameters
    ----------
    data : path, array or object
        The series, as `read_series` takes it; or a spectrum.

    Returns
    -------
    Spectrum
        The arrays, the RMS, and `save` for a file.

    Examples
    --------
    >>> series = mcengine.simulate(model="white:2", samples=20_000)
    >>> found = mcengine.spectrum(series, log=True, points=50)
    >>> bool(found.simultaneous_lo.max() < 2 < found.simultaneous_hi.min())
    True
    """
    rms, model, overlay = options.get("rms"), options.get("model"), options.get("overlay")
    request, alpha = MeasurementRequest.of(options), alpha_of(options)
    check_alpha(alpha, request.run)
    if options.get("lines") is not None:
        raise InputError(f"a spectrum keeps its lines, and marks them; leave out {option('lines')}")
    for name, items in (("rms", rms), ("overlay", overlay)):
        if not isinstance(items, list | tuple | None):
            raise InputError(f"{name} must be a list, not {type(items).__name__}")
    if options.get("asd") and is_phase_noise(str(options.get("unit"))):
        raise InputError(f"phase noise in dBc/Hz is a power; leave out {option('asd', True)}")
    curve = None if model is None else make_model(model, **request.model_reading)
    found, notes = _spectrum(data, request, alpha, rms or _WHOLE), Notes()
    first = found.measurement

    def drawn(model: Model) -> Model:
        check_level(first, found.frequencies, found.psd, model := model_for(first, model, notes, as_shown=True), notes)
        return model

    curve, curves = curve and drawn(curve), tuple(drawn(make_model(each)) for each in overlay or () if _is_model(each))
    series = (other for other in overlay or () if not _is_model(other))
    others = tuple(_spectrum(other, _for_overlay(other, request), alpha, (), first) for other in series)
    for other in others:
        notes.extend(note for note in other.notes if note.startswith(other.measurement.name) and note not in notes)
        check_levels(first, other.measurement, notes)
    kind = "asd" if options.get("asd") else "psd"
    return dataclasses.replace(
        found, notes=(*found.notes, *notes), kind=kind, model=curve, overlays=others, curves=curves
    )
