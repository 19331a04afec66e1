"""From a user's series to its spectrum: gaps, dead stretches, and checks on what was given."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Annotated, Any, TypedDict, cast

import numpy as np
from scipy import special

from mcengine.checks import whole_number
from mcengine.engine.options import Options
from mcengine.errors import InputError, warn
from mcengine.io import Series, read_series
from mcengine.io.series import Provenance
from mcengine.spectra.models import Model, make_model
from mcengine.spectra.setup import MAX_SAMPLES, Setup, SetupOptions, band_note, make_setup
from mcengine.spectra.welch import wosa
from mcengine.units import Amount, sample_count

_SHORTEST_RUN = 20
_TIGHT_WINDOW = "kaiser:20"  # side lobes 155 dB down, main lobe 6.5 bins


class DataOptions(TypedDict, total=False):
    """Which part of a file or object is the series."""

    column: Annotated[int | str | None, "The column or dataset, by name or by number from 1."]
    time_column: Annotated[int | str | None, "The column of times, or 'none'. By default it is found."]
    time_unit: Annotated[Amount | None, "What the times count: a unit ('ms'), a tick ('25ns') or a rate ('60MHz')."]
    force_fs: Annotated[bool | None, "Take `fs` whatever the file states."]
    start: Annotated[Any, "Where to begin: seconds or another length of time into the series, a date, or a GPS time."]
    duration: Annotated[Amount | None, "How much to use, in seconds unless it has a unit."]


class MeasuredOptions(Options, DataOptions, total=False):
    """The keywords of a function that takes data."""


def split_data(options: MeasuredOptions) -> tuple[DataOptions, dict[str, Any]]:
    names = DataOptions.__annotations__
    data = {name: value for name, value in options.items() if name in names}
    return cast(DataOptions, data), {name: value for name, value in options.items() if name not in names}


def other_reading(reading: DataOptions, column: int | str | None) -> DataOptions:
    """How to read all of a second file: like the first, unless it has a `column` of its own."""
    own = reading.get("column") if column is None else column
    return {**reading, "column": own, "start": None, "duration": None}


class Notes(list[str]):
    """Warnings that a result also carries."""

    def warn(self, message: str | None) -> None:
        if message and message not in self:
            self.append(message)
            warn(message)


@dataclass(frozen=True, eq=False)
class Measurement:
    """A spectrum, the set-up of the segments that made it, and their samples."""

    setup: Setup
    psd: np.ndarray
    values: np.ndarray
    dropped: int
    provenance: Provenance


def open_series(data: Any, reading: DataOptions, words: SetupOptions) -> tuple[Series, int]:
    """The series, and how many of its samples count."""
    series = read_series(data, fs=words.get("fs"), **reading)
    samples = sample_count("samples", words.get("samples"), series.fs)
    if samples is not None and whole_number("samples", samples, 4, 2**62) > len(series):
        raise InputError(f"{series.name} has {len(series):,} samples, fewer than the {samples:,} of --samples")
    return series, len(series) if samples is None else int(samples)


def setup_for(series: Series, samples: int, words: SetupOptions, model: Model | None, notes: Notes) -> Setup:
    """The set-up of so many samples. With no band among the words, it ends where a tabulated model does."""
    if not 4 <= samples <= MAX_SAMPLES:
        hint = "; select a part with --duration, or scan it" if samples > 4 else ""
        raise InputError(f"{series.name} has {samples:,} samples; one spectrum takes 4 to {MAX_SAMPLES:,}{hint}")
    if words.get("drop") is not None:
        raise InputError("with data, gaps decide which segments are dropped; mark bad samples as NaN")
    setup = make_setup({**words, "samples": samples, "fs": series.fs}, has_data=True, model=model)
    if (note := band_note(setup, words, model)) and note not in notes:
        notes.append(note)
    return setup


def in_unit_of(series: Series, model: Model, notes: Notes) -> Model:
    """The model for the series' unit, where a table's differs from it by a prefix, as nV/√Hz does from V."""
    if (converted := model.in_unit(series.unit)) is not model:
        notes.append(f"model {model.name} is converted to the data's unit, {series.unit}")
    return converted


def constant_run(values: np.ndarray) -> tuple[int, int] | None:
    """The start and length of the longest run of one value, if coarse counts cannot explain it."""
    same = values[1:] == values[:-1]
    if np.count_nonzero(same) < _SHORTEST_RUN - 1:
        return None
    edges = np.flatnonzero(np.diff(same, prepend=False, append=False))
    lengths = edges[1::2] - edges[::2] + 1
    longest = int(lengths.argmax())
    # Runs grow geometrically, at a rate that the typical run shows; the margin allows for slow noise.
    typical = float(np.median(lengths)) if lengths.size >= 20 else 1.0
    if lengths[longest] < max(_SHORTEST_RUN, 4 * (typical - 1) * math.log(values.size)):
        return None
    return int(edges[2 * longest]), int(lengths[longest])


def measure(series: Series, setup: Setup, notes: Notes) -> Measurement:
    """The spectrum of the segments that no gap touches."""
    values, total = series.read(0, setup.samples), setup.averages
    missing = np.flatnonzero(np.isnan(values))
    if run := constant_run(values):
        notes.warn(
            f"{series.name} is constant for {run[1]:,} samples from {run[0] / series.fs:g} s: a dropout or a "
            "filled gap?"
        )
    if missing.size:
        starts = setup.segments * setup.step
        whole = np.flatnonzero(missing.searchsorted(starts) == missing.searchsorted(starts + setup.segment))
        if not whole.size:
            raise InputError(
                f"{series.name} lacks {missing.size:,} samples, and gaps touch every segment; try a shorter --segment"
            )
        setup = setup.keeping(whole)
        values = values[starts[whole[0]] :][: setup.samples]
        notes.warn(
            f"{series.name} lacks {missing.size:,} samples, the first at {missing[0] / series.fs:g} s: "
            f"dropped {total - setup.averages} of {total} segments, and calibrated for the other {setup.averages}"
        )
    psd = wosa(values[None], setup)[0]
    if np.nanmin(values) == np.nanmax(values) or not psd.any():
        raise InputError(f"{series.name} is constant: it has no noise to test")
    if not np.isfinite(psd).all():
        raise InputError(f"the values of {series.name} are too large to be squared; rescale them")
    return Measurement(setup, psd, values, total - setup.averages, series.provenance)


def kind_suspicion(psd: np.ndarray, model_psd: np.ndarray) -> str | None:
    """A warning if the data match the model's square or its root, and not the model."""
    level, model_level = np.log(np.maximum(psd, 1e-300)), np.log(model_psd)
    off = abs(np.median(level - model_level))
    for power, is_a, read_as in ((2, "an ASD", "a PSD"), (0.5, "a PSD", "an ASD")):
        if off > math.log(4) and abs(np.median(level - power * model_level)) < off / 4:
            return (
                f"the data match the {'square' if power == 2 else 'square root'} of the model: "
                f"is it {is_a} that was given as {read_as}? See --model-kind"
            )
    return None


