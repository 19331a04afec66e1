"""What all figures share. They are drawn without pyplot, so they need no screen and leave no state.

Matplotlib is slow to import, so it is loaded by the first figure, and never for a text.
"""

from __future__ import annotations

import datetime
import functools
import os
import textwrap
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from mcengine.calibration.tolerance import tolerance_text
from mcengine.common.errors import InputError
from mcengine.common.layout import printable
from mcengine.io import atomic_path
from mcengine.report.wording import in_doubt, p_text, short_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from mcengine.io.instants import Time

BLUE, ORANGE, GREEN, RED, GREY = "#0072b2", "#e69f00", "#009e73", "#c1272d", "#555555"
COLOURS = (BLUE, ORANGE, GREEN, "#cc79a7", "#56b4e9", GREY)  # for several curves of one kind
PICTURE_TYPES = (".png", ".svg", ".pdf")

_LETTERS_PER_INCH = 10.5  # of a title
_TIME_UNITS = (("days", 86400), ("hours", 3600), ("minutes", 60))


def new_figure(width: float, height: float) -> Figure:
    from mcengine.report.canvas import PlainFigure

    return PlainFigure(figsize=(width, height), dpi=110, layout="constrained")


def as_text(name: str) -> str:
    """A user's name for a label: short, and never taken for a formula or hidden from a legend."""
    name = printable(name)
    return " " + (name if len(name) <= 50 else "…" + name[-49:]).replace("$", r"\$")


def name_label(name: str) -> str:
    """The name of a series or a model for a legend or a title, without its folders."""
    name = short_name(name)
    return as_text(name if len(name) <= 44 else f"{name[:21]}…{name[-22:]}")


def broken(frequencies: np.ndarray, *curves: np.ndarray) -> list[np.ndarray]:
    """The curves with NaN across excluded bands, so that no line bridges them."""
    steps = np.diff(frequencies)
    beside = np.pad(steps, 1, constant_values=np.inf)  # steps may grow, as on logarithmic frequency, but not double
    is_usual = np.isclose(steps, beside[:-2], 0.2, 0) | np.isclose(steps, beside[2:], 0.2, 0)  # where two grids join
    gaps = np.flatnonzero((steps > 1.9 * np.minimum(beside[:-2], beside[2:])) & ~is_usual) + 1
    return [np.insert(curve.astype(float), gaps, np.nan) for curve in (frequencies, *curves)]


def frequency_scale(frequencies: np.ndarray) -> str:
    return "log" if frequencies[-1] > 8 * frequencies[0] else "linear"


def _wrapped_evenly(line: str, width: int) -> list[str]:
    """In as few lines as this width allows, and of about one length, so that no word stands alone."""
    wrap = functools.partial(textwrap.wrap, line, break_on_hyphens=False, break_long_words=False)
    count = len(wrap(width))
    return wrap(next(narrower for narrower in range(1, width + 1) if len(wrap(narrower)) == count))


def title(figure: Figure, text: str, colour: str = "black") -> None:
    """A title that is broken into lines no wider than the figure."""
    width = int(figure.get_figwidth() * _LETTERS_PER_INCH)
    lines = (part for line in text.split("\n") for part in _wrapped_evenly(line, width))
    figure.suptitle("\n".join(lines), color=colour, fontsize=11)


def verdict_title(figure: Figure, result: Any, subject: str, *, reject: bool, p: str) -> None:
    """The `subject`, and below it the verdict of a result that has `alpha`, `tolerated` and `doubts`."""
    outcome = f"{'Rejected' if reject else 'Compatible'} at α = {result.alpha:g}{tolerance_text(result.tolerated)}"
    title(figure, f"{subject}\n{outcome}, {p}{in_doubt(result)}")


def p_label(p_value: float, *, is_bound: bool) -> str:
    text = p_text(p_value, is_bound=is_bound)
    return f"p {text.replace('<=', '≤')}" if "<=" in text else f"p = {text}"


def legend_above(axes: Axes, columns: int = 4) -> None:
    """A legend that covers no data, in as many `columns` as fit. Curves come first, then each shade or mark once."""
    from matplotlib.lines import Line2D

    entries = list(zip(*axes.get_legend_handles_labels(), strict=True))
    curves = [each for each in entries if isinstance(each[0], Line2D) and each[0].get_linestyle() != "None"]
    others = {label: (handle, label) for handle, label in reversed(entries) if (handle, label) not in curves}
    place: dict[str, Any] = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0, "frameon": False}
    for count in range(columns if entries else 0, 0, -1):
        handles, labels = zip(*curves, *reversed(others.values()), strict=True)
        legend = axes.legend(handles, labels, fontsize=8, ncols=count, columnspacing=1.2, **place)
        if legend.get_window_extent().width <= 1.1 * axes.bbox.width:  # the layout will still widen the axes
            break


def plain_ticks(axis: Any) -> None:
    """Plain numbers on a short logarithmic axis, also in a figure of the user's."""
    from mcengine.report.canvas import PlainTicks, ShortLogTicks

    if axis.get_scale() == "log":
        axis.set_major_locator(ShortLogTicks(major=True))
        axis.set_minor_locator(ShortLogTicks(major=False))
        axis.set_major_formatter(PlainTicks())
        axis.set_minor_formatter(PlainTicks())
        axis.set_tick_params(which="minor", pad=5)  # in line with the major labels, whose ticks are longer


def unused_colour(axes: Axes) -> str:
    """The colour that the curves in these axes have used least, so that several results can share them."""
    used = [line.get_color() for line in axes.lines]
    return min(COLOURS, key=used.count)


def light_grid(axes: Axes) -> None:
    axes.grid(which="major", color="0.88", lw=0.6)
    axes.set_axisbelow(True)


def time_axis(axes: Axes, start: Time | None, seconds: float) -> None:
    """Mark an x axis that counts `seconds` from `start`: with dates if it has one, else in a unit that suits them."""
    from mcengine.report.canvas import DateLabels, DateTicks, UnitTicks

    if start is not None and start.date:
        origin = datetime.datetime.fromisoformat(start.date)
        axes.xaxis.set_major_locator(
            ticks := DateTicks(origin.replace(tzinfo=datetime.UTC))
        )  # as the file's clock reads
        axes.xaxis.set_major_formatter(DateLabels(ticks))
        axes.set_xlabel(f"time, {origin.tzname()}" if origin.tzinfo else "time")
        return
    unit, length = next((each for each in _TIME_UNITS if seconds >= 3 * each[1]), ("s", 1))
    axes.xaxis.set_major_locator(UnitTicks(length))
    axes.xaxis.set_major_formatter(lambda x, _: f"{x / length:.10g}")
    axes.set_xlabel(f"time, {unit}")


def check_picture_path(path: str | os.PathLike[str]) -> None:
    if os.path.splitext(path)[1].lower() not in PICTURE_TYPES:
        raise InputError(f"a plot's file must end in {', '.join(PICTURE_TYPES)}, not {path}")


def save(figure: Figure, path: str | os.PathLike[str]) -> None:
    check_picture_path(path)
    with atomic_path(path) as temporary, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(temporary)
