"""The figure of `test`: the spectrum, its ratio to the reference, and the distribution of its bins."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from mcengine.analysis.locating.results import Region
from mcengine.analysis.testing.added import AddedResult
from mcengine.analysis.testing.results import Verdict
from mcengine.calibration.verdicts import KsResult
from mcengine.common.layout import counted
from mcengine.report.curves import PixelColumns, draw_band, draw_curve, frequency_axis
from mcengine.report.decibels import density_kind, label_density, label_ratio
from mcengine.report.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    RED,
    as_text,
    legend_above,
    light_grid,
    name_label,
    new_figure,
    p_label,
    verdict_title,
)
from mcengine.report.summary import MOST_ROWS
from mcengine.report.test import added_tests, is_bound
from mcengine.report.wording import confidence

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_MARKED = 200  # regions
_NUMBERS_WIDTH = 0.09  # the share of the frequency axis within which regions share one label
_LEAST_DRAWN_ALPHA = 1e-5  # the law of a bin is tabulated no further
_ABREAST = 3  # panels of added tests
_VISIBLE = 0.1  # the share by which leakage must move a bin for the model to be drawn beside what is expected


def _single_bins(result: Verdict) -> list[np.ndarray]:
    """The ratios to the expected spectrum that each bin should keep between."""
    spectra, tail = result.spectra, max(result.alpha, _LEAST_DRAWN_ALPHA) / 2
    quantile = spectra.law.quantile if spectra.laws is None else spectra.laws.at_probability
    ends = [np.full(spectra.psd.size, quantile(p)) for p in (tail, 1 - tail)]
    if spectra.weight is not None:
        ends = [spectra.weight * x / (1 - x) for x in ends]
    elif spectra.averages is not None:
        ends = [special.gammaincinv(spectra.averages, p) / spectra.averages for p in (tail, 1 - tail)]
    return [end * factor for end, factor in zip(ends, result.tolerated, strict=True)]


def _colour(region: Region) -> str:
    return RED if region.direction == "excess" else GREEN


def _shade_regions(axes: Axes, regions: Sequence[Region]) -> None:
    """Those that the report lists. The edge keeps a narrow one visible."""
    for region in regions[:MOST_ROWS]:
        axes.axvspan(region.low, region.high, color=_colour(region), alpha=0.15, lw=0.8, zorder=0)


def verdict_panel(result: Verdict, axes: Axes, asd: bool = False) -> None:
    """The spectrum with the one that is expected."""
    spectra, (kind, power) = result.spectra, density_kind(result.data, asd)
    columns, name = PixelColumns(spectra.frequencies), name_label(spectra.reference_name)
    draw_curve(axes, columns, spectra.psd, BLUE, name_label(spectra.name), power)
    if spectra.weight is not None:
        draw_curve(axes, columns, spectra.expected, ORANGE, f"reference:{name}", power)
    else:
        if not np.allclose(spectra.expected, spectra.reference, rtol=_VISIBLE, atol=0):
            axes.plot(columns.frequencies, columns.mean(spectra.reference) ** power, color=GREY, lw=0.6, label=name)
            name = " the model through the window"
        axes.plot(columns.frequencies, columns.mean(spectra.expected) ** power, color=ORANGE, lw=1.2, label=name)
    axes.set_yscale("log")
    frequency_axis(axes, spectra.frequencies)
    label_density(axes, result.data, kind)
    _shade_regions(axes, result.regions or ())
    light_grid(axes)
    legend_above(axes, 2)


def _ratio_panel(axes: Axes, result: Verdict) -> None:
    spectra, regions = result.spectra, result.regions or ()
    columns, share = PixelColumns(spectra.frequencies), confidence(max(result.alpha, _LEAST_DRAWN_ALPHA))
    low, high = _single_bins(result)
    draw_band(axes, columns, low, high, ORANGE, label=f"{share} of single bins")
    axes.axhline(1, color=ORANGE, lw=1)
    draw_curve(axes, columns, spectra.psd / spectra.expected, BLUE)
    axes.set(yscale="log", ymargin=0.15)
    frequency_axis(axes, spectra.frequencies)
    label_ratio(axes, result.data, "PSD / expected")
    _shade_regions(axes, regions)
    _mark_sizes(axes, regions[:_MOST_MARKED])
    _number_regions(axes, regions[:MOST_ROWS])
    light_grid(axes)
    legend_above(axes)


def _middle(region: Region) -> float:
    return region.frequency or (region.low + region.high) / 2


def _mark_sizes(axes: Axes, regions: Sequence[Region]) -> None:
    """A band is a bar at its size, and a line a diamond. Each has its interval."""
    labelled = set()
    for region in regions:
        colour, size, middle = _colour(region), region.size, _middle(region)
        label = None if region.direction in labelled else region.direction
        labelled.add(region.direction)
        axes.plot([middle] * 2, [size.lo, size.hi], color=colour, lw=0.8, label=label)
        if region.kind == "line":
            axes.plot(middle, size.value, "D", color=colour, ms=3.5)
        else:
            axes.plot([region.low, region.high], [size.value] * 2, color=colour, lw=2)


def _number_regions(axes: Axes, regions: Sequence[Region]) -> None:
    """Their numbers in the report, along the top. Neighbours share a label, in the order of their frequencies."""
    axes.autoscale_view()
    to_axes, groups = axes.transScale + axes.transLimits, list[list[tuple[float, int]]]()
    for place, number in sorted((to_axes.transform((_middle(r), 1))[0], n) for n, r in enumerate(regions, 1)):
        if not groups or place - groups[-1][-1][0] > _NUMBERS_WIDTH:
            groups.append([])
        groups[-1].append((place, number))
    for group in groups:
        places, numbers = zip(*group, strict=True)
        middle = float(np.mean(places))
        side = "left" if middle < _NUMBERS_WIDTH / 2 else "right" if middle > 1 - _NUMBERS_WIDTH / 2 else "center"
        axes.text(middle, 0.97, ", ".join(map(str, numbers)), ha=side, va="top", fontsize=8, transform=axes.transAxes)


def _ecdf_panel(axes: Axes, result: Verdict) -> None:
    spectra, ks = result.spectra, result.tests["ks"]
    assert isinstance(ks, KsResult)
    sample = np.sort(spectra.sample)
    if spectra.other is None:
        ends = [spectra.law.quantile(p) for p in (0.002, 0.998)]
        x = np.linspace(min(ends[0], sample[0]), max(ends[1], np.quantile(sample, 0.98)), 400)
        expected, label = spectra.law.cdf(x), "expected"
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
    colour, name = RED if test.reject else BLUE, as_text(name).lstrip()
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
    axes.set_title(f"{name}: {p_label(test.p_value, is_bound=test.p_is_bound)}", fontsize=10)
    axes.legend(fontsize=8)


def verdict_figure(result: Verdict, asd: bool = False) -> Figure:
    has_ecdf = "ks" in result.tests and not result.regions  # the regions need the width, and tell more
    added = list(added_tests(result).items())
    rows = [added[first : first + _ABREAST] for first in range(0, len(added), _ABREAST)]
    figure = new_figure(11 if has_ecdf else 9, 6 * (1 + len(rows) / 2))
    heights, widths = (3, 2, *[2.5] * len(rows)), (2, 1) if has_ecdf else (1,)
    grid = figure.add_gridspec(len(heights), len(widths), width_ratios=widths, height_ratios=heights)
    top = figure.add_subplot(grid[0, 0])
    verdict_panel(result, top, asd)
    _ratio_panel(figure.add_subplot(grid[1, 0], sharex=top), result)
    top.set_xlabel("")
    top.tick_params(which="both", labelbottom=False)
    if has_ecdf:
        _ecdf_panel(figure.add_subplot(grid[:2, 1]), result)
    for number, row in enumerate(rows, 2):
        for place, test in zip(grid[number, :].subgridspec(1, len(row)), row, strict=True):  # type: ignore[call-overload]
            _added_panel(figure.add_subplot(place), *test)
    setup = f"{counted(result.n_bins, 'bin')}, {counted(result.averages, 'average')}, {result.thresholds} thresholds"
    subject = f"Test of{name_label(result.spectra.name)}: {setup}"
    verdict_title(figure, result, subject, reject=result.reject, p=p_label(result.p_value, is_bound=is_bound(result)))
    return figure
