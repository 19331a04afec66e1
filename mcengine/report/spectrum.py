"""The text of `spectrum`, and its figure: the intervals, and the other spectra and the model that go with it."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING

import numpy as np

from mcengine.analysis.spectrum.rms import Rms
from mcengine.analysis.spectrum.spectrum import Spectrum
from mcengine.common.display import spread
from mcengine.common.layout import counted, printable
from mcengine.common.unit_spelling import is_phase_noise
from mcengine.report.curves import PixelColumns, draw_band, draw_curve, frequency_axis
from mcengine.report.decibels import (
    decibels,
    density_kind,
    density_name,
    density_unit,
    in_decibels,
    label_density,
    level_text,
)
from mcengine.report.peaks import peaks_text
from mcengine.report.regions import hertz
from mcengine.report.style import (
    RED,
    as_text,
    frequency_scale,
    legend_above,
    light_grid,
    name_label,
    new_figure,
    title,
    unused_colour,
)
from mcengine.report.summary import Listing, report
from mcengine.report.wording import confidence, data_text, doubt_codes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from mcengine.analysis.coherence.results import Coherence

_ROWS = 8
_WIDER = 1.05  # times the plain interval of an RMS, from which that with resonances is worth telling
_MODEL_POINTS = 4000
_MARGIN = 30  # the axis reaches at most so far beyond the PSD: one average has a band of five decades


def _span(values: np.ndarray) -> str:
    return f"{values.min():,}" + (f" to {values.max():,}" if np.ptp(values) else "")


def _rms_text(rms: Rms, result: Spectrum) -> str:
    """Phase noise is integrated over both sidebands, and so given in radians."""
    unit, size = ("rad", 2**0.5) if is_phase_noise(result.data.unit) else (printable(result.data.unit or ""), 1.0)
    value, lo, hi, *ends = (size * x for x in (rms.value, rms.lo, rms.hi, *(rms.with_resonances or ())))
    is_wider = ends and ends[1] - ends[0] > _WIDER * (hi - lo)
    wider = "; with resonances {:.3g} to {:.3g}".format(*ends) if is_wider else ""
    level = f", or {decibels(value, 0.5):.2f} dB re 1 {unit or 'unit'}" * (in_decibels(result.data) and size == 1)
    amount = f"{value:.5g} {unit}".rstrip()
    return f"RMS from {rms.low:.4g} to {rms.high:.4g} Hz: {amount} ({lo:.5g} to {hi:.5g}{wider}){level}"


def _points(result: Spectrum, verbose: bool) -> Listing:
    f, (kind, power) = result.frequencies, density_kind(result.data, result.kind == "asd")
    curves = np.array([result.psd, result.lo, result.hi, result.simultaneous_lo, result.simultaneous_hi]) ** power
    name, db = density_name(result.data, kind), in_decibels(result.data)

    def row(i: int) -> tuple[object, ...]:
        value, *ends = (level_text(x, ".4g", db, power) for x in curves[:, i].tolist())
        place = hertz(f[i], result.fs / result.segments[i]) if verbose else f"{f[i]:.4g}"
        bars = " to ".join(ends[:2]), " to ".join(ends[2:])
        return place, value, *bars, result.averages[i], "biased" * bool(result.biased[i])

    rows = [row(i) for i in (range(f.size) if verbose else spread(f, _ROWS))]
    some = f", at {len(rows)} of its {f.size} points" * (len(rows) < f.size)
    header = "Hz", name, f"{confidence(result.alpha)} interval", "simultaneous band", "averages", ""
    return Listing(f"{name} in {density_unit(result.data, kind)}{some}", header, rows, most=_ROWS)


def spectrum_text(result: Spectrum, output: str | None = None, plot: str | None = None, verbose: bool = False) -> str:
    f, finding = result.frequencies, [*(_rms_text(band, result) for band in result.rms), peaks_text(result, verbose)]
    verdict = [
        f"The error bars are IN DOUBT ({doubt_codes(result)})." * bool(result.doubts),
        output and f"Wrote all the points to {printable(output)}.",
    ]
    return report(
        result,
        finding="\n".join(filter(None, finding)),
        main=[_points(result, verbose)],
        verdict="\n".join(filter(None, verdict)),
        advice=["--plot FILE draws the spectrum, and --output FILE writes all its points." * (not output and not plot)],
        source=f"{data_text(result.data)}\nSet-up: {setup_text(result, counted(f.size, 'point'))}",
        verbose=verbose,
    )


def setup_text(result: Spectrum | Coherence, points: str) -> str:
    f = result.frequencies
    return (
        f"{points} from {f[0]:.4g} to {f[-1]:.4g} Hz; averages: {_span(result.averages)}, "
        f"of {_span(result.segments)} samples; window {result.window}"
    )


def save_spectrum(result: Spectrum | Coherence, output: str) -> None:
    result.save(output)


def _draw(axes: Axes, result: Spectrum, power: float, colour: str, scale: str, number: int, *, alone: bool) -> None:
    """Where points are pooled, their range takes the place of the simultaneous band."""
    columns, share = PixelColumns(result.frequencies, scale), confidence(result.alpha)
    draw_curve(axes, columns, result.psd, colour, name_label(result.measurement.name), power)
    bands = [(result.lo, result.hi, 0.3, f"{share} interval of each point")]
    if alone and not columns.is_pooled:
        bands.append((result.simultaneous_lo, result.simultaneous_hi, 0.12, f"{share} band for all points"))
    for lo, hi, opacity, label in bands:
        draw_band(axes, columns, lo**power, hi**power, colour, alpha=opacity, label=label if number == 0 else None)
    if result.biased.any():
        marks = np.where(columns.highest(result.biased) > 0, 0.015 + 0.025 * number, np.nan)
        name, place = None if number else "biased by the window", axes.get_xaxis_transform()
        axes.plot(columns.frequencies, marks, "|", color=RED if alone else colour, ms=5, transform=place, label=name)


def spectrum_panel(result: Spectrum, axes: Axes, asd: bool | None = None) -> None:
    spectra, (kind, power) = (
        (result, *result.overlays),
        density_kind(result.data, result.kind == "asd" if asd is None else asd),
    )
    band = np.array([min(s.frequencies[0] for s in spectra), max(s.frequencies[-1] for s in spectra)])
    frequency_axis(axes, band)
    axes.set_yscale("log")
    is_shared, earlier = axes.has_data(), axes.get_ylim()
    for number, one in enumerate(spectra):
        _draw(axes, one, power, unused_colour(axes), frequency_scale(band), number, alone=not result.overlays)
    values = np.concatenate([s.psd[s.psd > 0] for s in spectra])
    for model, dashes in zip(filter(None, (result.model, *result.curves)), itertools.cycle(("-", "--", ":", "-."))):
        low, high = np.clip(model.span or band, *band)
        f = np.union1d(np.geomspace(low, high, _MODEL_POINTS), np.linspace(low, high, _MODEL_POINTS))
        curve = model(f)
        curve = np.where((curve > 0) & (curve < np.inf), curve, np.nan)
        axes.plot(f, curve**power, dashes, color="black", lw=0.8, label=f" model:{name_label(model.label)}")
        values = np.append(values, curve[np.isfinite(curve)])
    axes.autoscale(axis="y")
    reach = [(values.min() / _MARGIN) ** power, (values.max() * _MARGIN) ** power, *(earlier if is_shared else ())]
    axes.set_ylim(*np.clip(axes.get_ylim(), min(reach), max(reach)))
    label_density(axes, result.data, kind)
    light_grid(axes)
    legend_above(axes, 2)


def spectrum_figure(result: Spectrum, asd: bool | None = None) -> Figure:
    figure = new_figure(7, 4.6)
    figure.set_dpi(200)
    spectrum_panel(result, figure.subplots(), asd)
    if doubted := doubt_codes(result, *result.overlays):
        title(figure, f"Error bars IN DOUBT:{as_text(doubted)}")
    return figure
