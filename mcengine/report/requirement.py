"""The text of `requirement`, and its figure: the ASD under the curve, and the ratio in each band."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mcengine.analysis.requirement.requirement import BandVerdict, Requirement
from mcengine.common.layout import averaged, counted, duration
from mcengine.report.curves import PixelColumns, draw_curve, frequency_axis
from mcengine.report.decibels import density_kind, in_decibels, label_density, label_ratio, level_text, size_text
from mcengine.report.style import BLUE, GREEN, ORANGE, RED, legend_above, light_grid, name_label, new_figure, title
from mcengine.report.summary import Listing, report
from mcengine.report.wording import data_text, in_doubt, short_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = {"violated": RED, "undecided": ORANGE, "met": GREEN}  # the worst first


def _remark(band: BandVerdict) -> str:
    if band.status == "undecided":
        return "on the curve" if band.more_seconds is None else f"measure about {duration(band.more_seconds)} more"
    return "" if band.feature is None else f"peak at {band.feature:.5g} Hz"


def _unmeasured(result: Requirement) -> str:
    return " and ".join(f"{low:.4g} to {high:.4g} Hz" for low, high in result.unmeasured)


def outcome(result: Requirement) -> str:
    count = sum(band.status == result.status for band in result.bands)
    where = "" if result.status == "met" else f" in {count} of {counted(len(result.bands), 'band')}"
    if not count:
        where = f" for lack of data from {_unmeasured(result)}"
    return f"Requirement {result.status.upper()}{where}"


def _is_narrow(band: BandVerdict) -> bool:
    """Whether a peak alone violates it."""
    return band.feature is not None and band.ratio.lo <= 1


def _worst_first(result: Requirement) -> list[BandVerdict]:
    return sorted(result.bands, key=lambda band: (list(_COLOURS).index(band.status), -band.ratio.value))


def _finding(result: Requirement) -> str:
    worst, curves, db = _worst_first(result)[0], result.curves, in_decibels(result.data)
    level = f"{size_text(worst.ratio.value, db)} the limit from {worst.low:.4g} to {worst.high:.4g} Hz"
    if worst.feature is not None and _is_narrow(worst):
        height = float(np.interp(worst.feature, curves.frequencies, curves.psd / curves.limit))
        first = f"A peak at {worst.feature:.5g} Hz is {size_text(height, db)} the limit."
    elif worst.status == "undecided":
        first = f"The PSD is {level}, but its interval includes the limit."
    else:
        first = f"At its {'closest' if worst.status == 'met' else 'worst'}, the PSD is {level}."
    statuses = [band.status for band in result.bands]
    counts = ", ".join(f"{statuses.count(status)} {status}" for status in _COLOURS if status in statuses)
    return f"{first}\nBands: {counts}." + f" There are no data from {_unmeasured(result)}." * bool(result.unmeasured)


def _ratio_text(ratio: float, db: bool) -> str:
    """With enough digits to tell on which side of the limit it lies."""
    return level_text(ratio, ".5g" if f"{ratio:.3g}" == "1" else ".3g", db)


def _bands(result: Requirement, verbose: bool) -> Listing:
    db = in_decibels(result.data)
    rows = [
        (
            f"{band.low:.4g}",
            f"{band.high:.4g}",
            _ratio_text(band.ratio.value, db),
            " to ".join(_ratio_text(end, db) for end in (band.ratio.lo, band.ratio.hi)),
            band.status,
            _remark(band),
        )
        for band in (result.bands if verbose else _worst_first(result))
    ]
    header = "from, Hz", "to, Hz", "PSD / limit" + ", dB" * db, "interval", "status", ""
    return Listing("" if verbose else "The bands, worst first", header, rows)


def _advice(result: Requirement) -> str | None:
    if result.status == "violated":
        return "`scan` tells whether the excess is always there, and `coherence --rank` which channel brings it."
    waits = [band.more_seconds for band in result.bands if band.status == "undecided"]
    if known := [wait for wait in waits if wait is not None]:
        first, last = duration(min(known)), duration(max(known))
        which = f"{counted(len(known), 'band')} would be decided after about {first}{f' to {last}' * (last != first)}"
        return f"Measure longer: {which} more. Wider bands, by --sub-band, take less."
    if waits:
        return "A band that lies on the curve may stay undecided, however long you measure."
    return "Narrow the band to what was measured, or take longer segments." if result.unmeasured else None


def requirement_text(result: Requirement, verbose: bool = False) -> str:
    setup = f"{counted(result.n_bins, 'bin')}, {averaged(result.averages, result.segment, log=result.log)}"
    return report(
        result,
        finding=_finding(result),
        main=[_bands(result, verbose)],
        verdict=f"{outcome(result)} at alpha = {result.alpha:g}{in_doubt(result)}.",
        advice=[_advice(result)],
        source=f"{data_text(result.data)}\nLimit: {short_name(result.model)}\nSet-up: {setup}",
        verbose=verbose,
    )


def requirement_panel(result: Requirement, axes: Axes, asd: bool | None = None) -> None:
    """Limits are usually stated as amplitudes, or else in decibels."""
    curves, (kind, power) = (
        result.curves,
        density_kind(result.data, not in_decibels(result.data) if asd is None else asd),
    )
    columns = PixelColumns(curves.frequencies)
    draw_curve(axes, columns, curves.psd, BLUE, name_label(curves.name), power)
    limit = columns.mean(curves.limit) ** power
    axes.plot(columns.frequencies, limit, color="black", lw=1.2, label=f"limit:{name_label(result.model)}")
    if peaks := [band.feature or 0.0 for band in result.bands if _is_narrow(band)]:
        heights = np.interp(peaks, curves.frequencies, curves.psd**power)
        axes.plot(peaks, heights, "o", color=RED, mfc="none", ms=9, label="narrow violation")
    for band in result.bands:
        if band.status == "violated":
            axes.axvspan(band.low, band.high, color=RED, alpha=0.1, lw=0, zorder=0)
    axes.set_yscale("log")
    frequency_axis(axes, curves.frequencies)
    label_density(axes, result.data, kind)
    light_grid(axes)
    legend_above(axes, 2)


def _ratio_panel(axes: Axes, result: Requirement) -> None:
    for status, colour in _COLOURS.items():
        for i, band in enumerate(band for band in result.bands if band.status == status):
            edges, label = (band.low, band.high), None if i else status
            axes.fill_between(edges, band.ratio.lo, band.ratio.hi, color=colour, alpha=0.35, lw=0, label=label)
            axes.plot(edges, [band.ratio.value] * 2, color=colour, lw=1.5)
    axes.axhline(1, color="black", lw=1)
    axes.set_yscale("log")
    frequency_axis(axes, result.curves.frequencies)
    label_ratio(axes, result.data, "PSD / limit")
    light_grid(axes)
    legend_above(axes)


def requirement_figure(result: Requirement, asd: bool | None = None) -> Figure:
    figure = new_figure(9, 6)
    top, bottom = figure.subplots(2, 1, sharex=True, height_ratios=(5, 2))
    requirement_panel(result, top, asd)
    top.set_xlabel("")
    _ratio_panel(bottom, result)
    title(figure, f"{outcome(result)} at α = {result.alpha:g}{in_doubt(result)}")
    return figure
