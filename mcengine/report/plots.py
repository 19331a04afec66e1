"""Pictures of a test and of a scan."""

import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from scipy import special

from mcengine.analysis.coherence.results import Coherence
from mcengine.analysis.fitting.fit import Fit
from mcengine.analysis.locating.results import Region
from mcengine.analysis.requirement.requirement import Requirement
from mcengine.analysis.scanning.results import Scan, Stretch
from mcengine.analysis.scanning.stretches import Skipped
from mcengine.analysis.spectrum.spectrum import Spectrum
from mcengine.analysis.testing.results import Verdict
from mcengine.calibration.verdicts import KsResult
from mcengine.common.errors import InputError
from mcengine.report.analysis_text import in_doubt
from mcengine.report.coherence_plot import coherence_figure
from mcengine.report.fit_plot import fit_figure
from mcengine.report.requirement_plot import requirement_figure
from mcengine.report.spectrum_plot import spectrum_figure
from mcengine.report.spectrum_text import density_unit
from mcengine.report.style import BLUE, GREEN, GREY, ORANGE, RED, as_text, broken, frequency_scale, new_figure, save
from mcengine.report.wording import confidence

_MOST_COLUMNS = 1500
_MOST_MARKED, _MOST_NUMBERED = 200, 20  # regions
_NUMBER_WIDTH = 0.016  # the share of the frequency axis that two digits take
_LEAST_DRAWN_ALPHA = 1e-5  # the law of a bin is tabulated no further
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
    top.set(
        yscale="log",
        ylabel=f"PSD,{as_text(density_unit(result.data.unit if result.data else None))}",
        xscale=frequency_scale(f),
    )
    bottom.set(yscale="log", ylabel="over the expected", xlabel="frequency, Hz")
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


def _title(figure: Figure, result: Verdict | Scan, detail: str) -> None:
    outcome = "Rejected" if result.reject else "Compatible"
    figure.suptitle(
        f"{outcome} at α = {result.alpha:g}, p = {result.p_value:.2g}{in_doubt(result)}; {detail}",
        color=RED if result.reject else ORANGE if result.doubts else "black",
    )


def verdict_figure(result: Verdict) -> Figure:
    located = result.regions is not None  # the regions need the width more than the ECDF does
    figure = new_figure(13, 6.5) if located else new_figure(11, 5.5)
    grid = figure.add_gridspec(2, 2, width_ratios=(7 if located else 3, 2), height_ratios=(3, 2))
    top = figure.add_subplot(grid[0, 0])
    _spectrum_panels(top, figure.add_subplot(grid[1, 0], sharex=top), result)
    _ecdf_panel(figure.add_subplot(grid[:, 1]), result)
    _title(
        figure,
        result,
        f"{result.n_bins} bins, {result.averages} averages, {result.thresholds} thresholds",
    )
    return figure


