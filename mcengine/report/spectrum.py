"""The text of `spectrum`, and its figure: the intervals, and the other spectra and the model that go with it."""

from __future__ import annotations

import itertools
import os
from typing import TYPE_CHECKING

import numpy as np

from mcengine.analysis.spectrum.rms import Rms
from mcengine.analysis.spectrum.spectrum import Spectrum
from mcengine.common.layout import counted, doubted, noted, paragraphs, printable, table
from mcengine.common.unit_spelling import is_phase_noise
from mcengine.report.decibels import decibels, density_name, density_unit, in_decibels, label_density, level_text
from mcengine.report.style import COLOURS, RED, as_text, frequency_scale, new_figure
from mcengine.report.wording import confidence, data_text, in_doubt

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from mcengine.analysis.coherence.results import Coherence

_ROWS = 12
_COLUMNS = 1500  # more points than these are drawn as their envelope, which looks the same
_MODEL_POINTS = 4000
_MARGIN = 30  # the axis reaches at most so far beyond the PSD: one average has a band of five decades


def span(values: np.ndarray) -> str:
    return f"{values.min():,}" + (f" to {values.max():,}" if np.ptp(values) else "")


def shown_points(f: np.ndarray) -> np.ndarray:
    """Some of these frequencies, spread evenly in their logarithm."""
    wanted = f if f.size <= _ROWS else np.geomspace(f[0], f[-1], _ROWS)
    return np.unique(f.searchsorted(wanted).clip(max=f.size - 1))


def _rms_text(rms: Rms, result: Spectrum) -> str:
    """Phase noise is integrated over both sidebands, and so given in radians."""
    unit, size = ("rad", 2**0.5) if is_phase_noise(result.data.unit) else (printable(result.data.unit or ""), 1.0)
    value, lo, hi, *ends = (size * x for x in (rms.value, rms.lo, rms.hi, *(rms.with_resonances or ())))
    wider = "; with resonances {:.3g} to {:.3g}".format(*ends) if ends else ""
    level = f", or {decibels(value, 0.5):.2f} dB re 1 {unit or 'unit'}" * (in_decibels(result.data) and size == 1)
    amount = f"{value:.5g} {unit}".rstrip()
    return f"RMS from {rms.low:.4g} to {rms.high:.4g} Hz: {amount} ({lo:.5g} to {hi:.5g}{wider}){level}"


def spectrum_text(result: Spectrum, output: str | None = None) -> str:
    f, power, kind = result.frequencies, 0.5 if result.kind == "asd" else 1, density_name(result.data, result.kind)
    density = density_unit(result.data, result.kind)
    heading = (
        f"{kind} of {printable(result.measurement.name)}, in {density}{in_doubt(result)}\n"
        f"{counted(f.size, 'point')} from {f[0]:.4g} to {f[-1]:.4g} Hz; averages: {span(result.averages)}, "
        f"of {span(result.segments)} samples; window {result.window}\n" + data_text(result.data)
    )
    curves = np.array([result.psd, result.lo, result.hi, result.simultaneous_lo, result.simultaneous_hi]) ** power

    def levels(values: np.ndarray) -> str:
        return " to ".join(level_text(value, ".4g", in_decibels(result.data), power) for value in values)

    rows = [
        (
            f"{f[i]:.4g}",
            *map(levels, np.split(curves[:, i], (1, 3))),
            result.averages[i],
            "biased" * bool(result.biased[i]),
        )
        for i in shown_points(f)
    ]
    header = ("Hz", kind, f"{confidence(result.alpha)} interval", "simultaneous band", "averages", "")
    whole = f"Wrote all the points to {printable(output)}." if output else "--output FILE writes all the points."
    return paragraphs(
        heading,
        table(header, rows),
        "\n".join(_rms_text(band, result) for band in result.rms),
        whole if output or len(rows) < f.size else None,
        doubted(result.doubts),
        noted(result.notes),
    )


def save_spectrum(result: Spectrum | Coherence, output: str) -> None:
    result.save(output)


