"""Spectra as data: the files that `spectrum` writes, and those of other tools with options for their set-up."""

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mcengine.analysis.measurement.self_noise import SelfNoiseMeasurement, as_saved
from mcengine.common.checks import finite_number, positive_number, whole_number
from mcengine.common.errors import InputError
from mcengine.common.notes import Doubt, Notes
from mcengine.common.spelling import flag, option, spelling_flags
from mcengine.common.units import convert, sample_count
from mcengine.diagnostics.line_changes import LineReading
from mcengine.diagnostics.measurement import Findings, Measurement
from mcengine.estimation.registry import estimator_for, make_setup, settled
from mcengine.io.conversion import Conversion
from mcengine.io.rates import CLOCK_ERROR
from mcengine.io.response import Response
from mcengine.io.series import Provenance
from mcengine.io.spectrum_file import SpectrumFile, is_spectrum_file, read_spectrum_file, write_spectrum_file
from mcengine.options.shared import DataOptions, EstimatorOptions
from mcengine.spectra.estimator import Estimator
from mcengine.spectra.models import Model
from mcengine.spectra.prefilter import Prefilter
from mcengine.spectra.setup import sample_rate

SELECTING = ("band", "exclude", "bins")  # the options that choose among the points, and leave each as it is
_OFF_BIN, _OFF_DIGITS = 0.02, 1e-5  # a frequency may be rounded by this share of a bin, or to five digits
_MOST_TAPS = 2**14


def _header(measured: Measurement) -> dict[str, Any]:
    """The header that a file needs, beside its columns, to be read back as data."""
    setup, found, source = measured.setup, measured.findings, measured.provenance
    assert found is not None
    conversion = source.conversion
    whitening = {"differences": found.prefilter.differences, "taps": found.prefilter.taps.tolist()}
    return {
        "setup": setup.options(),
        **setup.losses(),
        "source": source.source,
        "column": source.column,
        "unit": source.unit,
        **({"conversion": {"factor": conversion.factor, "order": conversion.order}} if conversion.changed else {}),
        "examined": found.examined,
        "filter": whitening if found.prefilter.order else None,
        "kurtosis": found.kurtosis,
        "lines": found.readings,
        "doubts": [dataclasses.asdict(doubt) for doubt in found.doubts],
    }


def save_spectrum(
    path: str | os.PathLike[str], measured: Measurement, curves: Mapping[str, np.ndarray], alpha: float
) -> None:
    """Write the `curves`, of which the first is named psd or asd, with all that makes them data again."""
    if isinstance(measured, SelfNoiseMeasurement):
        curves = {**curves, **measured.columns()}
        measured = measured.residual
    setup, found = measured.setup, measured.found
    columns = {
        "frequency": setup.frequencies,
        **curves,
        "segments": setup.lengths,
        "averages": setup.counts,
        "biased": found.biased.astype(int),
        "line": found.lines.astype(int),
        "bias": np.broadcast_to(found.bias, setup.n_bins),
        "unproven_bias": np.broadcast_to(found.unproven_bias, setup.n_bins),
    }
    if (conversion := measured.provenance.conversion).responses:
        columns["response"] = conversion.response_gain(setup.frequencies)
    write_spectrum_file(path, {**_header(measured), "alpha": alpha}, columns)


def _places(setup: Estimator, frequencies: np.ndarray) -> np.ndarray:
    """For each frequency, the place of the set-up's point that lies there; -1 if none does."""
    own = setup.frequencies
    places = ((own[1:] + own[:-1]) / 2).searchsorted(frequencies)
    widths = setup.fs / setup.lengths[places]
    return np.where(np.abs(own[places] - frequencies) <= _OFF_BIN * widths + _OFF_DIGITS * frequencies, places, -1)


def _all_points(setup_options: Mapping[str, Any]) -> Estimator:
    return make_setup({**setup_options, "band": (0, sample_rate(setup_options["fs"]) / 2)}, has_data=True)


def _placed(whole: Estimator, frequencies: np.ndarray, label: str, advice: str) -> Estimator:
    """The set-up on the points that lie at these frequencies."""
    places = _places(whole, frequencies)
    if (wrong := np.flatnonzero(np.diff(places, prepend=-1) <= 0)).size:
        raise InputError(f"{label}: {frequencies[wrong[0]]:.8g} Hz is no frequency of its set-up; {advice}")
    return whole.with_bins(whole.bins[places])


