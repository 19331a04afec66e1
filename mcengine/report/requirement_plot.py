"""The picture of a requirement: the ASD under the curve, and the ratio in each band."""

import numpy as np
from matplotlib.figure import Figure

from mcengine.analysis.requirement.requirement import Requirement
from mcengine.report.analysis_text import in_doubt
from mcengine.report.requirement_text import outcome
from mcengine.report.style import BLUE, GREEN, ORANGE, RED, as_text, broken, frequency_scale, new_figure

_COLOURS = {"met": GREEN, "undecided": ORANGE, "violated": RED}


def requirement_figure(result: Requirement) -> Figure:
    curves = result.curves
    f, asd, limit = broken(curves.frequencies, np.sqrt(curves.psd), np.sqrt(curves.limit))
    figure = new_figure(9, 6)
    top, bottom = figure.subplots(2, 1, sharex=True, height_ratios=(5, 2))
    top.plot(f, asd, color=BLUE, lw=0.7, label=as_text(curves.name))
    top.plot(f, limit, color="black", lw=1.5, label=" limit:" + as_text(result.model))
    peaks = [band.feature for band in result.bands if band.feature is not None and band.ratio.lo <= 1]
    if peaks:
        heights = np.interp(peaks, curves.frequencies, np.sqrt(curves.psd))
        top.plot(peaks, heights, "o", color=RED, mfc="none", ms=9, label=" narrow violation")
    unit = as_text(result.data.unit or "unit").strip()
    top.set(xscale=frequency_scale(curves.frequencies), yscale="log", ylabel=f"ASD, {unit} / √Hz")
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
    bottom.set(yscale="log", ylabel="PSD / limit", xlabel="frequency, Hz")
    bottom.legend(fontsize=8, ncols=3)
    colour = ORANGE if result.doubts and result.status == "met" else _COLOURS[result.status]
    figure.suptitle(f"{outcome(result)} at α = {result.alpha:g}{in_doubt(result)}", color=colour)
    return figure
