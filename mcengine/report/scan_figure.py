"""The figure of `scan`: the spectrogram with its largest events, the levels against time, and any percentiles."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING

import numpy as np

from mcengine.analysis.scanning.results import Scan
from mcengine.analysis.scanning.times import Span
from mcengine.report.curves import PixelColumns, frequency_axis
from mcengine.report.decibels import decibels, density_kind, in_decibels, label_density, label_ratio
from mcengine.report.scan import REFERENCES, main_events
from mcengine.report.style import (
    COLOURS,
    GREY,
    RED,
    legend_above,
    light_grid,
    name_label,
    new_figure,
    p_label,
    time_axis,
    verdict_title,
)
from mcengine.report.summary import MOST_ROWS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_COLUMNS = 1500
_OWN_BANDS = 3  # whose levels are drawn where the user has named none
_MOST_BANDS = 12  # that a legend names
_LABEL = 0.03, 0.06  # the shares of the spectrogram's width and height that the number of an event takes
_UNTESTED = "0.75"  # the grey of cells that were left out
_FLAGS = 0.04  # the share of a panel's height that marks the flagged stretches


def _in_time(result: Scan, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The edges of the stretches' columns, and rows of `values` for them. Those of skipped stretches are NaN."""
    every: list[Span] = [*result.stretches, *result.skipped]
    middles = np.array([(each.start + each.end) / 2 for each in every])
    order = np.argsort(middles)
    step = float(np.diff(middles[order]).min(initial=every[0].end - every[0].start))
    edges = np.append(middles[order] - step / 2, middles.max() + step / 2)
    values = np.concatenate([values, np.full((len(result.skipped), values.shape[1]), np.nan)])[order]
    if (pooled := -(-len(values) // _MOST_COLUMNS)) > 1:  # the highest of several, so that a burst stays visible
        return np.append(edges[:-1:pooled], edges[-1]), np.fmax.reduceat(values, np.arange(0, len(values), pooled))
    return edges, values


def _time_axis(axes: Axes, result: Scan, edges: np.ndarray) -> None:
    first = min([*result.stretches, *result.skipped], key=lambda each: each.start)
    axes.set_xlim(edges[0], edges[-1])
    time_axis(axes, first.start_time, edges[-1])


def _free_place(left: float, right: float, y: float, used: list[tuple[float, float]]) -> tuple[float, float]:
    """The nearest place beside a frame, within the axes, that no other number has."""
    width, height = _LABEL
    y, gaps = float(np.clip(y, height / 2, 1 - height / 2)), width * (np.arange(MOST_ROWS) + 0.6)
    places = np.concatenate([np.column_stack([right + gaps, left - gaps]).ravel(), left + gaps])
    inside = places[(places > width / 2) & (places < 1 - width / 2)].tolist()
    return next((x for x in inside if all(abs(x - a) > width / 2 or abs(y - b) > height for a, b in used)), 0.5), y


def _mark_events(axes: Axes, result: Scan) -> None:
    """Frame those that the report lists, with their numbers there."""
    from matplotlib.patches import Rectangle
    from matplotlib.patheffects import withStroke

    to_axes, used = axes.transScale + axes.transLimits, list[tuple[float, float]]()
    halo = [withStroke(linewidth=2.2, foreground="white")]
    for number, event in main_events(result):
        (left, bottom), (right, top) = to_axes.transform([(event.start, event.low), (event.end, event.high)]).clip(0, 1)
        middle, height = (bottom + top) / 2, max(top - bottom, _LABEL[1] / 3)  # so that a line shows inside its frame
        corner = left, middle - height / 2
        axes.add_artist(Rectangle(corner, right - left, height, fill=False, lw=0.7, transform=axes.transAxes))
        used.append(place := _free_place(left, right, middle, used))
        axes.text(*place, str(number), ha="center", va="center", size=9, transform=axes.transAxes, path_effects=halo)


def _spectrogram(result: Scan, axes: Axes) -> None:
    from matplotlib.colors import LogNorm

    picture, db = result.picture, in_decibels(result.data)
    edges, power = _in_time(result, picture.power)
    reach = float(np.clip(np.exp(np.nanquantile(np.abs(np.log(np.maximum(power, 1e-30))), 0.99)), 1.1, 100))
    mesh = axes.pcolormesh(
        edges, picture.edges, power.T, norm=LogNorm(1 / reach, reach), cmap="RdBu_r", rasterized=True
    )
    bar = axes.figure.colorbar(mesh, ax=axes, label="PSD / reference" + ", dB" * db, extend="both", pad=0.01)
    ticks = np.geomspace(1 / reach, reach, 5).tolist()
    labels = (round(decibels(tick), 1) + 0 if db else float(f"{tick:.{2 + (reach < 1.5)}g}") for tick in ticks)
    bar.set_ticks(ticks, labels=[f"{label:g}".replace("-", "−") for label in labels])
    bar.minorticks_off()
    frequency_axis(axes, np.sort(picture.edges), "y")
    axes.set(facecolor=_UNTESTED, ylim=(picture.edges.min(), picture.edges.max()))
    if np.isnan(power).any():
        axes.fill_between([], [], color=_UNTESTED, label="left out")
        legend_above(axes)
    _time_axis(axes, result, edges)
    _mark_events(axes, result)
    if result.plane is not None:
        axes.axvline(result.plane.time, color="black", ls="--", lw=1)
        axes.axhline(result.plane.frequency, color="black", ls="--", lw=1)


def _band_levels(result: Scan) -> list[tuple[tuple[float, float], np.ndarray]]:
    """The level of each band that was tested. Beside the whole band alone, also those of a few parts of it."""
    picture = result.picture
    found = [] if picture.levels is None else list(zip(picture.bands, picture.levels, strict=True))
    filled = np.flatnonzero(~np.isnan(picture.power[0]))
    if len(found) <= 1 and filled.size >= _OWN_BANDS:
        low, high = picture.edges[[0, -1]]
        cuts = (np.geomspace if high > 8 * low else np.linspace)(low, high, _OWN_BANDS + 1)[1:-1]
        for rows in filter(np.size, np.split(filled, picture.edges[filled].searchsorted(cuts))):
            level = np.average(picture.power[:, rows], axis=1, weights=np.diff(picture.edges)[rows])
            found.append(((picture.edges[rows[0]], picture.edges[rows[-1] + 1]), level))
    return found


def _mark_stretches(axes: Axes, result: Scan) -> None:
    for spans, colour, label in ((result.changes, RED, "flagged"), (result.skipped, GREY, "skipped")):
        if bars := [(span.start, span.end - span.start) for span in spans]:
            axes.broken_barh(bars, (0, _FLAGS), transform=axes.get_xaxis_transform(), color=colour, lw=0.5, label=label)


def _levels(result: Scan, axes: Axes) -> None:
    bands, whole = _band_levels(result), result.method == "spectrogram"
    edges, levels = _in_time(result, np.column_stack([level for _, level in bands]))
    styles = itertools.cycle(itertools.product(("-", "--"), COLOURS))
    for i, ((low, high), _) in enumerate(bands):
        dashes, colour, name = ("-", "black", "whole band") if whole and not i else (*next(styles), None)
        label = (name or f"{low:.3g} to {high:.3g} Hz") if i < _MOST_BANDS else None
        axes.stairs(levels[:, i], edges, baseline=None, color=colour, ls=dashes, lw=1, label=label, zorder=2 + (not i))
    for factor, label in zip(result.tolerated if result.tolerance else (), ("tolerance", None), strict=False):
        axes.axhline(factor, color=GREY, ls=":", lw=1, label=label)
    axes.set(yscale="log", ymargin=0.12)
    label_ratio(axes, result.data, "level / reference")
    _finish(axes, result, edges)


def _gaussianity(result: Scan, axes: Axes) -> None:
    edges, scores = _in_time(result, result.picture.scores["ks"][:, None])
    axes.stairs(scores[:, 0], edges, baseline=None, color=COLOURS[0], label="KS")
    axes.axhline(1, color=RED, ls="--", lw=1, label="threshold of the scan")
    axes.set(ylabel="statistic / threshold", ylim=(0, None))
    _finish(axes, result, edges)


def _finish(axes: Axes, result: Scan, edges: np.ndarray) -> None:
    _mark_stretches(axes, result)
    _time_axis(axes, result, edges)
    light_grid(axes)
    legend_above(axes, 6)


def _percentiles(result: Scan, axes: Axes, asd: bool) -> None:
    from matplotlib import colormaps

    found = result.percentiles
    assert found is not None
    columns, (kind, power) = PixelColumns(found.frequencies), density_kind(result.data, asd)
    named = np.linspace(0, len(found.levels) - 1, _MOST_BANDS).astype(int)
    for i, (level, psd) in enumerate(zip(found.levels, found.psd, strict=True)):
        colour, label = colormaps["viridis"](0.85 * level / 100), f"{level:g}%" if i in named else None
        axes.plot(columns.frequencies, columns.mean(psd) ** power, color=colour, lw=1, label=label)
    axes.set_yscale("log")
    frequency_axis(axes, found.frequencies)
    label_density(axes, result.data, kind)
    light_grid(axes)
    legend_above(axes, _MOST_BANDS)


def scan_panel(result: Scan, axes: Axes, asd: bool = False) -> None:
    """The percentiles if there are any, and else the spectrogram; for the gaussian method, its statistic."""
    if result.percentiles is not None:
        _percentiles(result, axes, asd)
    else:
        (_gaussianity if result.method == "gaussian" else _spectrogram)(result, axes)


def scan_figure(result: Scan, asd: bool = False) -> Figure:
    timed = [_gaussianity] if result.method == "gaussian" else [_spectrogram, _levels]
    heights = [3.2, 2][: len(timed)] + [2.8] * (result.percentiles is not None)
    figure = new_figure(9.5, 1.2 + sum(heights))
    column = figure.subplots(len(heights), 1, squeeze=False, height_ratios=heights)[:, 0]
    for draw, axes in zip(timed, column, strict=False):
        draw(result, axes)
    if len(timed) > 1:
        column[0].set_xlabel("")
        column[0].tick_params(labelbottom=False)
        column[0].xaxis.get_offset_text().set_visible(False)
    if result.percentiles is not None:
        _percentiles(result, column[-1], asd)
    scanned = (
        f"{result.method.capitalize()} scan of{name_label(result.picture.name)} against {REFERENCES[result.reference]}"
    )
    verdict_title(figure, result, scanned, reject=result.reject, p=p_label(result.p_value, is_bound=result.p_is_bound))
    return figure
