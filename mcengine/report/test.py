"""The text and the figure of `test`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from mcengine.analysis.locating.results import Region
from mcengine.analysis.testing.added import AddedResult
from mcengine.analysis.testing.results import Verdict
from mcengine.calibration.verdicts import IrResult, KsResult
from mcengine.common.layout import averaged, counted, doubted, noted, paragraphs, printable, table
from mcengine.report.decibels import factor_text, in_decibels, label_density, label_ratio
from mcengine.report.regions import located_text, test_name
from mcengine.report.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    as_text,
    broken,
    frequency_scale,
    new_figure,
    verdict_title,
)
from mcengine.report.wording import confidence, data_text, in_doubt, p_text, sigmas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_MARKED, _MOST_NUMBERED = 200, 20  # regions
_NUMBER_WIDTH = 0.016  # the share of the frequency axis that two digits take
_LEAST_DRAWN_ALPHA = 1e-5  # the law of a bin is tabulated no further
_ABREAST = 3  # panels of added tests
_VISIBLE = 0.1  # the share by which leakage must move a bin for the model to be drawn beside what is expected


def _passes(result: KsResult | IrResult) -> str:
    if hasattr(result, "critical_value"):
        return f"up to {result.critical_value:.4g}"
    if result.lower is None or result.upper is None:
        return f"up to {result.upper:.6g}" if result.lower is None else f"from {result.lower:.6g}"
    return f"{result.lower:.6g} to {result.upper:.6g}"


def _size(result: KsResult | IrResult, decibels: bool) -> str:
    if not isinstance(result, AddedResult):
        return f"{result.direction}, {factor_text(result.size, '.4g', decibels)}"
    return result.direction if result.entry is None else f"{result.direction} at entry {result.entry}"


def _added(result: Verdict) -> dict[str, AddedResult]:
    return {name: x for name, x in result.tests.items() if isinstance(x, AddedResult)}


def _cause(result: Verdict) -> str:
    """The direction, and the statistic that has it if that is an added one."""
    added = [(x.p_value, name) for name, x in _added(result).items() if x.direction == result.direction]
    return f"{min(added)[1]} is {result.direction}" if added else result.direction


def verdict_text(result: Verdict) -> str:
    spectra, (low, high) = result.spectra, result.band
    how = (
        ""
        if result.comparison == "model"
        else f" ({result.comparison} spectra)".replace("ratio spectra", "ratio of spectra")
    )
    heading = (
        f"{printable(spectra.name)} against {printable(spectra.reference_name)}{how}, {result.alternative}\n"
        f"{counted(result.n_bins, 'bin')} from {low:g} to {high:g} Hz, "
        f"{averaged(result.averages, result.segment, log=result.log)} at {result.fs:g} Hz\n"
        f"{data_text(result.data, result.against)}"
    )
    rows = [
        (
            name if isinstance(x, AddedResult) else test_name(name),
            f"{x.statistic:.7g}",
            _passes(x),
            x.source,
            p_text(x.p_value, is_bound=x.p_is_bound),
            _size(x, in_decibels(result.data)),
            "reject" if x.reject else "pass",
        )
        for name, x in result.tests.items()
    ]
    strongest = min(result.tests.values(), key=lambda x: x.p_value)
    joint = p_text(result.p_value, is_bound=strongest.p_is_bound)
    outcome = f"REJECTED ({_cause(result)})" if result.reject else "Compatible"
    return paragraphs(
        heading,
        table(("test", "statistic", "passes", "threshold", "p-value", "size", "alone"), rows, left=1),
        f"{outcome} at alpha = {result.alpha:g}: joint p-value {joint}{sigmas(result.sigma)}{in_doubt(result)}.",
        "\n".join(
            f"The statistic of {name} is the largest score of its {x.values.size} entries, roughly in sigmas."
            for name, x in _added(result).items()
            if x.values is not None
        ),
        located_text(result),
        doubted(result.doubts),
        noted(result.notes),
    )


def _single_bins(result: Verdict) -> list[np.ndarray]:
    """The ratios to the expected spectrum that each bin should keep between."""
    spectra, tail = result.spectra, max(result.alpha, _LEAST_DRAWN_ALPHA) / 2
    quantile = spectra.law.quantile if spectra.laws is None else spectra.laws.at_probability
    ends = [np.full(spectra.psd.size, quantile(p)) for p in (tail, 1 - tail)]
    if spectra.weight is not None:
        ends = [spectra.weight * x / (1 - x) for x in ends]
    elif spectra.averages is not None:
        ends = [special.gammaincinv(spectra.averages, p) / spectra.averages for p in (tail, 1 - tail)]
    return [ends[0] * (1 - result.tolerance), ends[1] * (1 + result.tolerance)]


def _spectrum_panels(top: Axes, bottom: Axes, result: Verdict) -> None:
    spectra = result.spectra
    f, psd, reference, expected, low, high = broken(
        spectra.frequencies, spectra.psd, spectra.reference, spectra.expected, *_single_bins(result)
    )
    band = f" {confidence(max(result.alpha, _LEAST_DRAWN_ALPHA))} of single bins"
    name = as_text(spectra.reference_name)
    top.plot(f, psd, ".-" if f.size < 30 else "-", color=BLUE, lw=0.6, label=as_text(spectra.name))
    if spectra.weight is None:
        top.fill_between(f, expected * low, expected * high, color=ORANGE, alpha=0.25, lw=0, label=band)
        if not np.allclose(spectra.expected, spectra.reference, rtol=_VISIBLE, atol=0):
            top.plot(f, reference, color=GREY, lw=0.6, label=name)
            name = " expected, with leakage"
    top.plot(f, expected, color=ORANGE, lw=1.2 if spectra.weight is None else 0.6, label=name)
    bottom.fill_between(f, low, high, color=ORANGE, alpha=0.25, lw=0)
    bottom.axhline(1, color=ORANGE)
    bottom.plot(f, psd / expected, ".", color=BLUE, ms=3 if f.size < 2000 else 1, rasterized=True)
    top.set(yscale="log", xscale=frequency_scale(f))
    bottom.set(yscale="log", xlabel="frequency, Hz")
    label_density(top, result.data)
    label_ratio(bottom, result.data, "over the expected")
    top.tick_params(which="both", labelbottom=False)
    _mark_regions(top, bottom, result.regions or ())
    top.legend(fontsize=8)


def _mark_regions(top: Axes, bottom: Axes, regions: Sequence[Region]) -> None:
    """Each is shaded, and has its size with its interval. The strongest bear their number, if there is room."""
    labelled, numbered = set(), list[tuple[str, float]]()
    bottom.autoscale_view()
    to_axes = bottom.transScale + bottom.transLimits
    for number, region in enumerate(regions[:_MOST_MARKED], 1):
        colour, size = RED if region.direction == "excess" else GREEN, region.size
        middle = region.frequency or (region.low + region.high) / 2
        label = None if region.direction in labelled else f" {region.direction}"
        labelled.add(region.direction)
        for axes in (top, bottom):  # the edge keeps a narrow one visible
            axes.axvspan(region.low, region.high, color=colour, alpha=0.15, lw=0.8, label=label, zorder=0)
        reach = [[size.value - size.lo], [size.hi - size.value]]
        bottom.errorbar(
            middle, size.value, reach, fmt="D" if region.kind == "line" else "none", color=colour, ms=3.5, lw=1
        )
        if region.kind == "band":
            bottom.plot([region.low, region.high], [size.value] * 2, color=colour, lw=2)
        place = float(to_axes.transform((middle, 1))[0])
        crowded = any(way == region.direction and abs(place - other) < _NUMBER_WIDTH for way, other in numbered)
        if number <= _MOST_NUMBERED and not crowded:
            numbered.append((region.direction, place))
            end, side = (size.hi, 1) if region.direction == "excess" else (size.lo, -1)
            bottom.annotate(
                str(number),
                (middle, end),
                (0, 6 * side),
                textcoords="offset points",
                ha="center",
                va="center",
                color=colour,
                fontsize=8,
            )
    bottom.margins(y=0.1)


def _ecdf_panel(axes: Axes, result: Verdict) -> None:
    spectra, ks = result.spectra, result.tests["ks"]
    assert isinstance(ks, KsResult)
    sample = np.sort(spectra.sample)
    if spectra.other is None:
        ends = [spectra.law.quantile(p) for p in (0.002, 0.998)]
        x = np.linspace(min(ends[0], sample[0]), max(ends[1], np.quantile(sample, 0.98)), 400)
        expected, label = spectra.law.cdf(x), "law of a bin"
        axes.set_xlabel("spectrum / model" if spectra.weight is None else "first series' share of the power in a bin")
        if result.log:
            axes.set_xlabel("each point's own probability")
    else:
        x = np.sort(np.concatenate([sample, spectra.other]))
        expected, label = np.searchsorted(np.sort(spectra.other), x, side="right") / sample.size, "reference"
        axes.set(xlabel=f"{result.comparison} spectrum", xscale="log")
    below = 0 if result.alternative == "deficit" else np.maximum(0, expected - ks.critical_value)
    above = 1 if result.alternative == "excess" else np.minimum(1, expected + ks.critical_value)
    axes.fill_between(x, below, above, color=ORANGE, alpha=0.25, lw=0, label="acceptance band")
    axes.plot(x, expected, color=ORANGE, label=label)
    axes.step([sample[0], *sample], np.arange(sample.size + 1) / sample.size, where="post", color=BLUE, label="data")
    axes.set(xlim=(x[0], x[-1]), ylim=(0, 1), ylabel="cumulative fraction of bins")
    axes.set_title(f"KS {ks.statistic:.3g}, passes up to {ks.critical_value:.3g}", fontsize=10)
    axes.legend(fontsize=8, loc="lower right")


def _added_panel(axes: Axes, name: str, test: AddedResult) -> None:
    """An array within its simultaneous band, or a number against its simulated distribution."""
    colour = RED if test.reject else BLUE
    if test.values is None:
        ends = np.quantile(test.simulated, [0.001, 0.999])
        axes.hist(test.simulated, 60, range=tuple(ends), density=True, color=GREY, label="simulated")
        axes.axvline(test.statistic, color=colour, label="data")
        left, right = axes.get_xlim()
        passing = left if test.lower is None else test.lower, right if test.upper is None else test.upper
        axes.axvspan(*passing, color=ORANGE, alpha=0.25, lw=0, label="passes alone", zorder=0)
        axes.set(xlabel=name, yticks=[])
    else:
        values, bounds = test.values.ravel(), (test.simultaneous_lower, test.simultaneous_upper)
        drawn = np.concatenate([values, *(each.ravel() for each in bounds if each is not None)])
        low, high = (end if x is None else x.ravel() for x, end in zip(bounds, (drawn.min(), drawn.max()), strict=True))
        axes.fill_between(np.arange(values.size), low, high, color=ORANGE, alpha=0.25, lw=0, label="simultaneous band")
        axes.plot(values, ".-" if values.size < 50 else "-", color=colour, lw=0.8, label="data")
        axes.set(xlabel="entry", ylabel=name, yscale="log" if 0 < 10 * values.min() < values.max() else "linear")
        axes.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    axes.set_title(f"{name}: p-value {p_text(test.p_value, is_bound=test.p_is_bound)}", fontsize=10)
    axes.legend(fontsize=8)


def verdict_figure(result: Verdict) -> Figure:
    located = result.regions is not None  # the regions need the width more than the ECDF does
    added, (width, height) = list(_added(result).items()), (13, 6.5) if located else (11, 5.5)
    rows = [added[first : first + _ABREAST] for first in range(0, len(added), _ABREAST)]
    figure = new_figure(width, height * (1 + len(rows) / 2))
    heights = 3, 2, *[2.5] * len(rows)
    widths = (7 if located else 3, 2) if "ks" in result.tests else (1,)
    grid = figure.add_gridspec(len(heights), len(widths), width_ratios=widths, height_ratios=heights)
    for number, row in enumerate(rows, 2):
        for place, test in zip(grid[number, :].subgridspec(1, len(row)), row, strict=True):  # type: ignore[call-overload]
            _added_panel(figure.add_subplot(place), *test)
    top = figure.add_subplot(grid[0, 0])
    _spectrum_panels(top, figure.add_subplot(grid[1, 0], sharex=top), result)
    if "ks" in result.tests:
        _ecdf_panel(figure.add_subplot(grid[:2, 1]), result)
    verdict_title(figure, result, f"{result.n_bins} bins, {result.averages} averages, {result.thresholds} thresholds")
    return figure