def _columns(result: Spectrum, scale: str) -> np.ndarray:
    """The first point of each column of the picture; a run of points never shares one with the next."""
    f = result.frequencies
    edges = (np.geomspace if scale == "log" else np.linspace)(f[0], f[-1], _COLUMNS, endpoint=False)
    runs = np.flatnonzero(np.diff(result.measurement.setup.bins, prepend=-2) > 1)
    return np.union1d(f.searchsorted(edges), runs) if f.size > _COLUMNS else np.arange(f.size)


def _draw(axes: Axes, result: Spectrum, power: float, colour: str, scale: str, number: int, *, alone: bool) -> None:
    starts = _columns(result, scale)
    breaks = np.flatnonzero(np.diff(result.measurement.setup.bins)[starts[1:] - 1] > 1) + 1

    def pooled(values: np.ndarray, how: np.ufunc, power: float = power) -> np.ndarray:
        return np.insert(how.reduceat(values, starts) ** power, breaks, np.nan)

    f, share = pooled(result.frequencies, np.minimum, 1), confidence(result.alpha)
    bands = [(result.lo, result.hi, 0.3, f"{share} interval of each point")]
    if alone:
        bands.append((result.simultaneous_lo, result.simultaneous_hi, 0.13, f"{share} band for all points together"))
    ends = np.column_stack([pooled(result.psd, np.minimum), pooled(result.psd, np.maximum)]).ravel()
    width, dots = 1.0 if result.psd.size < _COLUMNS else 0.5, "." if f.size < 30 else ""
    axes.plot(np.repeat(f, 2), ends, color=colour, lw=width, marker=dots, label=as_text(result.measurement.name))
    for lo, hi, opacity, label in bands:
        low, high = pooled(lo, np.minimum), pooled(hi, np.maximum)
        axes.fill_between(f, low, high, color=colour, alpha=opacity, lw=0, label=" " + label if alone else None)
    if result.biased.any():
        marks = np.where(pooled(result.biased.astype(float), np.maximum) > 0, 0.015 + 0.025 * number, np.nan)
        named = " biased by the window" if alone else None
        where = axes.get_xaxis_transform()
        axes.plot(f, marks, "|", color=RED if alone else colour, ms=5, mew=0.8, transform=where, label=named)


def spectrum_figure(result: Spectrum) -> Figure:
    spectra, power = (result, *result.overlays), 0.5 if result.kind == "asd" else 1
    band = np.array([min(s.frequencies[0] for s in spectra), max(s.frequencies[-1] for s in spectra)])
    figure, scale = new_figure(7, 4.4), frequency_scale(band)
    figure.set_dpi(200)
    axes = figure.subplots()
    axes.set(xscale=scale, yscale="log", xlabel="frequency, Hz", xmargin=0.01)
    for number, (one, colour) in enumerate(zip(spectra, itertools.cycle(COLOURS))):
        _draw(axes, one, power, colour, scale, number, alone=not result.overlays)
    values = np.concatenate([s.psd[s.psd > 0] for s in spectra])
    for model, dashes in zip(filter(None, (result.model, *result.curves)), itertools.cycle(("-", "--", ":", "-."))):
        low, high = np.clip(model.span or band, *band)
        f = np.union1d(np.geomspace(low, high, _MODEL_POINTS), np.linspace(low, high, _MODEL_POINTS))
        curve = model(f)
        curve = np.where((curve > 0) & (curve < np.inf), curve, np.nan)
        axes.plot(
            f, curve**power, dashes, color="black", lw=0.9, label=f" model:{as_text(os.path.basename(model.label))}"
        )
        values = np.append(values, curve[np.isfinite(curve)])
    axes.set_ylim(*np.clip(axes.get_ylim(), (values.min() / _MARGIN) ** power, (values.max() * _MARGIN) ** power))
    label_density(axes, result.data, result.kind)
    axes.grid(which="major", color="0.85", lw=0.6)
    axes.grid(which="minor", color="0.94", lw=0.4)
    axes.set_axisbelow(True)
    title = f"shaded: {confidence(result.alpha)} intervals; ticks: biased points" if result.overlays else None
    axes.legend(fontsize=8, title=title, title_fontsize=8, loc="best", framealpha=0.9)
    if doubted := dict.fromkeys(doubt.code for one in spectra for doubt in one.doubts):
        axes.set_title(f"intervals IN DOUBT:{as_text(', '.join(doubted))}", fontsize=8, color=RED)
    return figure