def _image(axes: Axes, result: Scan) -> None:
    """Each stretch is a column about its middle; a skipped one leaves its column empty."""
    picture = result.picture
    every: list[Stretch | Skipped] = [*result.stretches, *result.skipped]
    middles = np.array([(s.start + s.end) / 2 for s in every])
    order = np.argsort(middles)
    power = np.concatenate([picture.power, np.full((len(result.skipped), picture.power.shape[1]), np.nan)])[order]
    step = float(np.diff(middles[order]).min(initial=every[0].end - every[0].start))
    edges = np.append(middles[order] - step / 2, middles.max() + step / 2)
    if (pooled := -(-len(power) // _MOST_COLUMNS)) > 1:  # the loudest of several, so that a burst stays visible
        power, edges = (
            np.fmax.reduceat(power, np.arange(0, len(power), pooled)),
            np.append(edges[:-1:pooled], edges[-1]),
        )
    reach = float(np.clip(np.exp(np.nanquantile(np.abs(np.log(np.maximum(power, 1e-30))), 0.99)), 1.1, 100))
    mesh = axes.pcolormesh(
        edges, picture.edges, power.T, norm=LogNorm(1 / reach, reach), cmap="RdBu_r", rasterized=True
    )
    bar = axes.figure.colorbar(mesh, ax=axes, label="power / reference", extend="both", pad=0.01)
    ticks = np.geomspace(1 / reach, reach, 5).tolist()
    bar.set_ticks(ticks, labels=[f"{tick:.2g}" if tick < 100 else "100" for tick in ticks])
    bar.minorticks_off()
    axes.set(ylabel="frequency, Hz", yscale="log" if result.method == "wavelet" else "linear", facecolor="0.75")
    for change in result.changes:
        located = [(region.low, region.high) for region in change.regions or ()]
        for low, high in located or change.bands or [(picture.edges.min(), picture.edges.max())]:
            axes.fill_between([change.start, change.end], low, high, facecolor="none", edgecolor="black", lw=1.5)
    if result.plane is not None:
        axes.axvline(result.plane.time, color="black", ls="--")
        axes.axhline(result.plane.frequency, color="black", ls="--")


def _scores(axes: Axes, result: Scan) -> None:
    middles = [(s.start + s.end) / 2 for s in result.stretches]
    for (name, score), colour in zip(result.picture.scores.items(), (BLUE, ORANGE), strict=False):
        axes.plot(
            middles, score, "o", color=colour, ms=4 if len(middles) < 300 else 1.5, label=name.upper(), rasterized=True
        )
    axes.axhline(1, color=RED, ls="--", lw=1, label="threshold of the scan")
    if "ir" in result.picture.scores:
        axes.axhline(-1, color=RED, ls="--", lw=1)
    for spans, colour, label in ((result.changes, RED, "flagged"), (result.skipped, GREY, "skipped")):
        if spans:
            bars = [(span.start, span.end - span.start) for span in spans]
            axes.broken_barh(
                bars, (0, 1), transform=axes.get_xaxis_transform(), color=colour, alpha=0.15, lw=0, label=label
            )
    if max(np.abs(score).max() for score in result.picture.scores.values()) > 5:
        axes.set_yscale("symlog", linthresh=1)
    axes.set_ylabel("statistic / threshold")
    axes.legend(fontsize=8, ncols=5, loc="lower left", bbox_to_anchor=(0, 1), frameon=False)


def scan_figure(result: Scan) -> Figure:
    panels = [_image] * (result.method != "gaussian") + [_scores] * (result.method != "plane")
    figure = new_figure(10, 2 + 2.2 * len(panels))
    column = figure.subplots(len(panels), 1, sharex=True, squeeze=False, height_ratios=(3, 2)[: len(panels)])[:, 0]
    for draw, axes in zip(panels, column, strict=True):
        draw(axes, result)
    column[-1].set_xlabel("time, s")
    _title(figure, result, f"{result.method} scan of{as_text(result.picture.name)}")
    return figure


_FIGURES: dict[type, Callable[[Any], Figure]] = {
    Verdict: verdict_figure,
    Scan: scan_figure,
    Fit: fit_figure,
    Requirement: requirement_figure,
    Spectrum: spectrum_figure,
    Coherence: coherence_figure,
}


def plot(
    result: Verdict | Scan | Fit | Requirement | Spectrum | Coherence, path: str | os.PathLike[str] | None = None
) -> Figure:
    """The picture of a result.

    Parameters
    ----------
    result : Verdict, Scan, Fit, Requirement, Spectrum or Coherence
        What to draw.
    path : path, optional
        Where to save it, as PNG, SVG or PDF.

    Returns
    -------
    matplotlib.figure.Figure
        The picture, for further changes.

    Examples
    --------
    >>> series = mcengine.simulate(model="white:2", samples=4096)
    >>> figure = mcengine.plot(mcengine.test(series, model="white:2", segment=256), "verdict.png")
    """
    if (draw := _FIGURES.get(type(result))) is None:
        raise InputError(f"there is no picture of a {type(result).__name__}")
    figure = draw(result)
    if path is not None:
        save(figure, path)
    return figure
