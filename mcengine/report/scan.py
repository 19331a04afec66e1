"""The text and the figure of `scan`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from mcengine.analysis.scanning.results import Scan, Stretch
from mcengine.analysis.scanning.stretches import Skipped
from mcengine.analysis.scanning.times import Span
from mcengine.common.layout import counted, doubted, noted, paragraphs, table
from mcengine.report.decibels import decibels, in_decibels
from mcengine.report.regions import change_regions_text
from mcengine.report.style import BLUE, GREY, ORANGE, RED, as_text, new_figure, verdict_title
from mcengine.report.wording import data_text, in_doubt, number_text, sigmas

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_ROWS = 20
_MOST_COLUMNS = 1500


def _when(span: Span) -> list[str]:
    """The cells of a span: its seconds, and its start by the file's clock."""
    return [f"{span.start:.10g}", f"{span.end:.10g}", *([str(span.start_time)] if span.start_time else [])]


def _stretch_row(stretch: Stretch) -> list[object]:
    tests = [f"{x.statistic:.5g}{'*' if x.reject else ' '}" for x in stretch.tests.values()]
    flag = stretch.direction if stretch.flagged else ""
    return [stretch.rank, *_when(stretch), *tests, number_text(stretch.scan_p_value, ".3g"), flag]


def scan_text(result: Scan) -> str:
    against = {
        "model": "the model",
        "stretch": "the reference",
        "typical": "the run's typical spectrum",
        "normal": "the normal law",
    }
    count = len(result.stretches)
    when = ("start, s", "end, s", *(["starts at"] if result.stretches[0].start_time else []))
    parts = [
        f"{counted(count, 'stretch')} against {against[result.reference]}, {result.method} method; "
        f"{len(result.skipped)} skipped\n{data_text(result.data)}"
    ]
    if (plane := result.plane) is not None:
        parts.append(
            f"Two-dimensional KS {plane.statistic:.4g}, passes up to {plane.critical_value:.4g}. Most uneven: the "
            f"{plane.quadrant} quadrant from {plane.time:g} s and {plane.frequency:g} Hz ({plane.direction})."
        )
    else:
        names, shown = (
            list(result.stretches[0].tests),
            sorted(result.stretches, key=lambda s: s.rank or 0)[:_MOST_ROWS],
        )
        header = ("rank", *when, *map(str.upper, names), "scan p-value", "flagged")
        alone = ", ".join(f"{sum(s.tests[name].reject for s in result.stretches)} by {name.upper()}" for name in names)
        parts.append(
            ("" if count <= _MOST_ROWS else f"The {_MOST_ROWS} that stand out most\n")
            + table(header, map(_stretch_row, sorted(shown, key=lambda s: s.start)))
            + f"\n* rejected if tested alone: {alone}; chance gives about {result.alpha * count:.2g}."
        )
    if result.changes:
        rows = [
            (
                *_when(c),
                c.direction,
                f"{c.p_value:.3g}",
                ", ".join(f"{low:.4g}-{high:.4g}" for low, high in c.bands) or "-",
            )
            for c in result.changes
        ]
        parts.append(f"Changes\n{table((*when, 'direction', 'p-value', 'bands, Hz'), rows)}")
        parts.append(change_regions_text(result.changes, in_decibels(result.data)))
    if result.skipped:
        rows = [(*_when(s), s.reason) for s in result.skipped[:_MOST_ROWS]]
        more = f"\nand {len(result.skipped) - _MOST_ROWS} more" if len(result.skipped) > _MOST_ROWS else ""
        parts.append(f"Skipped\n{table((*when, 'reason'), rows)}{more}")
    outcome = "REJECTED" if result.reject else "Compatible"
    return paragraphs(
        *parts,
        f"{outcome} at alpha = {result.alpha:g} for the whole scan: p-value {result.p_value:.3g}"
        f"{sigmas(result.sigma)}{in_doubt(result)}.",
        doubted(result.doubts),
        noted(result.notes),
    )


def _image(axes: Axes, result: Scan) -> None:
    """Each stretch is a column about its middle; a skipped one leaves its column empty."""
    from matplotlib.colors import LogNorm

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
    if in_decibels(result.data):
        bar.set_ticks(ticks, labels=[f"{round(decibels(tick), 1) + 0:g}" for tick in ticks])
        bar.set_label("power / reference, dB")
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
    verdict_title(figure, result, f"{result.method} scan of{as_text(result.picture.name)}")
    return figure
