"""The text of `requirement`, and its figure: the ASD under the curve, and the ratio in each band."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mcengine.analysis.requirement.requirement import BandVerdict, Requirement
from mcengine.common.layout import averaged, counted, doubted, duration, noted, paragraphs, printable, table
from mcengine.report.decibels import in_decibels, label_density, label_ratio, level_text
from mcengine.report.style import BLUE, GREEN, ORANGE, RED, as_text, broken, frequency_scale, new_figure
from mcengine.report.wording import data_text, in_doubt

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = {"met": GREEN, "undecided": ORANGE, "violated": RED}


def _remark(band: BandVerdict) -> str:
    if band.status == "undecided":
        return "on the curve" if band.more_seconds is None else f"measure about {duration(band.more_seconds)} more"
    return "" if band.feature is None else f"peak at {band.feature:.5g} Hz"


def outcome(result: Requirement) -> str:
    count = sum(band.status == result.status for band in result.bands)
    where = "" if result.status == "met" else f" in {count} of {counted(len(result.bands), 'band')}"
    if not count:
        where = " for lack of data from " + " and ".join(
            f"{low:.4g} to {high:.4g} Hz" for low, high in result.unmeasured
        )
    return f"Requirement {result.status.upper()}{where}"


def requirement_text(result: Requirement) -> str:
    heading = (
        f"{printable(result.curves.name)} against the limit {printable(result.model)}\n"
        f"{counted(result.n_bins, 'bin')}, {averaged(result.averages, result.segment, log=result.log)}\n"
        + data_text(result.data)
    )
    db = in_decibels(result.data)
    rows = [
        (
            f"{band.low:.4g}",
            f"{band.high:.4g}",
            level_text(band.ratio.value, ".3g", db),
            " to ".join(level_text(end, ".3g", db) for end in (band.ratio.lo, band.ratio.hi)),
            band.status,
            _remark(band),
        )
        for band in result.bands
    ]
    return paragraphs(
        heading,
        table(("from, Hz", "to, Hz", "PSD / limit" + ", dB" * db, "interval", "status", ""), rows),
        f"{outcome(result)} at alpha = {result.alpha:g}{in_doubt(result)}.",
        doubted(result.doubts),
        noted(result.notes),
    )


def requirement_figure(result: Requirement) -> Figure:
    curves = result.curves
    kind, power = ("psd", 1) if in_decibels(result.data) else ("asd", 0.5)
    f, level, limit = broken(curves.frequencies, curves.psd**power, curves.limit**power)
    figure = new_figure(9, 6)
    top, bottom = figure.subplots(2, 1, sharex=True, height_ratios=(5, 2))
    top.plot(f, level, color=BLUE, lw=0.7, label=as_text(curves.name))
    top.plot(f, limit, color="black", lw=1.5, label=" limit:" + as_text(result.model))
    peaks = [band.feature for band in result.bands if band.feature is not None and band.ratio.lo <= 1]
    if peaks:
        heights = np.interp(peaks, curves.frequencies, curves.psd**power)
        top.plot(peaks, heights, "o", color=RED, mfc="none", ms=9, label=" narrow violation")
    top.set(xscale=frequency_scale(curves.frequencies), yscale="log")
    label_density(top, result.data, kind)
    top.legend(fontsize=8)

    for status, colour in _COLOURS.items():
        for i, band in enumerate(band for band in result.bands if band.status == status):
            edges = band.low, band.high
            bottom.fill_between(
                edges, band.ratio.lo, band.ratio.hi, color=colour, alpha=0.35, lw=0, label=None if i else status
            )
            bottom.plot(edges, [band.ratio.value] * 2, color=colour, lw=1.5)
            if status != "met":
                top.axvspan(*edges, color=colour, alpha=0.12, lw=0)
    bottom.axhline(1, color="black", lw=1)
    bottom.set(yscale="log", xlabel="frequency, Hz")
    label_ratio(bottom, result.data, "PSD / limit")
    bottom.legend(fontsize=8, ncols=3)
    colour = ORANGE if result.doubts and result.status == "met" else _COLOURS[result.status]
    figure.suptitle(f"{outcome(result)} at α = {result.alpha:g}{in_doubt(result)}", color=colour)
    return figure