def _reading(numbers: Any) -> LineReading:
    cycles, amplitude, step, steps, prominence = (abs(finite_number("a number of a line", x)) for x in numbers)
    return LineReading(cycles, amplitude, step, int(steps), prominence)


def _findings(file: SpectrumFile) -> Findings:
    header, prefilter = file.header, Prefilter()
    if given := header["filter"]:
        taps = np.array([finite_number("a tap", tap) for tap in given["taps"][:_MOST_TAPS]] or [1.0])
        prefilter = Prefilter(whole_number("its differences", given["differences"], 0, 16), taps)
    biased, lines = (file.columns.get(name, np.zeros(file.psd.size)) != 0 for name in ("biased", "line"))
    doubts = tuple(Doubt(str(doubt["code"]), str(doubt["message"])) for doubt in header["doubts"])
    kurtosis = max(0.0, finite_number("its kurtosis", header["kurtosis"]))
    readings = None if header.get("lines") is None else tuple(map(_reading, header["lines"]))
    biases = (np.abs(np.nan_to_num(file.columns.get(name, 0 * file.psd))) for name in ("bias", "unproven_bias"))
    return Findings(biased, lines, prefilter, kurtosis, doubts, bool(header["examined"]), readings, *biases)


def _conversion(file: SpectrumFile) -> Conversion:
    """What was done to the spectrum as it was recorded, in which form its findings hold and it is tested."""
    if (stated := file.header.get("conversion")) is None:
        return Conversion()
    factor = positive_number("its factor", abs(stated["factor"]))
    responses = []
    if (gain := file.columns.get("response")) is not None:
        if not np.all((gain > 0) & (gain < np.inf)):
            raise InputError("the response must be positive")
        responses.append(Response(f"in {file.label}", np.log(file.frequencies), np.log(gain)))
    return Conversion(factor, whole_number("its order", stated["order"], -8, 8), tuple(responses), changed=True)


def _own(path: Any, window: Any) -> Measurement:
    """A `window` that is an array stands in the file by its digest alone, so the user must give it again."""
    file = read_spectrum_file(path)
    try:
        header, setup_options = (
            file.header,
            {name: x for name, x in file.header["setup"].items() if name not in SELECTING},
        )
        if window is not None and str(setup_options["window"]).startswith("array:"):
            setup_options["window"] = window
        with spelling_flags(False):  # these words are the file's, and no flags
            whole = _all_points(settled(setup_options, saved=True)).with_losses(header)
        findings, (column, unit) = _findings(file), (header[key] and str(header[key]) for key in ("column", "unit"))
        conversion = _conversion(file)
    except InputError as error:
        raise InputError(f"{file.label}, in its set-up: {error}") from None
    except (AttributeError, KeyError, TypeError, ValueError):
        raise InputError(f"{file.label}: the set-up in its second line is damaged; write the spectrum again") from None
    setup = _placed(whole, file.frequencies, file.label, "write the spectrum again")
    read = Provenance(file.label, column, unit, setup.fs, "the spectrum's set-up", None, conversion=conversion)
    psd = file.psd / conversion.power(file.frequencies)
    return as_saved(Measurement(setup, psd, None, len(header.get("drop") or ()), read, file.label, findings), file)


def _resolved(setup_options: Mapping[str, Any], frequencies: np.ndarray, label: str, notes: Notes) -> dict[str, Any]:
    """The rate and the segment, as far as the frequencies must tell them."""
    bins = np.cumsum(np.rint(np.diff(frequencies) / np.median(np.diff(frequencies))))
    spacing, fs, segment = np.ptp(frequencies) / bins[-1], setup_options.get("fs"), setup_options.get("segment")
    spacing = frequencies[-1] / max(1, round(frequencies[-1] / spacing))
    if fs is None and (segment is None or convert(segment, "s") is not None):
        fs = 2 * frequencies[-1]
        notes.append(f"with no {option('fs')}, {label} is taken to end at its Nyquist frequency")
    fs = spacing * whole_number("segment", segment, 4, 2**62) if fs is None else sample_rate(fs)
    return {"fs": fs, "segment": round(fs / spacing) if segment is None else sample_count("segment", segment, fs)}