def leakage_suspicion(values: np.ndarray, setup: Setup) -> str | None:
    """A warning if part of the band shows much less power through a tighter window.

    Leaked power correlates far bins, which a calibration that knows no shape cannot allow for.
    """
    clear = (setup.bins > 8) & (setup.bins < setup.segment / 2 - 8)
    pieces = min(8, int(clear.sum()) * setup.averages // 200)
    if not pieces:
        return None
    tight = dataclasses.replace(setup, window=_TIGHT_WINDOW)
    ratio = (wosa(values[None], setup)[0] / np.maximum(wosa(values[None], tight)[0], 1e-300))[clear]
    if max(np.median(piece) for piece in np.array_split(ratio, min(pieces, ratio.size))) < 1.8:
        return None
    return (
        "leakage through the window dominates part of the band, and without a model the thresholds cannot "
        "allow for it; try --detrend linear or --window kaiser:20, narrow --band, or give --model"
    )


def dependence_suspicion(one: Measurement, two: Measurement) -> str | None:
    """A warning if the ratio of two spectra scatters far less than that of independent ones would."""
    scatter = np.var(np.log(np.maximum(one.psd, 1e-300)) - np.log(np.maximum(two.psd, 1e-300)))
    expected = special.polygamma(1, [one.setup.averages, two.setup.averages]).sum()
    # Five standard errors, allowing for correlated bins and for the long tail of a logarithm.
    if one.psd.size < 8 or scatter > expected * min(0.85, math.exp(-5 * math.sqrt(10 / one.psd.size))):
        return None
    return "the two spectra agree too closely for independent series, which the test takes them to be"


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