def _foreign(data: Any, reading: DataOptions, kind: str, given: EstimatorOptions, notes: Notes) -> Measurement:
    from mcengine.io.model_table import read_spectrum

    label = Path(data).name if isinstance(data, str | os.PathLike) else "the spectrum"
    try:
        table = read_spectrum(data, kind, reading.get("column"), role="data")
    except InputError as error:
        raise NoSpectrum(str(error)) from None
    setup_options = {name: value for name, value in given.items() if name not in SELECTING and value is not None}
    uniform = estimator_for(setup_options).uniform  # then its frequencies tell its rate and its segments
    needed = ("samples", "fs") if not uniform else () if "samples" in setup_options else ("averages",)
    if missing := [name for name in needed if name not in setup_options]:
        raise InputError(
            f"{label} does not tell how it was made: give {' and '.join(map(option, missing))}, and its "
            f"{option('window')}"
        )
    whole = _all_points(
        setup_options | _resolved(setup_options, table.frequencies, label, notes) if uniform else setup_options
    )
    unsaid = [
        name for name in ("window", "overlap") if name not in setup_options and (name == "window" or whole.averages > 1)
    ]
    if unsaid:
        taken = " and ".join(
            option(name, round(whole.overlap, 4) if name == "overlap" else whole.window) for name in unsaid
        )
        notes.warn(f"{label} is taken to be made with {taken}; the thresholds hold only if that is so")
    width = whole.fs / whole.lengths[-1]
    if table.frequencies[-1] > whole.fs / 2 + width / 2:
        raise InputError(f"{label} reaches {table.frequencies[-1]:g} Hz, past the Nyquist frequency of {option('fs')}")
    used = np.isfinite(table.psd) & (table.frequencies < whole.band[1] + width / 2)
    setup = _placed(
        whole,
        table.frequencies[used],
        label,
        f"check {option('fs')} and {option('segment')}, or the options of {option('log', True)}",
    )
    read = Provenance(
        label, None, table.unit or None, setup.fs, flag("fs") if "fs" in setup_options else "its frequencies", None
    )
    unmarked = np.zeros(setup.n_bins, bool)
    return Measurement(setup, table.psd[used], None, 0, read, label, Findings(unmarked, unmarked, examined=False))


class NoSpectrum(InputError):
    """The data for which `--data-kind` was given have no columns of frequencies and of values."""


def _alone(data: Any) -> Any:
    """The command line gives DATA as a list."""
    return data[0] if isinstance(data, list) and len(data) == 1 else data


def is_saved(data: Any) -> bool:
    """Whether it is a result of `spectrum`, or a file of one."""
    return isinstance(getattr(data, "measurement", None), Measurement) or is_spectrum_file(_alone(data))


def open_spectrum(
    data: Any, reading: DataOptions, kind: str | None, setup_options: EstimatorOptions, notes: Notes
) -> Measurement | None:
    """All the points of a spectrum that is given as data; None if it is a series."""
    if not is_saved(data):
        return None if kind is None else _foreign(_alone(data), reading, kind, setup_options, notes)
    measured = data.measurement if hasattr(data, "measurement") else _own(_alone(data), setup_options.get("window"))
    own = measured.setup.options()
    for name, value in setup_options.items():
        if value is not None and name not in (*SELECTING, "log") and not _agrees(own, name, value):
            made = f"with {option(name, own[name])}" if name in own else f"already, and {option(name)} cannot change it"
            raise InputError(f"{measured.name} is a spectrum that was made {made}; leave {option(name)} out")
    if setup_options.get("log") and "log" not in own:
        raise InputError(f"{measured.name} is a spectrum on linear frequency; leave {option('log', True)} out")
    return measured


def _agrees(own: dict[str, Any], name: str, value: Any) -> bool:
    if name == "fs":
        return abs(sample_rate(value) / own["fs"] - 1) <= CLOCK_ERROR
    try:
        return _all_points({**own, name: value}) == _all_points(own)
    except InputError:
        return False


def selected(measured: Measurement, setup_options: EstimatorOptions, model: Model | None) -> Measurement:
    """The points of a spectrum that the options and the model choose. A file of our own has had its default band."""
    assert measured.findings is not None
    choice = {name: setup_options.get(name) for name in SELECTING}
    if choice["band"] is None and measured.findings.examined and (model is None or model.span is None):
        choice["band"] = measured.setup.band
    first, choice["bins"] = choice["bins"], None
    wanted = make_setup(measured.setup.options() | choice, has_data=True, model=model)
    used = np.isin(measured.setup.bins, wanted.bins)
    if not used.any():
        low, high = measured.setup.band
        raise InputError(f"{measured.name} has no point in the band: it runs from {low:g} to {high:g} Hz")
    if first is not None:
        used &= np.cumsum(used) <= whole_number("bins", first, 1, int(used.sum()))
    return measured.at(used)
